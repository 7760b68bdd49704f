"""That the grants carry the bits which the answer takes, and that it tells what it leaves."""

import collections

from tests.oracles.standard.frame import DIRECTIONS, TOLERANCE


def assert_bits_are_carried(frame, answer):
    payloads, taken = collections.defaultdict(list), collections.Counter()
    for grant in answer["grants"]:
        if "retransmission" not in grant:
            link = grant["user"], grant["direction"]
            payloads[link].append(grant["block_bits"] - frame.header_bits)
    listed = {(flow["service"], flow["direction"]) for flow in answer["unserved"]}
    assert len(listed) == len(answer["unserved"]), "a flow is unserved twice"
    for service, stated in zip(frame.request["services"], answer["services"], strict=True):
        assert service["id"] == stated["id"]
        for direction in DIRECTIONS:
            bits, queue = stated[f"{direction}_bits"], service.get(direction, {})
            waiting = sum(queue.get("bits", ()))
            assert 0 <= bits <= waiting * (1 + TOLERANCE), "more bits than wait"
            taken[frame.owner(service), direction] += bits
            if (service["id"], direction) in listed:
                assert waiting, "an empty queue is unserved"
            else:
                assert bits >= _due_bits(frame, service, queue) * (1 - 1e-6), "a silent miss"
    for link in taken.keys() | payloads.keys():
        bits, room = taken[link], payloads[link]
        assert bits * (1 - TOLERANCE) <= sum(room), "more bits than the grants carry"
        if link[1] == "uplink" and frame.users[link[0]].get("scheduling_request") and not bits:
            assert len(room) <= 1, "a block of padding"
        elif room:
            assert bits > sum(room[:-1]), "a block of padding"


def assert_repeats_are_told(frame, answer):
    placed = [grant["retransmission"] for grant in answer["grants"] if "retransmission" in grant]
    assert len(set(placed)) == len(placed), "a repeat goes twice"
    codes = {warning["code"] for warning in answer["warnings"]}
    is_told = bool(codes & {"retransmission_not_placed", "retransmission_impossible"})
    is_left = len(placed) < len(frame.request.get("retransmissions", ()))
    assert is_told == is_left, "the warning on repeats is wrong"


def _due_bits(frame, service, queue):
    """Those whose deadline no later frame can meet."""
    oldest_s = service.get("max_delay_s", float("inf")) - frame.length * frame.slot_s
    entries = zip(queue.get("bits", ()), queue.get("age_s", ()), strict=True)
    return sum(bits for bits, age_s in entries if age_s >= oldest_s)
