"""Run the draws on all cores or a Dask cluster, and average them."""

import concurrent.futures
import contextlib
import math
import multiprocessing
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats
from tqdm import tqdm

from service.arrays import Floats
from service.client import UnreachableError
from service.lab.study.experiments import CURVES, Experiment, Point, draw_powers_w
from service.workers.cores import usable_cores

CONNECT_TIMEOUT_S = 10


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
    with _executor(scheduler) as executor:
        futures = {
            point: [executor.submit(draw_powers_w, point, seed, draw) for draw in range(draws)]
            for point in points
        }
        everything = [future for group in futures.values() for future in group]
        try:
            finished = concurrent.futures.as_completed(everything)
            for future in tqdm(finished, total=len(everything), unit="draw", disable=None):
                future.result()
        finally:
            for future in everything:
                future.cancel()
        return {point: [future.result() for future in group] for point, group in futures.items()}


@contextlib.contextmanager
def _executor(scheduler: str | None) -> Iterator[concurrent.futures.Executor]:
    if scheduler is None:
        from service.workers.warm_up import warm_up_aloud

        warm_up_aloud()
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(usable_cores(), context) as pool:
            yield pool
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise UnreachableError(f"no Dask scheduler at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise UnreachableError(f"the Dask scheduler at {scheduler} has no worker") from None
        yield client.get_executor(pure=False)
