"""What the forecast earns, beside a worth that is the best fixed multiple of the usual level."""

import numpy as np

from benchmarks.cells import OVERLOAD, preset_experiment
from benchmarks.fit_forecast.samples import DirectScheduler, constant_network
from benchmarks.support import markdown_table, on_all_cores
from service.lab.emulator.closed_loop import run_loop
from service.scheduling.forecast import fitted_network

SEEDS = range(11, 15)
LOG_MULTIPLES = (-0.3, 0, 0.3, 0.6)
# The label, the preset, the users and the conditions. The last three are outside the fit.
CASES = [
    ("`5g`", "5g", 8, {}),
    ("`5g`", "5g", 31, {}),
    ("`5g`, modem", "5g", 16, {"modem": True}),
    ("`lte`", "lte", 5, {}),
    ("`5g`, twice the traffic", "5g", 14, {"traffic": OVERLOAD}),
    ("`5g`, XR at 30 Mbit/s", "5g", 4, {"traffic": ("xr30", "voip")}),
    ("`5g`, frames of 1 ms", "5g", 16, {"frame_s": 0.001, "frames": 2000}),
]


def _measure(preset, users, conditions, log_multiple, seed):
    experiment = preset_experiment(preset, users, seed, **conditions)
    network = fitted_network() if log_multiple is None else constant_network(log_multiple)
    outcome = run_loop(experiment, "schedule", DirectScheduler(experiment, network))
    carried_bps = sum(flow.carried_bps for flow in outcome.flows)
    return outcome.mean_power_w, carried_bps, outcome.satisfied_users


def _figures(case, log_multiple):
    runs = on_all_cores(_measure, [(*case, log_multiple, seed) for seed in SEEDS])
    power_w, carried_bps, satisfied = np.sum(runs, axis=0)
    return 1e9 * power_w / carried_bps, int(satisfied)


def run():
    rows = []
    for label, *case in CASES:
        fitted, fixed = _figures(case, None), min(_figures(case, m) for m in LOG_MULTIPLES)
        energies = f"{fitted[0]:.1f}", f"{fixed[0]:.1f}", f"{fitted[0] / fixed[0]:.2f}"
        satisfied = f"{fitted[1]} and {fixed[1]} of {case[1] * len(SEEDS)}"
        rows.append([label, case[1], *energies, satisfied])
    header = ["Cell", "Users", "Forecast, nJ per bit", "Fixed", "Ratio", "Satisfied"]
    return markdown_table(header, rows)
