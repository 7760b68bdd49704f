"""Satisfied users and energy against load, for every scheduler, with and without the modem."""

import itertools
import math
from pathlib import Path

import numpy as np
import orjson

from benchmarks.cells import preset_experiment
from benchmarks.support import markdown_table, on_all_cores
from service.client import LocalClient
from service.lab.emulator.comparison import best_of_densities, run_scheduler
from service.lab.emulator.rivals import RIVALS
from service.lab.emulator.schedulers import SCHEDULERS
from service.lab.emulator.tuning import SATISFIED_SHARE
from service.lab.plots.style import house_style, new_figure, to_png

NAMES = ("schedule", "reservation", "silent-reservation", *RIVALS)
SEEDS = (1, 2, 3)
LOADS = {
    "5g": (4, 8, 12, 16, 20, 24, 28, 32, 36, 40, 44, 48, 52, 56, 64, 72),
    "lte": (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16),
}
OVERLOAD_FACTOR = 1.4
REAL_TIME = ("voice", "gaming", "video")
OUT = Path("out/bench")


def _measure(preset, modem, name, users, seed, near_w):
    experiment = preset_experiment(preset, users, seed, modem=modem)
    if name in RIVALS:
        outcome = best_of_densities(experiment, name, near_w)
    else:
        outcome = run_scheduler(experiment, name, LocalClient())
    satisfied = outcome.satisfied_users
    if "reservation" in name:
        # It aims at just the share of late packets that is allowed, so a short run would fail
        # half of its flows by chance. In its favour, whoever it admits counts as satisfied.
        satisfied = users - len({flow.user for flow in outcome.flows if flow.unserved_frames})
    kinds = [[f for f in outcome.flows if f.service.endswith(kind)] for kind in REAL_TIME]
    return {
        "satisfied": satisfied,
        "power_w": outcome.mean_power_w,
        "carried_bps": sum(flow.carried_bps for flow in outcome.flows),
        "in_time_bps": outcome.in_time_bps,
        "packets": [sum(flow.packets for flow in flows) for flows in kinds],
        "late": [sum(flow.late_packets for flow in flows) for flows in kinds],
        "density_w": outcome.density_w,
    }


def _point(preset, modem, name, users, near_w):
    runs = [_measure(preset, modem, name, users, seed, near_w.get(seed)) for seed in SEEDS]
    near_w.update({seed: run["density_w"] for seed, run in zip(SEEDS, runs, strict=True)})
    figures = [figure for figure in runs[0] if figure != "density_w"]
    mean = {figure: np.mean([run[figure] for run in runs], axis=0) for figure in figures}
    return {
        "users": users,
        "satisfied": float(mean["satisfied"] / users),
        "nj_per_bit": float(1e9 * mean["power_w"] / mean["carried_bps"]),
        "in_time_bps": float(mean["in_time_bps"]),
        "worst_in_time": float(1 - (mean["late"] / mean["packets"]).max()),
    }


