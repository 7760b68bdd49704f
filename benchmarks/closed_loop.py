"""What the benchmarks of supply power share: runs over seeds, their cells of text, and capacity."""

import numpy as np

from benchmarks.cells import nr_experiment, preset_experiment
from benchmarks.support import on_all_cores
from service.client import LocalClient
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.supply_limit import supply_limit_w
from service.lab.emulator.tuning import SATISFIED_SHARE

SEEDS = (101, 102, 103)  # Nothing was tuned on these.
FRAMES = 300


def _run(preset, users, name, seed, given):
    given = {"frames": FRAMES} | given
    wants_limit = given.pop("with_limit", False)
    if preset == "nr":
        experiment = nr_experiment(users, seed, **given)
    else:
        experiment = preset_experiment(preset, users, seed, **given)
    outcome = run_scheduler(experiment, name, LocalClient())
    assert not outcome.violations, (preset, users, name, seed, outcome.violations)
    if wants_limit and name == "schedule":
        outcome.supply.limit_w = supply_limit_w(experiment, outcome)
    return outcome


def over_seeds(preset, users, names, seeds=SEEDS, **given):
    """For each scheduler, its outcome on each seed."""
    outcomes = on_all_cores(_run, [(preset, users, n, s, given) for n in names for s in seeds])
    return [outcomes[first : first + len(seeds)] for first in range(0, len(outcomes), len(seeds))]


def supply_w(outcomes):
    return float(np.mean([outcome.supply.mean_w for outcome in outcomes]))


def satisfied_share(outcomes):
    return np.mean([outcome.satisfied_users / outcome.users for outcome in outcomes])


def drawn(outcomes):
    return f"{supply_w(outcomes):.1f} W, {100 * satisfied_share(outcomes):.0f} %"


def delay_cells(outcomes):
    """For each kind of traffic: the median over the seeds of its median and 98th percentile."""
    for kind in outcomes[0].delays:
        delays = [o.delays[kind] for o in outcomes if kind in o.delays]
        median_s, p98_s = np.median(
            [(d.median_s or np.inf, d.p98_s or np.inf) for d in delays], axis=0
        )
        yield f"{1e3 * median_s:.0f} / {1e3 * p98_s:.0f}"


def capacity(preset, name, near, **given):
    """The most users of whom 90 % are satisfied: in doubling steps from `near`, then by halving."""

    def fits(users):
        return (
            users < 1
            or satisfied_share(over_seeds(preset, users, [name], **given)[0]) >= SATISFIED_SHARE
        )

    near_fits = fits(near)
    step = 2 if near_fits else -2
    while fits(near + step) == near_fits:
        near, step = near + step, 2 * step
    low, high = sorted((near, near + step))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return max(low, 0)
