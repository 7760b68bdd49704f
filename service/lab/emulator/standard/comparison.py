"""The standard cell's rivals by name."""

import numpy as np

from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.standard.rivals import SlotRival
from service.lab.emulator.tuning import Setting, Tuner, tune_dtx

LEVEL_STEP_DB = 3
LEAST_SINR = 0.1  # Of a user within reach, on its best downlink path.


def run_standard_rival(experiment: Experiment, name: str) -> Outcome:
    if name == "cell-dtx":
        return _best_cell_dtx(experiment)
    if name == "urgent-first":
        return run_loop(experiment, name, SlotRival(experiment, by_deadline=True, cycle_frames=1))
    return run_loop(experiment, name, SlotRival(experiment))


def _best_cell_dtx(experiment: Experiment) -> Outcome:
    cell = experiment.standard
    assert cell is not None

    def run(setting: Setting) -> Outcome:
        rival = SlotRival(experiment, **setting._asdict())
        outcome = run_loop(experiment, "cell-dtx", rival)
        outcome.density_w, outcome.cycle_frames = rival.density_w, setting.cycle_frames
        outcome.relays_used = list(setting.relays)
        return outcome

    sinr = cell.mean_sinr[0] * cell.is_known
    in_reach = int((sinr.max(axis=1) > LEAST_SINR).sum())
    tuner = Tuner(run, in_reach, level_range_db=(-cell.carrier.power_range_db, 0))
    best_for_someone = tuple(sorted(set(sinr.argmax(axis=1).tolist()) - {experiment.relay_count}))
    starts = [Setting(0, 1, best_for_someone)]
    return tuner.outcome(tune_dtx(tuner, starts, 1 / np.maximum(sinr, 1e-30), LEVEL_STEP_DB))
