"""Signals, control channels, processes, DRX and bookings: kept as rules, and planned for."""

import itertools

import pytest

from tests.oracles.standard.capacity import steady_bits
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.oracles.standard.meter import rest_j, supply_j
from tests.standard.cells import (
    ANTENNAS,
    LONG_SLEEPS,
    SIGNALS,
    SUPPLY,
    best_effort,
    causes,
    cell,
    clocked,
    due,
    exact,
    grants,
    path,
    repeat,
    signal,
    taken,
    used,
    with_bs,
)
from tests.standard.controller import Controller, Flow
from tests.support import changed

SPARSE = [signal("ssb", "downlink", 1, 160, 20, symbols=4), signal("sr", "uplink", 19, 160, 2)]
OFTEN = [*SIGNALS, signal("sr", "uplink", 9, 20, 2, symbols=2)]


def signals_need_w(site, period):
    """Awake for each signal's slot, and at the cheapest rest in each gap."""
    frame = Frame(clocked(changed("carrier.slots", "D" * period, site), site["carrier"]["pattern"]))
    figures, slots = frame.figures("bs"), [n for n in range(period) if frame.signals_in(n)]
    gaps_s = [
        (b - a - 1) * frame.slot_s for a, b in itertools.pairwise([*slots, slots[0] + period])
    ]
    saved_j = sum(figures["idle_w"] * gap_s - rest_j(figures, gap_s) for gap_s in gaps_s)
    return (supply_j(frame, {"grants": []})[0] - saved_j) / (period * frame.slot_s)


@pytest.mark.parametrize("frame_slots", [1, 8, 20, 160])
@pytest.mark.parametrize(
    ("pattern", "signals"), [("DDDSU", SIGNALS), ("DDDSUDDSUU", SPARSE), ("F", OFTEN)]
)
def test_an_idle_cell_draws_what_its_signals_need(pattern, signals, frame_slots):
    site = clocked(cell([15], [], supply=SUPPLY), pattern, signals=signals, control={})
    drawn_w = Controller(site).run(320, frame_slots).bs_w(160)
    assert drawn_w == pytest.approx(signals_need_w(site, 160), rel=0.01)


def test_bits_that_can_wait_ride_with_the_signals():
    site = clocked(cell([20], [], supply=LONG_SLEEPS), signals=SIGNALS, control={})
    flow = Flow("call", 0, max_delay_s=0.1)
    for slot in range(13, 600, 40):
        flow.add(slot, 320)
    controller = Controller(site, [flow]).run(800)
    assert flow.late() == 0
    assert {grant["slot"] % 40 for grant in controller.grants()} <= {0, 1, 2}
    assert controller.bs_w(40) < 1.05 * signals_need_w(site, 40)


def test_feedback_is_gathered_into_few_slots():
    services = [due(f"s{user}", user, 9000) for user in range(3)]
    answer = grants(clocked(cell([12] * 3, services, supply=SUPPLY), "F", control={}))
    assert len(set(used(answer, "slot"))) > 1 == len(set(used(answer, "feedback_slot")))


@pytest.mark.parametrize("frame_slots", [1, 3, 10, 30])
@pytest.mark.parametrize("pattern", ["DDDSU", "DDDSUDDSUU", "DDDDDDDSUU", "DSUUU", "F"])
def test_full_buffers_get_every_slot_of_any_pattern_in_frames_of_any_length(pattern, frame_slots):
    site = exact(cell([18], [], "D" * 30, supply=SUPPLY))
    site = clocked(site, pattern, control={"harq_processes": 32})
    flows = [Flow(direction, 0, direction).add(0, 1e9) for direction in DIRECTIONS]
    Controller(site, flows).run(90, frame_slots)
    for flow in flows:
        assert flow.bits(30, 90) >= 0.95 * 2 * steady_bits(Frame(site), ["u0"], flow.direction)


@pytest.mark.parametrize(("busy", "lost", "new"), [(0, 0, 6), (4, 0, 2), (3, 2, 1), (9, 0, 0)])
def test_processes_cap_a_users_grants(busy, lost, new):
    repeats = [repeat(f"r{n}", 0, 5, 10) for n in range(lost)]
    request = cell([20], [best_effort(0)], retransmissions=repeats)
    request["users"][0]["downlink_busy_processes"] = busy
    carried = used(grants(clocked(request, control={"harq_processes": 6})), "retransmission")
    assert (carried.count(None), len(carried)) == (new, new + lost)