def _sweep(preset, modem, name):
    """Up the loads until two in a row fail, then by bisection to the exact capacity."""
    points, near_w = [], {}
    for users in LOADS[preset]:
        points.append(_point(preset, modem, name, users, near_w))
        if [point["satisfied"] < SATISFIED_SHARE for point in points[-2:]] == [True, True]:
            break
    while True:
        capacity = _capacity(points)
        failing = min(p["users"] for p in points if p["users"] > capacity)
        if failing == capacity + 1:
            return points
        points.append(_point(preset, modem, name, (capacity + failing) // 2, near_w))


def _overload_users(points):
    return math.ceil(OVERLOAD_FACTOR * _capacity(points))


def _add_compared_loads(results):
    """Measure /schedule at each rival's capacity, and in overload."""
    cases = []
    for cell, sweeps in results.items():
        loads = {*map(_capacity, sweeps.values()), _overload_users(sweeps["schedule"])}
        loads -= {0, *(point["users"] for point in sweeps["schedule"])}
        cases += [(*cell, "schedule", users, {}) for users in loads]
    for case, point in zip(cases, on_all_cores(_point, cases), strict=True):
        results[case[:2]]["schedule"].append(point)
    for sweeps in results.values():
        for points in sweeps.values():
            points.sort(key=lambda point: point["users"])


def _capacity(points):
    return max((p["users"] for p in points if p["satisfied"] >= SATISFIED_SHARE), default=0)


def _at(points, users):
    return next(point for point in points if point["users"] >= users)


def _rows(preset, modem, sweeps):
    ours = sweeps["schedule"]
    for name, points in sweeps.items():
        capacity = _capacity(points)
        theirs, mine = (_at(sweep, capacity)["nj_per_bit"] for sweep in (points, ours))
        figures = [f"{theirs:.1f}", f"{mine:.1f}", f"{mine / theirs:.2f}"] if capacity else [""] * 3
        yield [f"`{preset}`{', modem' * modem}", SCHEDULERS[name].label, capacity, *figures]


def _overload_row(preset, modem, points):
    last = _at(points, _overload_users(points))
    peak_bps = max(point["in_time_bps"] for point in points)
    return [
        f"`{preset}`{', modem' * modem}",
        f"{last['users']} ({last['users'] / _capacity(points):.2f} x capacity)",
        f"{100 * last['worst_in_time']:.2f} %",
        f"{100 * last['in_time_bps'] / peak_bps:.0f} % of the peak",
    ]


def _draw(preset, results):
    with house_style():
        figure = new_figure(10, 6)
        for modem, (upper, lower) in zip(
            (False, True), figure.subplots(2, 2, sharex=True, sharey="row").T, strict=True
        ):
            for name, points in results[preset, modem].items():
                users, style = (
                    [p["users"] for p in points],
                    {"color": SCHEDULERS[name].colour, "marker": "."},
                )
                upper.plot(
                    users,
                    [100 * p["satisfied"] for p in points],
                    label=SCHEDULERS[name].label,
                    **style,
                )
                lower.semilogy(users, [p["nj_per_bit"] for p in points], **style)
            upper.axhline(100 * SATISFIED_SHARE, color="black", linestyle=":", linewidth=1)
            upper.set_title(
                f"{preset} preset, {'with an NR modem' if modem else 'at Shannon rates'}"
            )
            lower.set_xlabel("Users")
            lower.yaxis.set_major_formatter("{x:g}")
            if not modem:
                upper.set_ylabel("Satisfied users, %")
                lower.set_ylabel("Energy per carried bit, nJ")
                figure.legend(loc="outside lower center", ncols=len(NAMES))
        (OUT / f"capacity-{preset}.png").write_bytes(to_png(figure))


def run():
    cells = list(itertools.product(LOADS, (False, True)))
    # A reservation has no modem.
    cases = [
        (*cell, name) for cell in cells for name in NAMES if not (cell[1] and "reservation" in name)
    ]
    results = {cell: {} for cell in cells}
    for (preset, modem, name), points in zip(cases, on_all_cores(_sweep, cases), strict=True):
        results[preset, modem][name] = points
    _add_compared_loads(results)
    listed = [{"preset": p, "modem": m, "sweeps": sweeps} for (p, m), sweeps in results.items()]
    (OUT / "capacity.json").write_bytes(orjson.dumps(listed))
    for preset in LOADS:
        _draw(preset, results)
    header = [
        "Cell",
        "Scheduler",
        "Capacity",
        "nJ per bit there",
        "/schedule's at that load",
        "Ratio",
    ]
    capacities = markdown_table(
        header, [row for cell in cells for row in _rows(*cell, results[cell])]
    )
    header = ["Cell", "Users", "Voice, gaming and video in time (the worst)", "Bits in time"]
    overload = markdown_table(
        header, [_overload_row(*cell, results[cell]["schedule"]) for cell in cells]
    )
    return f"{capacities}\n\n{overload}"
