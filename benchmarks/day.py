"""`mtwf energy` on the example site: its time, and its figure against a long run at each load."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.support import markdown_lines, on_all_cores
from service.client import LocalClient
from service.lab.day.site_day import sets_of_cells, site_day
from service.lab.emulator.comparison import run_scheduler
from service.lab.experiments.site import site_carriers
from service.lab.experiments.site_cells import Dial
from service.lab.experiments.spec import DaySpec
from service.workers.cores import usable_cores

EXAMPLES = Path(__file__).parent.parent / "examples"
RUN_S = 20.0
LOSSES = (0.3, 0.85)  # The second lets the larger carrier go off.


def long_run(cell, place, load, dial):
    """Poisson's downloads, as `mtwf emulate --load` draws them, and other ones for each period."""
    conditions = replace(cell.conditions, seed=cell.conditions.seed + 1 + place)
    cell = replace(cell, conditions=conditions, spec=replace(cell.spec, load=load)).with_dial(
        Dial(**dial)
    )
    outcome = run_scheduler(cell.experiment(), "grants", LocalClient())
    return outcome.supply.bs_w, outcome.supply.floor_w


def case(flags, run_s):
    spec, started_s = DaySpec().with_keywords(flags), time.monotonic()
    found = site_day(spec).results
    took_s, long = time.monotonic() - started_s, spec.with_keywords({"frames": round(100 * run_s)})
    sets = sets_of_cells(long, site_carriers(long))
    cells_of = {tuple(cell.carrier.name for cell in cells): cells for cells in sets}
    off_w = {carrier["name"]: carrier["off_w"] for carrier in found["carriers"]}
    runs, hours_of_run, off_kwh = [], [], 0.0
    for place, hour in enumerate(found["hours"]):
        off_kwh += hour["duration_h"] * sum(off_w[name] for name in hour["carriers_off"]) / 1000
        for cell in cells_of[tuple(hour["carriers_on"])]:
            runs.append((cell, place, hour["carrier_load"], hour["dials"][cell.carrier.name]))
            hours_of_run.append(hour["duration_h"])
    long_kwh, floor_kwh = off_kwh + np.dot(hours_of_run, on_all_cores(long_run, runs)) / 1000
    return [
        flags["max_throughput_loss"],
        f"{took_s:.0f}",
        *(f"{kwh:.2f}" for kwh in (found["baseline_kwh_per_day"], found["kwh_per_day"], long_kwh)),
        f"{floor_kwh:.2f}",
        f"{(found['kwh_per_day'] - floor_kwh) / (long_kwh - floor_kwh):.3f}",
        f"{found['download_bps'] / found['baseline_download_bps']:.2f}",
        f"{max(carrier['hours_off'] for carrier in found['carriers']):g}",
    ]


def run(losses=LOSSES, run_s=RUN_S, **given):
    flags = {"file": EXAMPLES / "site.json", "day": EXAMPLES / "day.csv"} | given
    header = [
        "Loss allowed",
        f"Seconds on {usable_cores()} cores",
        "Proportional fair, kWh",
        "`mtwf energy`, kWh",
        f"Runs of {run_s:g} s, kWh",
        "Their floor, kWh",
        "Ratio above the floor",
        "Throughput over proportional fair's",
        "Hours off",
    ]
    rows = (case(flags | {"max_throughput_loss": loss}, run_s) for loss in losses)
    yield from markdown_lines(header, rows)