@pytest.mark.parametrize(("sinr_db", "level"), [(9, 1), (5, 2), (2, 4), (-1, 8), (-3, 16)])
def test_control_elements_cap_a_slots_grants(sinr_db, level):
    services = [due(f"s{user}", user, 24, left_s=0.0005) for user in range(8)]
    request = exact(cell([sinr_db] * 8, services, "D", 106))
    answer = grants(clocked(request, control={"cces_per_slot": 17}))
    assert used(answer, "aggregation_level") == [level] * min(17 // level, 8)


@pytest.mark.parametrize("supply", [{}, {"supply": LONG_SLEEPS}])
@pytest.mark.parametrize("control", [{}, {"control": {}}])
def test_a_scheduling_request_gets_one_small_grant(control, supply):
    request = changed("users.0.scheduling_request", True, cell([10, 10], [], **supply))
    (grant,) = grants(clocked(request, header_bits=32, **control))["grants"]
    assert (grant["user"], grant["direction"]) == ("u0", "uplink")
    assert 32 + 128 <= grant["block_bits"] < 4500


@pytest.mark.parametrize("frame_slots", [1, 20])
@pytest.mark.parametrize("supply", [{}, {"supply": SUPPLY}, {"supply": LONG_SLEEPS}])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_packets_go_in_the_last_on_duration_before_their_deadline(direction, supply, frame_slots):
    site = clocked(cell([15], [], **supply), signals=SIGNALS, control={})
    site["users"][0]["drx"] = {"cycle_slots": 80, "offset_slot": 25, "on_slots": 4}
    flow = Flow("call", 0, direction, max_delay_s=0.06)
    for slot in range(7, 280, 37):
        flow.add(slot, 600)
    Controller(site, [flow]).run(400, frame_slots)
    assert flow.late() == 0


def test_the_inactivity_timer_keeps_a_download_going():
    site = clocked(exact(cell([15], [])), control={})
    site["users"][0]["drx"] = {"cycle_slots": 160, "on_slots": 1, "inactivity_slots": 4}
    flow = Flow("file", 0).add(0, 1e9)
    Controller(site, [flow]).run(100, 10)
    assert flow.bits() >= 0.95 * 5 * steady_bits(Frame(site), ["u0"], "downlink")


def test_an_uplink_past_the_frames_end_is_booked_and_keeps_its_blocks():
    site = clocked(cell([15, 15], [due("a", 0, 4000, "uplink", 0.0025)], "DDD"), control={})
    first = grants(site)
    assert (taken(first), [(b["slot"], b["kind"]) for b in first["booked"]]) == (
        {"a": 4000},
        [(4, "uplink")],
    )
    later = cell([15, 15], [due("b", 1, 300, "uplink", 0.001)], "DD", booked=first["booked"])
    later = clocked(later, first_slot=3, control={"k2": 1})
    assert {"slot": 1, "direction": "uplink", "antenna_share": 1} in grants(later)["slots"]
    assert grants(clocked(later, first_slot=5, control={}) | {"services": []})["slots"] == []


def test_bits_whose_grant_cannot_be_announced_in_time_are_reported():
    request = cell([15], [due("s", 0, 300, "uplink", 0.001)], "DDDDD")
    assert list(causes(grants(clocked(request, first_slot=3, control={})))) == ["s"]
    assert causes(grants(clocked(request, first_slot=3, control={"k2": 1}))) == {}


def test_only_repeaters_that_users_depend_on_forward_signals():
    paths = [[path(-12), path(9, relay=0), path(14, relay=1)], [path(3), path(20, relay=2)]]
    signals = [SIGNALS[0] | {"relays": True}]
    controller = Controller(clocked(cell(paths, [], supply=SUPPLY), signals=signals)).run(200)
    assert {tuple(answer["forwarding_relays"]) for answer in controller.answers} == {(1,)}
    spare_j, forwarding_j, _ = map(
        sum, zip(*(a["supply_j"]["relays"] for a in controller.answers), strict=True)
    )
    assert spare_j < forwarding_j < 0.1 * SUPPLY["relay"]["idle_w"]


def test_a_users_own_power_control_is_followed_up_to_its_cap():
    request = cell([20, 20], [due("a", 0, 900, "uplink"), best_effort(1, "uplink")])
    for user, power_w in zip(request["users"], (0.001, 0.05), strict=True):
        user["uplink_block_power_w"] = power_w
    answer = grants(request)
    assert taken(answer)["a"] == 900
    assert [g["power_w"] for g in answer["grants"] if g["user"] == "u1"] == pytest.approx([0.2] * 4)


@pytest.mark.parametrize(
    ("budget_s", "burst_share", "waits"),
    [(0.03, 0.35, True), (0.03, 0.6, False), (0.025, 0.2, False)],
)
def test_a_request_waits_for_the_next_signal_only_as_the_burst_share_allows(
    budget_s, burst_share, waits
):
    game = {"id": "game", "user": "u0", "max_delay_s": budget_s}
    site = cell([15], [game], "DDDSU", supply=SUPPLY | {"burst_share": burst_share})
    request = clocked(site, first_slot=25, signals=SIGNALS, control={})
    answer = grants(changed("users.0.scheduling_request", True, request))
    assert len(answer["grants"]) == (not waits)


@pytest.mark.parametrize(("web_priority", "is_behind_video"), [(90, True), (30, False)])
def test_urgent_uplink_bits_are_granted_with_all_that_a_handset_sends_first(
    web_priority, is_behind_video
):
    video = due("video", 0, 25_000, "uplink", left_s=0.1, priority=40)
    web = due("web", 0, 500, "uplink", left_s=0.007, priority=web_priority)
    site = cell([5], [video, web], "DDDSU", 273, supply=with_bs(LONG_SLEEPS, antennas=ANTENNAS))
    bits = taken(grants(clocked(site, first_slot=25, signals=SIGNALS, control={})))
    assert bits["web"] == 500
    assert (bits["video"] == 25_000) == is_behind_video
