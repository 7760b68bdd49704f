"""Run the draws on all cores or a Dask cluster, and average them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from service.lab.executors import run_all
from service.lab.study.experiments import CURVES, Experiment, Point, draw_powers_w
from service.numerics.arrays import Floats
from service.workers.warm_up import warm_up_aloud


@dataclass(frozen=True)
class Outcome:
    """Averages are geometric, since a power has no finite mean where a gain can be near zero."""

    experiment: Experiment
    power_w: Floats  # (points, draws, curves)

    def measured(self) -> Floats:
        """The experiment's measure and its 95 % confidence interval: (points, curves, 3)."""
        total_bps = np.array([point.total_bps for point in self.experiment.points.values()])
        logs, measure = np.log(self.power_w / total_bps[:, None, None]), self.experiment.measure
        if measure == "energy_over_ma":
            logs = logs - logs[:, :, [CURVES.index("ma")]]
        elif measure == "efficiency_bit_per_j":
            logs = -logs
        draws = logs.shape[1]
        margin = stats.t.ppf(0.975, draws - 1) * logs.std(axis=1, ddof=1) / math.sqrt(draws)
        means: Floats = logs.mean(axis=1)[..., None] + margin[..., None] * [0, -1, 1]
        return 10 / math.log(10) * means if measure == "energy_db_j_per_bit" else np.exp(means)


def run_experiments(
    experiments: dict[str, Experiment], draws: int, seed: int, scheduler: str | None
) -> dict[str, Outcome]:
    points = dict.fromkeys(p for e in experiments.values() for p in e.points.values())
    power_w = _sample(points, draws, seed, scheduler)
    return {
        name: Outcome(experiment, np.array([power_w[p] for p in experiment.points.values()]))
        for name, experiment in experiments.items()
    }


def _sample(
    points: Iterable[Point], draws: int, seed: int, scheduler: str | None
) -> dict[Point, list[Floats]]:
    power_w = {point: [np.empty(0)] * draws for point in points}
    tasks = [(point, seed, draw) for point in power_w for draw in range(draws)]
    for place, drawn_w in run_all(_draw, tasks, scheduler, unit="draw"):
        point, _, draw = tasks[place]
        power_w[point][draw] = drawn_w
    return power_w


def _draw(point: Point, seed: int, draw: int) -> Floats:
    warm_up_aloud("allocate")  # On a cluster, each worker has its own cache to fill or mend.
    return draw_powers_w(point, seed, draw)
