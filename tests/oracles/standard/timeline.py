"""The rules that span frames, from the answers alone.

It trusts nothing that a request carries over: not `asleep`, `booked`, busy processes or DRX timers.
"""

import collections

from tests.oracles.standard.control import dci_slot, is_on_duration
from tests.oracles.standard.duties import all_duties
from tests.oracles.standard.frame import BS, Frame, node_of


class Timeline:
    """Slots here are running numbers."""

    def __init__(self):
        self.work = collections.defaultdict(set)  # By node: slots, each with its user.
        self.sleeps = collections.defaultdict(list)  # By node: ranges of slots.
        self.uplinks = collections.defaultdict(list)  # By slot: users and their blocks.
        self.results = collections.defaultdict(list)  # By link: when each process is free again.
        self.calls = collections.defaultdict(list)  # By user: the DCIs of new grants.
        self.shares, self.promised_shares = {}, {}  # By stretch, and by slot.

    def follow(self, request, answer, first_slot):
        frame = Frame(request)
        self._follow_sleeps(frame, answer, first_slot)
        self._follow_antennas(frame, answer, first_slot)
        for grant in sorted(answer["grants"], key=lambda grant: (dci_slot(grant), grant["slot"])):
            self._follow_drx(frame, grant, first_slot + dci_slot(grant))
            if grant["direction"] == "uplink":
                self._follow_uplink(frame, grant, first_slot + grant["slot"])
            if frame.control:
                self._follow_process(frame, grant, first_slot)

    def _follow_sleeps(self, frame, answer, first_slot):
        for duty in all_duties(frame, answer):
            # A repeater may have gone to sleep before a user came to depend on it.
            if duty.is_new or (duty.kind, duty.node) == ("signal", BS):
                self.work[duty.node].add((first_slot + duty.slot, duty.user))
        for sleep in answer.get("sleep", ()):
            slots = frame.slots_touched(sleep["start_s"], sleep["start_s"] + sleep["duration_s"])
            self.sleeps[node_of(sleep)].append(
                range(first_slot + slots.start, first_slot + slots.stop)
            )
        for node, sleeps in self.sleeps.items():
            sleeps[:] = [slots for slots in sleeps if slots.stop > first_slot]
            self.work[node] = {
                (slot, user)
                for slot, user in self.work[node]
                if slot >= first_slot and (node[0] != "relay" or user in frame.users)
            }
            work = [slot for slot, _ in self.work[node]]
            assert not any(n in slots for slots in sleeps for n in work), f"{node} sleeps at work"

    def _follow_antennas(self, frame, answer, first_slot):
        for entry in answer["slots"]:
            slot, share = first_slot + entry["slot"], entry["antenna_share"]
            assert share >= self.promised_shares.get(slot, 0), "a booked share falls"
            self.promised_shares[slot] = share
            if entry["slot"] < frame.length:
                held = self.shares.setdefault(slot // frame.hold_slots, share)
                assert held == share, "the share changes within its hold"

    def _follow_drx(self, frame, grant, slot):
        if drx := frame.users[grant["user"]].get("drx"):
            calls, timer = self.calls[grant["user"]], drx.get("inactivity_slots", 0)
            is_active = any(0 < slot - call <= timer for call in calls)
            assert is_active or is_on_duration(drx, slot), "called while it does not listen"
            calls += [slot] * ("retransmission" not in grant)

    def _follow_uplink(self, frame, grant, slot):
        blocks, others = set(frame.blocks_of(grant)), self.uplinks[slot]
        assert not any(user == grant["user"] or blocks & held for user, held in others), (
            "used twice"
        )
        others.append((grant["user"], blocks))
        assert len(others) <= frame.max_grants, "too many grants in a slot"

    def _follow_process(self, frame, grant, first_slot):
        results = self.results[grant["user"], grant["direction"]]
        results[:] = [slot for slot in results if slot >= first_slot]
        results.append(first_slot + grant.get("feedback_slot", grant["slot"]))
        assert results == sorted(results), "out of order"
        assert len(results) <= frame.control["harq_processes"], "too many processes"
