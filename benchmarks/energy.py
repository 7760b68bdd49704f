"""/schedule in closed loop on the 5g preset: power over the limit, fading, and the outer loop."""

import numpy as np

from benchmarks.cells import preset_experiment
from benchmarks.support import markdown_table, on_all_cores
from service.client import LocalClient
from service.lab.emulator.comparison import limit_w, run_scheduler

SEEDS = range(1, 9)
MODEM = {"modem": True}
STALE = MODEM | {"feedback_delay_s": 0.01, "receiver_loss_db": 2.5, "frames": 1000}
OPEN_LOOP = {"outer_loop_step_db": 0}
# The label, the users, the conditions, the seeds, and the target for the power over the limit.
CASES = [
    ("Still", 2, {}, SEEDS, 1.2),
    ("Still", 8, {}, SEEDS, 1.2),
    ("Still", 16, {}, SEEDS, ""),
    ("Still", 32, {}, SEEDS, 1.35),
    ("5 Hz", 8, {"doppler_hz": 5}, SEEDS[:4], ""),
    ("5 Hz", 32, {"doppler_hz": 5}, SEEDS[:4], ""),
    ("Still, modem", 8, MODEM, SEEDS, 1.3),
    ("Still, modem", 16, MODEM, SEEDS, 1.55),
    ("5 Hz, stale", 16, STALE | {"doppler_hz": 5}, SEEDS[:4], ""),
    ("5 Hz, stale, no outer loop", 16, STALE | OPEN_LOOP | {"doppler_hz": 5}, SEEDS[:4], ""),
    ("30 Hz, stale", 16, STALE | {"doppler_hz": 30}, SEEDS[:4], ""),
    ("30 Hz, stale, no outer loop", 16, STALE | OPEN_LOOP | {"doppler_hz": 30}, SEEDS[:4], ""),
]


def _measure(users, conditions, seed):
    """On a fading channel, the limit is that of its first frame held still."""
    experiment = preset_experiment("5g", users, seed, **conditions)
    outcome = run_scheduler(experiment, "schedule", LocalClient())
    assert outcome.greatest_cap_use <= 1 + 1e-9
    least_w = outcome.limit_w or limit_w(experiment, outcome, LocalClient()) or np.nan
    return (
        outcome.mean_power_w / least_w,
        outcome.satisfied_users,
        outcome.late_share,
        outcome.block_error_rate or 0,
    )


def run(cases=CASES):
    rows = []
    for label, users, conditions, seeds, target in cases:
        runs = on_all_cores(_measure, [(users, conditions, seed) for seed in seeds])
        ratio, satisfied, late, errors = np.array(runs).T
        rows.append(
            [
                label,
                users,
                f"{satisfied.sum():.0f} of {users * len(seeds)}",
                f"{100 * late.mean():.2f} %",
                f"{100 * errors.mean():.2f} %" if "modem" in conditions else "",
                f"{ratio.mean():.2f} ({ratio.min():.2f} to {ratio.max():.2f})",
                target,
            ]
        )
    header = [
        "Channel",
        "Users",
        "Satisfied",
        "Late",
        "Block errors",
        "Power over the limit",
        "Target",
    ]
    return markdown_table(header, rows)
