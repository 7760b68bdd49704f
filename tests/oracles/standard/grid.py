"""The rules of a slot: its direction, blocks, grants and antennas."""

import collections

from tests.oracles.standard.frame import BS


def antenna_shares(frame, answer, duties):
    """By slot, from the answer's `slots`, once that list is shown to be right."""
    listed = [(entry["slot"], entry["direction"]) for entry in answer["slots"]]
    assert listed == sorted(set(listed)), "slots out of order"
    needed = {(duty.slot, duty.direction) for duty in duties if duty.node == BS}
    awake = {place for place in needed if place[0] not in frame.still_asleep(BS)}
    assert awake <= set(listed) <= needed, "slots is not where the base station works"
    shares, by_stretch = {}, {}
    for entry in answer["slots"]:
        slot, share, hold = entry["slot"], entry["antenna_share"], frame.hold_slots
        frame.antennas(share)
        start = slot - (frame.first_slot + slot) % hold
        assert by_stretch.setdefault(start, share) == share, "the share changes within its hold"
        assert share == 1 or not frame.signals_between(start, start + hold), "a signal is muted"
        shares[slot] = share
    for booking in frame.booked:
        share = shares.get(booking["slot"], 1)
        assert share >= booking.get("antenna_share", 0), "a booked share falls"
    return shares


def assert_grid_holds(frame, answer):
    places = [(g["slot"], g["direction"], g["first_block"]) for g in answer["grants"]]
    assert places == sorted(places), "grants out of order"
    by_slot = collections.defaultdict(list)
    for grant in answer["grants"]:
        by_slot[grant["slot"], grant["direction"]].append(grant)
    for (slot, direction), grants in by_slot.items():
        assert frame.has(slot, direction), "a slot of the other direction"
        booked = [b for b in frame.booked if (b["slot"], b["kind"]) == (slot, direction)]
        users = [entry["user"] for entry in (*grants, *booked)]
        assert len(set(users)) == len(users), "two grants for a user in a slot"
        assert len(users) <= frame.max_grants, "too many grants in a slot"
        blocks = [block for grant in grants for block in frame.blocks_of(grant)]
        assert len(set(blocks)) == len(blocks), "blocks are used twice"
        assert frame.free_blocks(slot, direction).issuperset(blocks), "blocks that are not free"
