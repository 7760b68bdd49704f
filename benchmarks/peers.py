"""Power above the bound against time: `certified`, `mtwf`, pymoo's GA and SCIP, side by side."""

import math

import numpy as np

from benchmarks.pymoo_peer import pymoo_progress
from benchmarks.scip_peer import scip_progress
from benchmarks.support import allocate, markdown_table, percent, problem_of
from benchmarks.workloads import Size, make_request
from service.lab.plots.style import house_style, in_units, new_figure

TIME_LIMIT_S = 20.0
CASES = [(Size(64, 6, 4), 2), *((Size(273, 8, 8), load) for load in (0.1, 0.5, 2, 6))]
MTWF_GENERATIONS = (0, 10, 30, 100, 200, 1000, 3000, 10_000)
PICTURE = "out/bench/peers.png"


def run():
    rows, curves = [], {}
    for size, load in CASES:
        request = make_request(size, load)
        answers = [allocate(request) for _ in range(9)]
        ours_s, ours_w = (
            np.median([a["solve_time_s"] for a in answers]),
            answers[0]["total_power_w"],
        )
        bound_w, problem = answers[0]["lower_bound_w"], problem_of(request)
        papers = [allocate(request, algorithm="mtwf", generations=n) for n in MTWF_GENERATIONS]
        by_scip, has_crashed = scip_progress(problem, 100 * ours_w, TIME_LIMIT_S)
        progress = {
            "mtwf": [(answer["solve_time_s"], answer["total_power_w"]) for answer in papers],
            "pymoo": pymoo_progress(problem, TIME_LIMIT_S),
            "SCIP": by_scip,
        }
        label = f"{size}, {load:g} bit/s/Hz"
        ours = f"{percent(ours_w / bound_w - 1)} in {1e3 * ours_s:.1f} ms"
        rows.append([label, ours, *(_cell(p, ours_s, ours_w, bound_w) for p in progress.values())])
        rows[-1][-1] += " (crashed)" * has_crashed
        curves[label] = {
            name: np.array(points).reshape(-1, 2) * [1, 100 / bound_w] - [0, 100]
            for name, points in ({"certified": [(ours_s, ours_w)]} | progress).items()
        }
    _draw({label: curve for label, curve in curves.items() if "0.5" not in label})
    return markdown_table(["Problem", "`certified`", "`mtwf`", "pymoo", "SCIP"], rows)


def _cell(progress, ours_s, ours_w, bound_w):
    if not progress:
        return f"no allocation in {TIME_LIMIT_S:.0f} s"
    level_s = min((time_s for time_s, power_w in progress if power_w <= ours_w), default=math.inf)
    if level_s < math.inf:
        return f"level in {level_s:.3g} s ({level_s / ours_s:,.0f} x)"
    best_w = min(power_w for _, power_w in progress)
    return f"{percent(best_w / bound_w - 1)} in {progress[-1][0]:.0f} s"


def _draw(curves):
    with house_style():
        figure = new_figure(9, 6)
        panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
        for axes, (label, progress) in zip(panels, curves.items(), strict=True):
            for style, (name, points) in zip(
                ("C3D", "C0o-", "C2-", "C1s-"), progress.items(), strict=True
            ):
                size = 7 if name == "certified" else 3
                axes.loglog(*points.T, style, label=name, ms=size, drawstyle="steps-post")
            axes.set_title(label + ("" if len(progress["SCIP"]) else " (SCIP: no allocation)"))
        for axes in panels:
            in_units(axes.xaxis, "s")
            axes.yaxis.set_major_formatter("{x:g} %")
        figure.supxlabel("Time in the solver")
        figure.supylabel("Power above the proved bound")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.savefig(PICTURE)
