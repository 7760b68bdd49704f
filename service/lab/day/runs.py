"""A carrier's draw and its users' throughput against its load, from a few runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.client import connect
from service.errors import InvalidRequestError
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.slotted.building import with_downloads
from service.lab.experiments.site_cells import Dial, SiteCell, site_traffic
from service.lab.presets import FILE_KIND

BASELINE = "proportional-fair"
MOST_LOADS = 4  # That are run for each curve, besides that of no download.
COARSEST_LOAD, FEWEST_FILES = 0.05, 4
LONGEST_DELAY_S = 0.1
HIGHEST_LOAD = 0.9  # Above it, queues grow for longer than a run lasts.


class Point(NamedTuple):
    """One run, or what lies between two."""

    load: float
    supply_w: float
    floor_w: float
    sleep_w: float  # Saved by sleeping in place of idling,
    muting_w: float  # and by working on fewer antennas.
    download_bps: float
    satisfied_share: float
    violation_frames: float


class Run(NamedTuple):
    cell: SiteCell
    dial: Dial | None  # Of /grants; None for proportional fair.
    files: float  # Of each user.
    load: float


class Curve:
    def __init__(self, points: Sequence[Point]) -> None:
        self._points = np.array(sorted(points))

    def at(self, load: float) -> Point:
        """Below the lightest run with downloads, their throughput is that run's."""
        loads = self._points[:, 0]
        point = Point(*(float(np.interp(load, loads, figure)) for figure in self._points.T))
        rates_bps = self._points[1:, Point._fields.index("download_bps")]
        return point._replace(download_bps=float(np.interp(load, loads[1:], rates_bps)))


def loads_to_run(
    cell: SiteCell, capacity_bps: float, background: float, loads: Sequence[float]
) -> dict[float, float]:
    """By each user's number of downloads. They span `loads`, more densely at the light end."""
    services = len(cell.users) * site_traffic(cell.spec).count(FILE_KIND)
    file_load = services * cell.file_bits / (capacity_bps * cell.conditions.run_s)
    if FEWEST_FILES * file_load / services > HIGHEST_LOAD:
        raise InvalidRequestError(
            f"{cell.carrier.name} cannot carry {FEWEST_FILES} downloads in one run; raise --frames"
        )
    # Whole numbers for each user, unless they are too coarse.
    step = 1 if file_load <= COARSEST_LOAD else 1 / services
    least, most = (
        max((min(load, HIGHEST_LOAD) - background) / file_load, FEWEST_FILES / services) / step
        for load in (min(loads), max(loads))
    )
    roots = np.linspace(max(math.floor(least), 1) ** 0.5, math.ceil(most) ** 0.5, MOST_LOADS)
    return {files: background + files * file_load for files in (0, *step * np.round(roots**2))}


def dials_to_run(cell: SiteCell, fair: Curve, max_loss: float) -> list[Dial]:
    """/grants may spend the loss on sending slowly, on the delay that lets it sleep, or on both."""
    transfer_s = cell.file_bits / fair.at(0).download_bps
    delay_s = min(transfer_s * max_loss / (1 - max_loss), LONGEST_DELAY_S)
    return sorted({Dial(loss, added_s) for loss in (0.0, max_loss) for added_s in (0.0, delay_s)})


def measure(run: Run, url: str | None) -> Point:
    experiment = with_downloads(
        run.cell.with_dial(run.dial).experiment(), run.files, run.cell.file_bits
    )
    with connect(url) as client:
        outcome = run_scheduler(experiment, BASELINE if run.dial is None else "grants", client)
    if outcome.failures:
        raise InvalidRequestError(f"/grants failed on {run.cell.carrier.name}: {outcome.failures}")
    assert outcome.supply is not None
    supply, idle_w = outcome.supply, experiment.node_supplies[0].idle_w
    asleep_w = supply.state_w["bs"]["sleep"] + supply.state_w["bs"]["transition"]
    return Point(
        run.load,
        supply.bs_w,
        supply.floor_w or 0.0,
        (1 - supply.bs_awake_share) * idle_w - asleep_w,
        supply.muted_w,
        outcome.download_bps or 0.0,
        outcome.satisfied_users / outcome.users,
        outcome.violation_frames,
    )
