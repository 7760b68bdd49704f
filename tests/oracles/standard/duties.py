"""What each node has to do in each slot, and that it is awake for it."""

import collections
import itertools
from typing import NamedTuple

from tests.oracles.standard import reports
from tests.oracles.standard.control import promises
from tests.oracles.standard.frame import BS, TOLERANCE, linear, node_of

SYMBOLS = 14


class Duty(NamedTuple):
    node: tuple
    slot: int
    kind: str  # data, feedback, dci or signal
    direction: str
    symbols: int
    power_w: float  # What the node radiates for it, during those symbols.
    is_new: bool  # Decided in this frame, and not a signal or an earlier frame's booking.
    user: str | None = None

    @property
    def is_sent(self):
        kind = self.node[0]
        return kind == "relay" or (kind == "bs") == (self.direction == "downlink")


def all_duties(frame, answer):
    """The frame's signals, and all that is granted or booked, also past the frame's end."""
    duties, grants = [], answer["grants"]
    for is_new, bookings in ((False, frame.booked), (True, promises(grants))):
        for booking in bookings:
            kind = "data" if booking["kind"] == "uplink" else "feedback"
            duties += _along_path(frame, booking | {"direction": "uplink"}, kind, SYMBOLS, is_new)
    for grant in grants:
        if grant["direction"] == "downlink":
            duties += _along_path(frame, grant, "data", SYMBOLS, True)
        if "control_slot" in grant:
            dci = grant | {"slot": grant["control_slot"], "direction": "downlink", "power_w": 0}
            duties += _along_path(frame, dci, "dci", frame.control["symbols"], True)
    for slot in range(frame.length if frame.signals else 0):
        for signal in frame.signals_in(slot):
            direction, symbols = signal["direction"], signal.get("symbols", SYMBOLS)
            share = signal["blocks"] / frame.width * (direction == "downlink")
            duties += [
                Duty(node, slot, "signal", direction, symbols, share * frame.cap_w(node), False)
                for node in _carriers(signal, answer)
            ]
    return duties


def carried_out(frame, duties):
    """By node and slot. What falls in a sleep that was already running is not done."""
    done = collections.defaultdict(lambda: collections.defaultdict(list))
    for duty in duties:
        if duty.slot not in frame.still_asleep(duty.node):
            done[duty.node][duty.slot].append(duty)
    return done


def assert_nodes_are_awake(frame, answer, duties):
    lost = [duty for duty in duties if duty.slot in frame.still_asleep(duty.node)]
    assert not [duty for duty in lost if duty.is_new], "work for a node that is still asleep"
    _assert_losses_are_told(frame, answer, lost)
    done, spans = carried_out(frame, duties), collections.defaultdict(list)
    for sleep in answer.get("sleep", ()):
        node, start_s = node_of(sleep), sleep["start_s"]
        _assert_sleep_is_allowed(frame, sleep)
        spans[node].append((start_s, start_s + sleep["duration_s"]))
        slots = frame.slots_touched(*spans[node][-1])
        assert not [slot for slot in done[node] if slot in slots], f"{node} sleeps through work"
        later = frame.signals_between(max(frame.length, frame.still_asleep(node).stop), slots.stop)
        assert not [s for s in later if node in _carriers(s, answer)], "sleeps through a signal"
    for node, own in spans.items():
        running = (0, frame.asleep[node]["for_s"] if node in frame.asleep else 0)
        for (_, end_s), (start_s, _) in itertools.pairwise([running, *sorted(own)]):
            assert end_s <= start_s + TOLERANCE, "two sleeps at once"


def assert_the_right_relays_forward(frame, answer):
    listed, allowed = set(answer.get("forwarding_relays", ())), set()
    is_needed = any(signal.get("relays") for signal in frame.signals)
    for user in frame.users.values() if is_needed else ():
        sinrs = {
            p.get("relay"): reports.reported(frame, p, "downlink").mean() for p in user["paths"]
        }
        ranks = {path.get("relay"): reports.rank(path, "downlink") for path in user["paths"]}
        direct = sinrs.pop(None, 0) * ranks.get(None, 1)  # A signal has one layer.
        if direct >= reports.LEAST_SINR * (1 - TOLERANCE) or not sinrs:
            continue
        # The strongest may be judged by one layer of its rank, or by all of them together.
        strongest = set()
        for strength in (sinrs, {relay: sinr * ranks[relay] for relay, sinr in sinrs.items()}):
            least = max(strength.values()) / linear(0.05)
            strongest |= {relay for relay, own in strength.items() if own >= least}
        assert strongest & listed or max(sinrs.values()) < reports.LEAST_SINR, "nobody forwards"
        allowed |= strongest
    assert listed <= allowed, "a repeater forwards for nobody"


def _along_path(frame, entry, kind, symbols, is_new):
    """For a user that has left, only the base station still listens."""
    user = entry["user"]
    nodes = [BS, ("user", user), ("relay", entry.get("relay"))] if user in frame.users else [BS]
    duty = Duty(BS, entry["slot"], kind, entry["direction"], symbols, 0, is_new, user)
    for node in (node for node in nodes if node in frame.nodes):
        own, power_w = duty._replace(node=node), entry.get("power_w", 0)
        if node[0] == "relay":
            power_w *= frame.cap_w(node) / frame.sender_cap_w(entry)
        yield own._replace(power_w=power_w * own.is_sent)


def _carriers(signal, answer):
    relays = answer.get("forwarding_relays", ()) if signal.get("relays") else ()
    return [BS, *(("relay", relay) for relay in relays)]


def _assert_sleep_is_allowed(frame, sleep):
    kind, name = node = node_of(sleep)
    assert node in frame.nodes
    assert kind != "user" or "drx" not in frame.users[name], "a sleep for a user in DRX"
    figures = frame.figures(kind)
    shortest_s = figures["sleep"][sleep["level"]].get("transition_s", 0)
    assert 0 <= sleep["start_s"] < frame.length * frame.slot_s, "a sleep outside the frame"
    assert sleep["duration_s"] > 0, "a sleep too short"
    assert sleep["duration_s"] >= shortest_s - TOLERANCE, "a sleep too short"
    assert sleep["duration_s"] <= figures.get("max_sleep_s", 1) + TOLERANCE, "a sleep too long"


def _assert_losses_are_told(frame, answer, lost):
    """A warning is due for what this frame loses, and allowed for what a later one will."""
    codes = {warning["code"] for warning in answer["warnings"]}
    bookings = [duty for duty in lost if duty.kind != "signal"]
    has_lost_signal = any(
        node in _carriers(signal, answer)
        for node in frame.asleep
        for signal in frame.signals_between(0, frame.still_asleep(node).stop)
    )
    for code, is_due, is_allowed in (
        ("signal_in_sleep", len(lost) > len(bookings), has_lost_signal),
        ("booking_in_sleep", any(duty.slot < frame.length for duty in bookings), bool(bookings)),
    ):
        assert is_due <= (code in codes) <= is_allowed, f"the warning {code} is wrong"
