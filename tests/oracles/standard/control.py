"""The rules of the control channels: offsets, order, elements, processes, DRX and bookings."""

import collections
import itertools

from tests.oracles.standard import reports
from tests.oracles.standard.frame import linear

CONTROL_FIELDS = {"control_slot", "aggregation_level", "feedback_slot"}
LEVEL_FROM_DB = {1: 8, 2: 4, 4: 1, 8: -2}
BOOKING_FIELDS = "slot", "kind", "user", "relay", "first_block", "blocks", "power_w"


def dci_slot(grant):
    return grant.get("control_slot", grant["slot"])


def promises(grants):
    """These grants' uplink data and feedback, as bookings."""
    found = {}
    for grant in grants:
        if grant["direction"] == "uplink":
            booking = grant | {"kind": "uplink"}
        elif "feedback_slot" in grant:
            booking = {"slot": grant["feedback_slot"], "kind": "feedback"}
            booking |= {name: grant[name] for name in ("user", "relay") if name in grant}
        else:
            continue
        found[_key(booking)] = booking
    return list(found.values())


def assert_control_holds(frame, answer, shares):
    grants = answer["grants"]
    assert all(0 <= dci_slot(g) < frame.length for g in grants), "a DCI outside the frame"
    _assert_users_listen(frame, grants)
    if not frame.control:
        assert not any(CONTROL_FIELDS & grant.keys() for grant in grants), "control is off"
        return
    elements = collections.Counter()
    for grant in grants:
        _assert_offsets_hold(frame, grant)
        levels = _aggregation_levels(frame, grant, shares[grant["control_slot"]])
        assert grant["aggregation_level"] in levels, "wrong aggregation level"
        elements[grant["control_slot"]] += grant["aggregation_level"]
    assert max(elements.values(), default=0) <= frame.control["cces_per_slot"], "too many CCEs"
    for user, direction in {(grant["user"], grant["direction"]) for grant in grants}:
        own = [
            grant for grant in grants if (grant["user"], grant["direction"]) == (user, direction)
        ]
        _assert_order_holds(frame, user, direction, own)
        _assert_processes_suffice(frame, user, direction, own)
    _assert_booked_is_whole(frame, answer, shares)


def is_on_duration(drx, running_slot):
    return (running_slot - drx.get("offset_slot", 0)) % drx["cycle_slots"] < drx["on_slots"]


def _assert_users_listen(frame, grants):
    for grant in grants:
        if drx := frame.users[grant["user"]].get("drx"):
            slot, timer = dci_slot(grant), drx.get("inactivity_slots", 0)
            new = (g for g in grants if g["user"] == grant["user"] and "retransmission" not in g)
            assert (
                is_on_duration(drx, frame.first_slot + slot)
                or slot < drx.get("active_slots", 0)
                or any(0 < slot - dci_slot(earlier) <= timer for earlier in new)
            ), "called while it does not listen"


def _assert_offsets_hold(frame, grant):
    control = frame.control
    assert frame.has(grant["control_slot"], "downlink"), "a DCI in a slot without a downlink"
    if grant["direction"] == "uplink":
        assert "feedback_slot" not in grant
        assert control["k2"] <= grant["slot"] - grant["control_slot"] <= control["max_k2"], "k2"
        return
    assert grant["control_slot"] == grant["slot"], "downlink data apart from its DCI"
    assert control["k1"] <= grant["feedback_slot"] - grant["slot"] <= control["max_k1"], "k1"
    assert frame.has(grant["feedback_slot"], "uplink"), "feedback in a slot without an uplink"


def _aggregation_levels(frame, grant, share):
    """Two, where the SINR is too near a threshold to tell."""
    path = frame.path(grant)
    sinr = reports.reported(frame, path, "downlink").mean() * reports.rank(path, "downlink")
    sinr *= share / linear(frame.antennas(share)["gain_loss_db"])
    doubt_db = 0.05 if reports.is_cqi(path, "downlink") else 1e-6
    most = 2 ** (frame.control["cces_per_slot"].bit_length() - 1)
    return {
        min(16, most, *(n for n, db in LEVEL_FROM_DB.items() if sinr >= linear(db + off_db)))
        for off_db in (-doubt_db, doubt_db)
    }


def _assert_order_holds(frame, user, direction, grants):
    kind = "feedback" if direction == "downlink" else "uplink"
    booked = [b["slot"] for b in frame.booked if (b["user"], b["kind"]) == (user, kind)]
    field = "feedback_slot" if direction == "downlink" else "slot"
    slots = sorted(booked) + [slot for _, slot in sorted((dci_slot(g), g[field]) for g in grants)]
    assert all(a <= b for a, b in itertools.pairwise(slots)), f"{kind} out of order"


def _assert_processes_suffice(frame, user, direction, grants):
    lost = frame.request.get("retransmissions", ())
    held = sum((frame.owner(r), r["direction"]) == (user, direction) for r in lost)
    held += frame.users[user].get(f"{direction}_busy_processes", 0)
    new = sum("retransmission" not in grant for grant in grants)
    assert new <= max(frame.control["harq_processes"] - held, 0), "too many processes"


def _assert_booked_is_whole(frame, answer, shares):
    booked = frame.from_frame_start(answer["booked"])
    ahead = [b for b in (*frame.booked, *promises(answer["grants"])) if b["slot"] >= frame.length]
    stated, expected = collections.Counter(map(_key, booked)), set(map(_key, ahead))
    assert stated == collections.Counter(expected), "booked is not what was promised"
    for slot in {booking["slot"] for booking in booked}:
        share = max(booking["antenna_share"] for booking in booked if booking["slot"] == slot)
        assert share == shares[slot], "booked on another share of antennas"


def _key(booking):
    return tuple(booking.get(name) for name in BOOKING_FIELDS)
