"""The forecast of what waiting costs: it saves energy, and a wrong one is safe."""

import numpy as np
import orjson
import pytest

from benchmarks.cells import preset_experiment
from benchmarks.fit_forecast.samples import DirectScheduler, constant_network, run_samples
from service.client import LocalClient
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.comparison import run_scheduler
from service.scheduling.forecast import FITTED, LARGEST_OFFSET, fitted_network, forecast
from service.scheduling.outlook import INPUTS

SEED = 77  # Not among those of the fit.


def run_with(experiment, network):
    return run_loop(experiment, "schedule", DirectScheduler(experiment, network))


def test_the_stored_network_was_fitted_on_todays_inputs():
    assert orjson.loads(FITTED.read_bytes())["inputs"] == list(INPUTS)
    assert len(fitted_network().first) == len(INPUTS) + 1


def test_the_kernel_agrees_with_matrix_products():
    network = fitted_network()
    inputs = np.random.default_rng(0).normal(size=(200, len(INPUTS)))
    values = inputs.clip(network.least, network.most)
    for weights in (network.first, network.second):
        values = np.maximum(values @ weights[:-1] + weights[-1], 0)
    expected = (values @ network.last[:-1] + network.last[-1])[:, 0]

    assert forecast(network, inputs) == pytest.approx(
        expected.clip(-LARGEST_OFFSET, LARGEST_OFFSET), abs=1e-4
    )


def test_any_inputs_give_a_bounded_forecast():
    extremes = [np.nan, np.inf, -np.inf, 1e300, -1e300, 0]
    inputs = np.random.default_rng(0).choice(extremes, (500, len(INPUTS)))
    assert (np.abs(forecast(fitted_network(), inputs)) <= LARGEST_OFFSET).all()


@pytest.mark.parametrize("log_multiple", [-LARGEST_OFFSET, LARGEST_OFFSET])
def test_the_worst_forecasts_make_no_packet_late_in_a_cell_with_room(log_multiple):
    experiment = preset_experiment("5g", 6, SEED, frames=150)
    outcome = run_with(experiment, constant_network(log_multiple))
    assert outcome.late_share == 0
    assert outcome.greatest_cap_use <= 1


def test_it_tells_what_waiting_costs_better_than_any_constant():
    experiment = preset_experiment("5g", 24, SEED, frames=300)
    inputs, cost, weight = run_samples(experiment, fitted_network(), True)
    error = np.log(cost) - forecast(fitted_network(), inputs.astype(float))
    assert weight @ error**2 < 0.5 * np.cov(np.log(cost), aweights=weight)


def test_it_saves_energy():
    experiment = preset_experiment("5g", 24, SEED, frames=300)
    fixed = min(run_with(experiment, constant_network(m)).energy_j_per_bit for m in (-0.3, 0, 0.3))
    assert run_with(experiment, fitted_network()).energy_j_per_bit < 0.97 * fixed


def test_the_fit_runs_the_scheduler_that_the_route_runs():
    experiment = preset_experiment("5g", 8, SEED, frames=100)
    routed = run_scheduler(experiment, "schedule", LocalClient())
    direct = run_with(experiment, fitted_network())
    assert direct.mean_power_w == pytest.approx(routed.mean_power_w, rel=0.01)
