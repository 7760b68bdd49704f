"""The slotted cell's rivals, its bound, its loads, and the figures of downloads."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cells import macro_experiment, nr_experiment, preset_experiment
from benchmarks.dial import front
from mtwf import lab
from service.errors import InvalidRequestError
from service.lab.emulator.comparison import run_function, run_scheduler
from service.lab.emulator.slotted.frames import run_frames
from service.lab.emulator.slotted.rival import RivalSetting
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.supplies import station_supply
from service.lab.emulator.supply_limit import supply_limit_w
from service.lab.emulator.traffic import Arrivals
from tests.lab.slotted_cells import SLOT_S, STATION, downlink, flat_cell, played, taking
from tests.oracles.nr import block_bits

FAIR = "proportional-fair"
BARE = {"signals": None, "header_bits": 0}


def random_cell(rng):
    pattern = str(rng.choice(["DDDSU", "F", "DDDSUDDSUU", "DSUUU", "DDDDDDDSUU"]))
    blocks, k1, k2 = int(rng.choice([11, 52, 273])), *rng.integers(0, 5, 2).tolist()
    control = {"k1": k1, "k2": k2, "harq_processes": int(rng.choice([2, 8, 16]))}
    signals = [
        {"name": "ssb", "direction": "downlink", "slot": 0, "period_slots": 40, "blocks": 5},
        {"name": "sr", "direction": "uplink", "slot": 9, "period_slots": 10, "blocks": 2},
    ]
    carrier = {
        "resource_blocks": blocks,
        "pattern": pattern,
        "mcs_table": int(rng.integers(1, 3)),
        "max_grants_per_slot": int(rng.choice([1, 8])),
        "reserved_blocks": [7] if rng.random() < 0.3 else None,
        "signals": signals if rng.random() < 0.7 else None,
        "control": control if rng.random() < 0.7 else None,
    }
    bs = station_supply("64t64r", 200)["bs"] | {"antenna_hold_slots": int(rng.choice([1, 1, 7]))}
    drx = {"drx_cycle_s": 0.02} if rng.random() < 0.3 else {}
    frame_s = float(rng.choice([SLOT_S, 0.01]))
    given = {"carrier": carrier, "supply": {"bs": bs}, "load_scale": blocks / 273, **drx}
    return macro_experiment(3, 1, run_s=0.3, frame_s=frame_s, **given)


@pytest.mark.parametrize("seed", range(25))
def test_rivals_keep_the_rules_carry_the_traffic_and_draw_more_than_the_limit(seed):
    rng = np.random.default_rng(seed)
    experiment = random_cell(rng)
    flags, shares = (rng.random(4) < 0.5).tolist(), rng.choice([1, 0.5, 0.125], 2).tolist()
    setting = RivalSetting(int(rng.choice([1, 5, 20])), 1, 1, *flags[:3], *shares, flags[3])
    runs = SlottedRuns(experiment)
    for outcome in (runs.rival("", RivalSetting()), runs.rival("", setting)):
        assert not outcome.violations
        for direction in ("downlink", "uplink"):
            assert sum(f.in_time_bps for f in outcome.flows if f.direction == direction) > 0
        assert runs.floor_w <= supply_limit_w(experiment, outcome) < outcome.supply.mean_w


def test_proportional_fair_decides_in_every_slot_however_long_the_frame():
    cell = flat_cell(frame_s=0.04, frames=1, down=[(5, 1000), (10, 1000)], carrier=BARE)
    outcome = run_scheduler(cell, FAIR, None)
    assert outcome.delays["web"].p98_s == pytest.approx(1.5 * SLOT_S)
    assert outcome.supply.bs_awake_share == 1


def test_proportional_fair_fills_the_carrier_and_shares_it_evenly():
    cell = flat_cell(45, users=2, frames=50, kind="file", down=[(-1, 1e10)], carrier=BARE)
    period_bits = 3 * block_bits(2, 27, 4 * 273) + block_bits(2, 27, 4 * 273, 96)
    rates_bps = [flow.carried_bps for flow in run_scheduler(cell, FAIR, None).flows]
    assert 0.97 < sum(rates_bps) / (period_bits / 0.0025) <= 1
    assert rates_bps[0] == pytest.approx(rates_bps[1], rel=0.02)


def test_a_cycle_waits_for_its_waking_unless_a_deadline_cannot():
    def delay_slots(kind, **setting):
        runs = SlottedRuns(flat_cell(frames=10, kind=kind, down=[(5, 1000)]))
        return runs.rival("", RivalSetting(**setting)).delays[kind].median_s / SLOT_S

    assert delay_slots("web", cycle_slots=20) == pytest.approx(15.5)
    assert delay_slots("web", cycle_slots=20, lazy_wakings=7) == pytest.approx(155.5)
    assert delay_slots("gaming", cycle_slots=20, lazy_wakings=7) == pytest.approx(15.5)
    assert delay_slots("web", cycle_slots=160, rides_signals=True) == pytest.approx(35.5)


def test_each_rival_draws_less_than_the_one_before_and_tuning_keeps_the_dial():
    given = {"run_s": 0.4, "files_hz": 20, "file_bits": 1e6}
    free = macro_experiment(3, 1, **given)
    fair, dtx, rule = (run_scheduler(free, n, None) for n in (FAIR, "cell-dtx", "tuned-rule"))
    assert fair.supply.mean_w > dtx.supply.mean_w > rule.supply.mean_w
    assert rule.satisfied_users == 3
    dialled = macro_experiment(3, 1, max_throughput_loss=0.4, max_added_delay_s=0, **given)
    held = run_scheduler(dialled, "tuned-rule", None)
    assert held.transfer_mean_s <= fair.transfer_mean_s / 0.6 < rule.transfer_mean_s


def test_guided_works_only_in_the_slots_and_on_the_antennas_of_its_plan():
    plan = {
        "slots": [
            {"slot": 7, "direction": "downlink", "antenna_share": 0.5},
            {"slot": 14, "direction": "uplink", "antenna_share": 0.5},
        ],
        "sleep": [{"node": "bs", "level": 0, "start_s": 0.0075, "duration_s": 0.0025}],
    }
    runs = SlottedRuns(flat_cell(frames=1, down=[(0, 1000)], carrier=BARE))
    outcome = run_frames(runs, "guided", lambda _: plan, is_guided=True)
    assert not outcome.violations
    assert outcome.delays["web"].median_s == pytest.approx(7.5 * SLOT_S)
    state_w = outcome.supply.state_w["bs"]
    assert [state_w[s] for s in ("send", "receive", "sleep")] == pytest.approx([20, 15, 25])


def test_the_limit_of_one_strong_user_is_its_slots_at_the_highest_mcs():
    bs = {name: value for name, value in STATION.items() if name not in ("antennas", "sleep")}
    carrier = BARE | {"pattern": "F", "control": None, "power_range_by_modulation_db": [0] * 4}
    slot_bits = block_bits(2, 27, 4 * 273)
    cell = flat_cell(
        45, kind="file", down=[(0, 10 * slot_bits)], carrier=carrier, supply={"bs": bs}
    )
    outcome = run_scheduler(cell, FAIR, None)
    least_w = (600 - 200 + 4 * 200) * 10 / 80
    assert 0.96 * least_w < supply_limit_w(cell, outcome) - 200 <= least_w


@pytest.mark.parametrize("load", [0.05, 0.4])
def test_a_load_is_the_share_of_blocks_that_proportional_fair_uses(load):
    cell = macro_experiment(3, 1, run_s=6, load=load, file_bits=1e6, traffic=("file",))
    assert run_scheduler(cell, FAIR, None).block_use == pytest.approx(load, rel=0.25)


def test_downloads_are_timed_from_their_arrival_and_unfinished_ones_count():
    cell = flat_cell(kind="file", down=[(19, 1000), (19, 2000), (39, 9000)])
    answers = {1: taking([downlink(0, blocks=4), downlink(5)], bits=3000, kind="file")}
    answers[2] = taking([downlink()], bits=4000, kind="file")
    outcome, _ = played(cell, answers)
    times_s = np.array([1.5, 6.5, 40.5]) * SLOT_S
    assert outcome.download_bps == pytest.approx(np.mean([1000, 2000, 4000] / times_s))
    assert outcome.transfer_mean_s == pytest.approx(times_s.mean())
    assert outcome.unfinished_files == 1


@pytest.mark.parametrize(("arrival_s", "satisfied"), [(0.05, 0), (0.15, 1)])
def test_a_second_without_a_bit_leaves_a_user_unsatisfied_in_every_network(arrival_s, satisfied):
    given = {"traffic": ("file",), "frame_s": 0.05}
    packets = [Arrivals(np.array([arrival_s]), np.array([1e6])), Arrivals(*np.zeros((2, 0)))]
    for cell in (
        macro_experiment(1, 0, run_s=1.1, **given),
        nr_experiment(1, 0, frames=22, **given),
        preset_experiment("lte", 1, 0, frames=22, **given),
    ):
        outcome = run_function(replace(cell, arrivals=packets), "silent", lambda _: None)
        assert (outcome.satisfied_users, outcome.unfinished_files) == (satisfied, 1)
        assert outcome.download_bps == 0


def test_a_long_download_that_gets_bits_is_no_stall():
    packets = [Arrivals(np.array([0.0]), np.array([1e11])), Arrivals(*np.zeros((2, 0)))]
    given = {"traffic": ("file",), "frame_s": 0.05}
    for cell in (
        macro_experiment(1, 0, run_s=1.1, **given),
        nr_experiment(1, 0, frames=22, **given),
    ):
        outcome = run_scheduler(replace(cell, arrivals=packets), FAIR, None)
        assert outcome.satisfied_users == 1
        assert outcome.block_use > 0.9


@pytest.mark.parametrize(
    ("name", "cap_w", "full_w", "half_w"),
    [
        ("3gpp", 20, 280 * 0.8, (55 + 0.5 * 225 * 0.4) * 0.8),
        ("3gpp", 200, 280 * 4, (55 + 0.5 * 225 * 0.4) * 4),
        ("3gpp-cat2", 200, 32 * 35, (5.5 + 0.5 * 26.5 * 0.4) * 35),
        ("4t4r", 160, 798, 278),
        ("32t32r", 200, 1324, 567),
        ("64t64r", 200, 1536, 665),
    ],
)
def test_the_profiles_draw_what_their_sources_say(name, cap_w, full_w, half_w):
    bs = station_supply(name, cap_w)["bs"]
    assert bs["send_w"] + cap_w / bs["efficiency"] == pytest.approx(full_w)
    assert bs["antennas"][0]["send_w"] == pytest.approx(half_w)
    assert all(bs["idle_w"] <= mode["receive_w"] <= mode["send_w"] for mode in bs["antennas"])


def test_a_cell_that_cannot_mute_refuses_a_radio_that_does():
    with pytest.raises(InvalidRequestError, match="needs --preset macro"):
        run_scheduler(nr_experiment(1, 0, frames=1, supply="64t64r"), FAIR, None)


def test_the_front_keeps_what_nothing_beats():
    assert front([(1, 5), (2, 4), (3, 6), (3, 7), (0.5, 1)]).tolist() == [[0.5, 1], [2, 4], [3, 6]]


def test_the_lab_runs_the_preset_with_its_keywords():
    results = lab.emulate(
        preset="macro",
        users=2,
        frames=40,
        frame_s=0.0015,
        supply="3gpp",
        drx_cycle_s=0.01,
        max_throughput_loss=0.3,
        scheduler=[FAIR, "cell-dtx"],
    ).results
    assert "DRX cycles of 10 ms" in results["settings"]["cell"]
    assert "30 % less throughput" in results["settings"]["supply"]
    fair, dtx = (run["supply"] for run in results["schedulers"])
    assert fair["mean_w"] > 55 * 4 > dtx["floor_w"] > 25 * 4  # Idling, and light sleep.


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"preset": "macro", "frame_s": 0.0007}, "multiple of the slot"),
        ({"preset": "macro", "relays": 1}, "which has none"),
        ({"preset": "macro", "scheduler": "urgent-first"}, "not go with --preset macro"),
        ({"preset": "macro", "max_added_delay_s": 0.1}, "needs --supply"),
        ({"preset": "nr", "drx_cycle_s": 0.02}, "needs --preset macro"),
        ({"scheduler": "guided", "supply": "3gpp"}, "needs --preset macro"),
        ({"scheduler": "edf", "supply": "3gpp", "max_throughput_loss": 0.1}, "is for /grants"),
    ],
)
def test_keywords_that_do_not_fit_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        lab.emulate(frames=1, **keywords)
