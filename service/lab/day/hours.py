"""For each period of a day: which carriers stay on, and at what setting of /grants."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.lab.day.loads import Period
from service.lab.day.runs import HIGHEST_LOAD, Curve, Point
from service.lab.emulator.tuning import SATISFIED_SHARE
from service.lab.experiments.site_cells import Dial

SAVINGS = ("sleep", "muting", "power", "shutdown")


class Layout(NamedTuple):
    """Some carriers are on, and share the site's traffic so that all have the same load."""

    names: tuple[str, ...]
    capacities_bps: tuple[float, ...]
    backgrounds: tuple[float, ...]  # Each one's load without downloads.
    off_w: float  # Of the others.
    curves: dict[tuple[str, Dial | None], Curve]  # By carrier and dial.

    def load(self, traffic_bps: float) -> float:
        """With so many downloads."""
        background_bps = float(np.dot(self.backgrounds, self.capacities_bps))
        return (background_bps + traffic_bps) / sum(self.capacities_bps)

    def traffic_bps(self, load: float) -> float:
        return max(min(load, HIGHEST_LOAD) - self.load(0), 0) * sum(self.capacities_bps)

    def point(self, traffic_bps: float, dials: Sequence[Dial | None] = ()) -> Point:
        """Of the whole site. Without dials, under proportional fair."""
        load, keys = self.load(traffic_bps), itertools.zip_longest(self.names, dials)
        points = np.array([self.curves[key].at(load) for key in keys])
        total, mean = (
            Point(*points.sum(axis=0).tolist()),
            Point(*np.average(points, axis=0, weights=self.capacities_bps).tolist()),
        )
        return total._replace(
            load=load,
            supply_w=total.supply_w + self.off_w,
            download_bps=mean.download_bps,
            satisfied_share=mean.satisfied_share,
        )

    def dials(self) -> Iterator[tuple[Dial, ...]]:
        measured = (
            [d for n, d in self.curves if n == name and d is not None] for name in self.names
        )
        return itertools.product(*measured)


@dataclass(frozen=True)
class Hour:
    """A period of the day, as results.json holds it."""

    hour: float
    duration_h: float
    load: float
    carriers_on: list[str]
    carriers_off: list[str]
    carrier_load: float  # Of each that is on.
    supply_w: float
    download_bps: float
    baseline_w: float
    baseline_download_bps: float
    floor_w: float
    throughput_loss: float
    keeps_loss: bool
    satisfied_share: float
    breaks_rules: bool  # In a run that its figures rest on.
    dials: dict[str, dict[str, float]]  # By carrier, as fields of its `supply`.
    saved_w: dict[str, float]


def plan_hour(period: Period, layouts: Sequence[Layout], max_loss: float) -> Hour:
    """The first layout has all carriers on. Of the settings that keep the loss, the one that
    draws least is taken, or else the one that loses least."""
    traffic_bps = layouts[0].traffic_bps(period.load)
    baseline = layouts[0].point(traffic_bps)

    def loss(point: Point) -> float:
        return 1 - point.download_bps / baseline.download_bps

    def rank(choice: tuple[Point, Layout, tuple[Dial, ...]]) -> tuple[float, ...]:
        point, enough = choice[0], SATISFIED_SHARE * baseline.satisfied_share
        return -min(point.satisfied_share, enough), max(loss(point), max_loss), point.supply_w

    point, layout, dials = min(
        (
            (layout.point(traffic_bps, dials), layout, dials)
            for layout in layouts
            if layout is layouts[0] or layout.load(traffic_bps) <= HIGHEST_LOAD
            for dials in layout.dials()
        ),
        key=rank,
    )
    shutdown_w = baseline.supply_w - layout.point(traffic_bps).supply_w
    power_w = baseline.supply_w - point.supply_w - shutdown_w - point.sleep_w - point.muting_w
    return Hour(
        period.start_h,
        period.hours,
        period.load,
        list(layout.names),
        [name for name in layouts[0].names if name not in layout.names],
        point.load,
        point.supply_w,
        point.download_bps,
        baseline.supply_w,
        baseline.download_bps,
        baseline.floor_w,
        loss(point),
        loss(point) <= max_loss,
        point.satisfied_share,
        point.violation_frames > 0,
        {name: dial._asdict() for name, dial in zip(layout.names, dials, strict=True)},
        dict(zip(SAVINGS, (point.sleep_w, point.muting_w, power_w, shutdown_w), strict=True)),
    )
