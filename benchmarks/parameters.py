"""What each parameter of /grants changes, at half and at twice its value."""

import dataclasses

import numpy as np

from benchmarks.cells import macro_experiment, nr_experiment
from benchmarks.closed_loop import FIRST_SEED
from benchmarks.support import markdown_lines, on_all_cores
from schemas.grants import GrantsRequest
from service import operations
from service.lab.emulator.comparison import run_function
from service.scheduling.standard.parameters import DEFAULT_PARAMETERS
from service.settings import Limits

SHORT_FRAMES = {"frame_s": 0.0025, "burst_share": 0.35}
CELLS = {
    "`nr`, 8 users": (nr_experiment, 8, {"burst_share": 0.35}),
    "`nr`, 28 users": (nr_experiment, 28, {}),
    "`nr`, no repeaters": (nr_experiment, 8, {"relays": 0}),
    "`nr`, downloads": (nr_experiment, 8, {"burst_share": 0.35, "traffic": ("file", "gaming")}),
    "`macro`, 12 users": (macro_experiment, 12, SHORT_FRAMES),
    "`macro`, downloads": (
        macro_experiment,
        10,
        SHORT_FRAMES | {"files_hz": 5, "max_throughput_loss": 0.3},
    ),
}
SEEDS, RUN_S = 2, 1.0
FACTORS = (0.5, 2)
SHARES = ("planned_fill", "full_load")  # Near 1, so their distance from it is varied.


def varied(name, factor):
    value = getattr(DEFAULT_PARAMETERS, name)
    value = 1 - factor * (1 - value) if name in SHARES else factor * value
    return dataclasses.replace(DEFAULT_PARAMETERS, **{name: value})


def _runs(cell, seed, run_s, settings):
    """For each setting: the supply's power, and the share of late packets."""
    make, users, given = CELLS[cell]
    length = {"run_s": run_s} if make is macro_experiment else {"frames": round(100 * run_s)}
    experiment, limits, found = make(users, seed, **given, **length), Limits(), []
    for parameters in settings:

        def answer(request, parameters=parameters):
            request = GrantsRequest.model_validate(request)
            return operations.grants(request, limits, parameters=parameters)

        outcome = run_function(experiment, "grants", answer)
        assert not outcome.violations, outcome.violations
        found.append((outcome.supply.mean_w, outcome.late_share))
    return found


def run(seeds=SEEDS, run_s=RUN_S):
    names = [field.name for field in dataclasses.fields(DEFAULT_PARAMETERS)]
    settings = [DEFAULT_PARAMETERS, *(varied(name, f) for name in names for f in FACTORS)]
    jobs = [(cell, FIRST_SEED + seed, run_s, settings) for cell in CELLS for seed in range(seeds)]
    found = np.reshape(on_all_cores(_runs, jobs), (len(CELLS), seeds, len(settings), 2))
    power_w, late = found.mean(axis=1).T
    changes = 100 * np.stack([power_w[1:] / power_w[0] - 1, late[1:] - late[0]], axis=-1)
    yield "At half / twice the value: the change in power in %, and in late packets in points.\n"
    yield from markdown_lines(
        ["Parameter", *CELLS],
        (
            [
                f"`{name}`",
                *(
                    " / ".join(f"{w:+.1f}, {s:+.2f}" for w, s in cell)
                    for cell in own.swapaxes(0, 1)
                ),
            ]
            for name, own in zip(names, changes.reshape(len(names), 2, -1, 2), strict=True)
        ),
    )
