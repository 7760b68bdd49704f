"""A site's energy over a day: which runs that takes, and what they add up to."""

import collections
import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from service.errors import InvalidRequestError
from service.lab.day.hours import SAVINGS, Hour, Layout, plan_hour
from service.lab.day.loads import read_day
from service.lab.day.report import day_report
from service.lab.day.runs import (
    HIGHEST_LOAD,
    Curve,
    Point,
    Run,
    dials_to_run,
    loads_to_run,
    measure,
)
from service.lab.emulator.experiment import Conditions
from service.lab.emulator.result import Emulation
from service.lab.executors import run_all
from service.lab.experiments.cell_spec import OwnCellSpec
from service.lab.experiments.site import SiteCarrier, site_carriers
from service.lab.experiments.site_cells import (
    Dial,
    SiteCell,
    site_cells,
    site_supplies,
    site_traffic,
    site_users,
)
from service.lab.experiments.spec import DaySpec, ExperimentSpec
from service.lab.sources import note, short_name
from service.lab.text import si
from service.settings import Settings

MAX_LOSS, RUN_S, FRAME_SLOTS = 0.3, 8.0, 5
OWN_CHANNEL_FLAGS = [name for name in vars(OwnCellSpec) if name in OwnCellSpec.flags()]

Cells = tuple[SiteCell, ...]


def site_day(day: DaySpec) -> Emulation:
    day.refuse([*OWN_CHANNEL_FLAGS, "burst_share", "max_added_delay_s"], "does not go with a site")
    if not day.day or day.day[1:] or re.fullmatch("[0-9.]+:[0-9]+", str(day.day[0])):
        raise InvalidRequestError("a site needs --day FILE, with an hour and a load in each line")
    carriers, periods = site_carriers(day), read_day(day.day[0], note)
    max_loss = MAX_LOSS if day.max_throughput_loss is None else day.max_throughput_loss
    sets = sets_of_cells(day, carriers)
    if day.output:
        day.output.mkdir(parents=True, exist_ok=True)
    layouts = [_layout(cells, carriers) for cells in sets]
    rates_bps = [layouts[0].traffic_bps(period.load) for period in periods]
    _measure(day, [*zip(sets, layouts, strict=True)], rates_bps)
    # A set that loses too much even under proportional fair is not worth the runs of /grants.
    losses = [_least_loss(layout, layouts[0], rates_bps) for layout in layouts]
    tried = [(sets[i], layouts[i]) for i, loss in enumerate(losses) if loss <= max_loss]
    _measure(day, tried, rates_bps, max_loss)
    hours = [plan_hour(period, layouts, max_loss) for period in periods]
    results = _totals(hours) | {
        "max_throughput_loss": max_loss,
        "carriers": [_carrier_result(own, hours, layouts, losses) for own in carriers],
        "hours": [asdict(hour) for hour in hours],
        "settings": _settings(day, sets[0], layouts[0]),
    }
    found = Emulation(results, day_report(results, hours))
    if day.output:
        found.save(day.output)
    return found


def sets_of_cells(day: DaySpec, carriers: list[SiteCarrier]) -> list[Cells]:
    """For each set of carriers that may be on, from all of them down."""
    spec = replace(day.experiment(), files_hz=0.0)  # Each run sets its own downloads.
    run_s = day.frames * ExperimentSpec.frame_s if "frames" in day.given else RUN_S
    users, conditions = site_users(spec, len(carriers)), {}
    for own, profile in zip(carriers, site_supplies(spec, carriers), strict=True):
        if not (profile and profile.supply.bs):
            raise InvalidRequestError(f"{own.name} has no supply.bs; add one, or pass --supply")
        frame_s = day.frame_s or FRAME_SLOTS * own.slot_s
        station = profile._replace(supply=profile.supply.model_copy(update={"user": None}))
        frames = max(round(run_s / frame_s), 1)
        conditions[own.name] = Conditions(frames, frame_s, seed=spec.seed, supply=station)
    states = [(True,) if own.off_w is None else (True, False) for own in carriers]
    sets = [list(itertools.compress(carriers, are_on)) for are_on in itertools.product(*states)]
    return [(*site_cells(spec, on, [conditions[c.name] for c in on], users),) for on in sets if on]


