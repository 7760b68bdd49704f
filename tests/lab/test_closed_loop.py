import numpy as np
import pytest

from benchmarks.cells import preset_experiment
from service.client import LocalClient
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.queues import NEVER, deliver, discard_late, new_queues, report
from service.lab.emulator.rivals import RIVALS, Rival
from service.lab.emulator.traffic import Arrivals


def test_lost_bits_stay_with_their_age_until_their_deadline():
    packets = Arrivals(np.array([0.001, 0.012, 0.013]), np.array([100.0, 200, 300]))
    queues = new_queues([packets], np.array([0.03]), 0.01, 100)
    assert report(queues, 0.02).bits.tolist() == [100, 500]

    deliver(queues, np.array([[0, 0, 40.0], [0, 100, 350]]), 2)
    left = report(queues, 0.03)
    discard_late(queues, 3)

    assert (left.bits.tolist(), left.age_s.tolist()) == ([60, 250], pytest.approx([0.029, 0.017]))
    assert queues.done_frame.tolist() == [NEVER, 2, NEVER]
    assert report(queues, 0.03).bits.tolist() == [250]


def test_the_standard_traffic_has_its_published_figures():
    kinds = ("voip", "xr", "xr30", "file")
    arrivals = preset_experiment("5g", 1, 0, frames=200_000, traffic=kinds).arrivals
    rates_bps = [queue.bits.sum() / 2000 for queue in arrivals]
    assert rates_bps == pytest.approx([8e3, 8e3, 8e6, 2e5, 30e6, 2e5, 2e6, 0], rel=0.1)
    pictures = arrivals[2]
    assert pictures.bits.std() / pictures.bits.mean() == pytest.approx(0.105, rel=0.02)
    assert np.diff(pictures.time_s).std() == pytest.approx(2**0.5 * 0.88 * 0.002, rel=0.03)


@pytest.mark.parametrize("modem", [False, True])
def test_the_schedule_satisfies_all_for_less_than_any_other(modem):
    experiment = preset_experiment("lte", 2, 1, frames=200, modem=modem)
    ours, *others = (
        run_scheduler(experiment, name, LocalClient())
        for name in ("schedule", "silent-reservation", "reservation", "m-lwdf")
    )
    assert ours.satisfied_users == 2
    assert ours.limit_w < ours.mean_power_w < min(other.mean_power_w for other in others)
    assert others[0].mean_power_w < 0.8 * others[1].mean_power_w


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("modem", [False, True])
def test_a_rival_keeps_the_caps_and_its_error_target_under_overload(name, modem):
    experiment = preset_experiment("lte", 24, 0, frames=60, modem=modem)
    outcome = run_loop(experiment, name, Rival(experiment, name, 0.04))
    assert 0.9 < outcome.greatest_cap_use <= 1 + 1e-12
    assert outcome.in_time_bps > 2e7
    assert (outcome.block_error_rate or 0) < 0.015


def test_the_outer_loop_finds_the_margin_that_a_worse_receiver_needs():
    def error_rate(step_db):
        flaws = {"receiver_loss_db": 2.5, "outer_loop_step_db": step_db}
        experiment = preset_experiment("lte", 2, 0, frames=300, modem=True, **flaws)
        return run_scheduler(experiment, "schedule", LocalClient()).block_error_rate

    assert 0.005 < error_rate(0.25) < 0.02
    assert error_rate(0) > 0.9


def test_files_take_what_is_left_and_make_nobody_late():
    experiment = preset_experiment("5g", 6, 0, frames=150, traffic=("voip", "xr", "file"))
    outcome = run_scheduler(experiment, "schedule", LocalClient())
    assert outcome.late_share == 0
    assert sum(flow.in_time_bps for flow in outcome.flows if "file" in flow.service) > 2e6
