"""The supply meter and the rules, against answers whose energy is worked out by hand."""

import numpy as np
import pytest

from benchmarks.cells import nr_experiment, preset_experiment
from service.client import LocalClient
from service.lab.emulator.comparison import run_function, run_scheduler
from service.lab.emulator.supplies import supply_profile

FRAMES = 20
NODE = {"send_w": 10, "receive_w": 6, "idle_w": 4, "efficiency": 0.25}
LEVEL = {"power_w": 1, "transition_s": 0.006, "transition_j": 0.005}
SUPPLY = {"bs": NODE | {"sleep": [LEVEL]}, "relay": NODE | {"sleep": [LEVEL]}}
ROW = {"index": 0, "relay": 1, "bs_power_w": 0.5, "user_power_w": 0, "relay_power_w": 0.25}
GRANT = {"direction": "downlink", "bits": 1e6, "subcarriers": [0]}


def run(answer, **given):
    experiment = preset_experiment(
        "lte", 1, 0, frames=FRAMES, traffic=("xr",), supply=SUPPLY, **given
    )
    return run_function(experiment, "mine", answer)


def sending(request, **changes):
    """All that waits, in the first 4 ms."""
    bits = sum(request["services"][0].get("downlink", {}).get("bits", []))
    services = [{"id": "xr", "downlink_bits": bits}]
    return {
        "subcarriers": [ROW],
        "grants": [GRANT],
        "services": services,
        "active_s": 0.004,
    } | changes


def sleep(start_s, duration_s, **node):
    return {"node": "bs", "level": 0, "start_s": start_s, "duration_s": duration_s} | node


def test_each_state_draws_its_own_power():
    def each_second_frame(request):
        return {} if request["asleep"] else sending(request, sleep=[sleep(0.004, 0.016)])

    outcome = run(each_second_frame)

    assert not outcome.violations
    assert outcome.supply.state_w["bs"] == pytest.approx(
        {"radiate": 0.2, "send": 1, "receive": 0, "idle": 0.4, "sleep": 0.8, "transition": 0.25}
    )
    assert outcome.supply.relays_w == pytest.approx([4, 0.1 + 1 + 0.6 + 3.2, 4, 4])
    assert outcome.supply.kwh_per_day == pytest.approx((2.65 + 16.9) * 0.024)
    assert outcome.supply.bs_awake_share == pytest.approx(0.2)
    assert np.mean(outcome.supply.frame_w) == pytest.approx(2.65 + 16.9)


def test_a_running_sleep_is_reported_with_what_is_left_of_it():
    requests = []

    def answer(request):
        requests.append(request)
        return {"sleep": [sleep(0.002, 0.025, node="relay", relay=2)] * (len(requests) == 1)}

    run(answer)

    left = [{"node": "relay", "relay": 2, "level": 0, "for_s": pytest.approx(0.007)}]
    assert [request["asleep"] for request in requests[2:4]] == [left, []]
    assert [service["id"] for service in requests[0]["services"]] == ["xr"]


def test_work_for_a_sleeping_node_carries_nothing():
    def careless(request):
        nap = {"sleep": [sleep(0, 1, node="relay", relay=1)]}
        return sending(request) if request["asleep"] else nap

    outcome = run(careless)

    assert outcome.violations["asleep"].frames == FRAMES - 1
    assert "relay 1" in outcome.violations["asleep"].first
    assert outcome.energy_j_per_bit is None
    assert run(sending).energy_j_per_bit > 0


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"subcarriers": [ROW | {"bs_power_w": 21}]}, "power_cap"),
        ({"subcarriers": [ROW, ROW]}, "overlap"),
        ({"subcarriers": [ROW | {"relay": -1}]}, "out_of_range"),
        ({"subcarriers": [ROW | {"user_power_w": float("nan")}]}, "out_of_range"),
        ({"subcarriers": [{"index": 0}]}, "malformed"),
        ({"grants": [GRANT | {"subcarriers": [0, 0]}]}, "bad_grant"),
        ({"grants": [GRANT, GRANT]}, "bad_grant"),
        ({"services": [{"id": "xr", "downlink_bits": 9e5}]}, "bad_bits"),
        ({"start_s": 0.008}, "bad_window"),
        ({"sleep": [sleep(0.003, 0.007)]}, "asleep"),
        ({"sleep": [sleep(0.004, 0.005)]}, "bad_sleep"),
        ({"sleep": [sleep(0.004, 1.1)]}, "bad_sleep"),
        ({"sleep": [sleep(0.011, 0.1)]}, "bad_sleep"),
        ({"sleep": [sleep(0.004, 0.1, node="user")]}, "bad_sleep"),
        ({"sleep": [sleep(0.004, 0.1), sleep(0.009, 0.1)]}, "bad_sleep"),
    ],
)
def test_a_broken_rule_is_reported_and_carries_nothing(changes, code):
    outcome = run(lambda request: sending(request, **changes))
    assert {name: found.frames for name, found in outcome.violations.items()} == {code: FRAMES}
    assert outcome.energy_j_per_bit is None


def test_ideal_sleep_fills_each_pause_at_its_cheapest_level():
    experiment = preset_experiment("lte", 1, 0, frames=150, supply="3gpp", active_users=[0])
    supply = run_scheduler(experiment, "schedule-radiated", LocalClient()).supply
    assert supply.bs_w == pytest.approx(0.8 + 2 * 0.8 / 1.5)  # Two deep sleeps, of at most 1 s.


def test_the_profiles_draw_earths_224_w_at_full_load():
    for supply, efficiencies in map(supply_profile, ("3gpp", "earth")):
        assert supply.bs.send_w + 20 / efficiencies["bs_efficiency"] == pytest.approx(224)


def test_cell_dtx_keeps_the_rules_and_saves_by_waiting():
    experiment = preset_experiment(
        "lte", 2, 1, frames=60, supply="3gpp", traffic=("voice", "video")
    )
    dtx, steady = (
        run_scheduler(experiment, name, LocalClient()) for name in ("cell-dtx", "schedule-radiated")
    )
    assert (dtx.violations, dtx.satisfied_users) == ({}, 2)
    assert dtx.cycle_frames > 2
    assert dtx.delays["voice"].p98_s == pytest.approx((dtx.cycle_frames + 1) * 0.01, rel=0.25)
    assert dtx.supply.mean_w < 0.6 * steady.supply.mean_w


def test_the_load_steps():
    experiment = preset_experiment("lte", 3, 0, frames=90, traffic=("xr",), active_users=[1, 3, 1])
    first, last = experiment.arrivals[1].time_s, experiment.arrivals[-1].time_s
    assert (first[0], first[-1], last[0], last[-1]) == pytest.approx((0, 0.9, 0.3, 0.6), abs=0.005)


def test_a_blank_efficiency_is_one_that_is_left_out():
    assert supply_profile({"bs": NODE | {"efficiency": None}}).efficiencies == {}


@pytest.mark.parametrize(
    ("route", "experiment"),
    [
        ("schedule", preset_experiment("lte", 3, 0, frames=60, supply="3gpp", modem=True)),
        ("grants", nr_experiment(4, 0, frames=60)),
    ],
)
def test_both_routes_keep_the_rules_and_state_what_the_meter_reads(route, experiment):
    outcome = run_scheduler(experiment, route, LocalClient())
    assert not outcome.violations
    assert outcome.supply.bs_awake_share < 0.9
    assert outcome.supply.stated_w == pytest.approx(outcome.supply.mean_w)