def _layout(cells: Cells, carriers: Sequence[SiteCarrier]) -> Layout:
    names = tuple(cell.carrier.name for cell in cells)
    off_w = sum(own.off_w or 0 for own in carriers if own.name not in names)
    measured = [(cell.capacity_bps(), cell.background_load()) for cell in cells]
    capacities_bps, backgrounds = zip(*measured, strict=True)
    return Layout(names, capacities_bps, backgrounds, off_w, {})


def _measure(
    day: DaySpec,
    sets: Sequence[tuple[Cells, Layout]],
    rates_bps: Sequence[float],
    max_loss: float | None = None,
) -> None:
    """Gives each layout its curves: of proportional fair, or with `max_loss` of /grants."""
    runs, homes = [], []
    for place, (cells, layout) in enumerate(sets):
        loads = [layout.load(rate_bps) for rate_bps in rates_bps]
        for cell, bps, background in zip(
            cells, layout.capacities_bps, layout.backgrounds, strict=True
        ):
            spanned = loads_to_run(cell, bps, background, loads).items()
            dials: Sequence[Dial | None] = [None]
            if max_loss is not None:
                dials = dials_to_run(cell, layout.curves[cell.carrier.name, None], max_loss)
            for dial, (files, load) in itertools.product(dials, spanned):
                runs.append((Run(cell, dial, files, load), day.url))
                homes.append((place, cell.carrier.name, dial))
    points = collections.defaultdict[tuple[int, str, Dial | None], list[Point]](list)
    results = run_all(measure, runs, day.dask_scheduler or Settings().dask_scheduler, unit="run")
    with contextlib.closing(results):
        for index, point in results:
            points[homes[index]].append(point)
    for (place, name, dial), own in points.items():
        sets[place][1].curves[name, dial] = Curve(own)


def _least_loss(layout: Layout, whole: Layout, rates_bps: Sequence[float]) -> float:
    """In any period, under proportional fair."""
    losses = (
        1 - layout.point(rate_bps).download_bps / whole.point(rate_bps).download_bps
        for rate_bps in rates_bps
        if layout is whole or layout.load(rate_bps) <= HIGHEST_LOAD
    )
    return min(losses, default=math.inf)


def _totals(hours: Sequence[Hour]) -> dict[str, Any]:
    def kwh(powers_w: list[float]) -> float:
        return (
            sum(h.duration_h * power_w for h, power_w in zip(hours, powers_w, strict=True)) / 1000
        )

    def mean_bps(rates_bps: list[float]) -> float:
        """Over the day's downloads."""
        weights = [hour.duration_h * (hour.load or 1e-9) for hour in hours]
        return sum(w * rate for w, rate in zip(weights, rates_bps, strict=True)) / sum(weights)

    return {
        "kwh_per_day": kwh([hour.supply_w for hour in hours]),
        "baseline_kwh_per_day": kwh([hour.baseline_w for hour in hours]),
        "floor_kwh_per_day": kwh([hour.floor_w for hour in hours]),
        "saved_kwh_per_day": {by: kwh([hour.saved_w[by] for hour in hours]) for by in SAVINGS},
        "download_bps": mean_bps([hour.download_bps for hour in hours]),
        "baseline_download_bps": mean_bps([hour.baseline_download_bps for hour in hours]),
    }


def _carrier_result(
    own: SiteCarrier, hours: Sequence[Hour], layouts: Sequence[Layout], losses: Sequence[float]
) -> dict[str, Any]:
    without = [loss for on, loss in zip(layouts, losses, strict=True) if own.name not in on.names]
    least = min(without, default=math.inf)
    return {
        "name": own.name,
        "off_w": own.off_w,
        "hours_off": sum(hour.duration_h for hour in hours if own.name in hour.carriers_off),
        "least_loss_when_off": least if least < math.inf else None,
    }


def _settings(day: DaySpec, cells: Cells, layout: Layout) -> dict[str, str]:
    settings = {
        f"carrier {cell.carrier.name}": f"{cell.words}; frames of "
        f"{si(cell.conditions.frame_s, 's')}; full at {si(capacity_bps, 'bit/s', 3)}"
        for cell, capacity_bps in zip(cells, layout.capacities_bps, strict=True)
    }
    kinds, size = ", ".join(site_traffic(cells[0].spec)), si(day.file_bytes, "B")
    return settings | {
        "traffic": f"{kinds}; downloads of {size}",
        "loads": ", ".join(map(short_name, day.day or ())),
        "runs": f"{si(cells[0].conditions.run_s, 's')} each, seed {day.seed}",
    }
