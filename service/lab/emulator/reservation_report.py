"""Emulated runs as one HTML page that needs no other file."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from service.lab.emulator.page import cells, definitions, image, page
from service.lab.emulator.reservation_run import RunReport
from service.lab.emulator.reservation_text import (
    HEADER,
    KEY,
    conclusion,
    flow_cells,
    short_run_warning,
    totals,
)
from service.lab.plots.style import house_style, in_units, label, new_figure
from service.text import printable


def report_html(runs: Sequence[RunReport], settings: Mapping[str, str], frame_s: float) -> str:
    with house_style():
        delays = image(_draw_delays(runs), "Measured, predicted and target delay of each flow")
        loop = image(_draw_loop(runs, frame_s), "Power over time, and the latency of requests")
    return page(
        conclusion(runs),
        [
            definitions(settings),
            f"<h2>Delays</h2>{delays}<p>{escape(KEY)}</p>",
            *map(_run_section, runs),
            f"<h2>The control loop</h2>{loop}",
        ],
    )


def _run_section(run: RunReport) -> str:
    rows = [f"<tr>{cells('th', HEADER)}</tr>"]
    for flow in run.flows:
        mark = ' class="missed"' if flow.verdict == "MISSED" else ""
        rows.append(f"<tr{mark}>{cells('td', flow_cells(flow))}</tr>")
    warning = short_run_warning(run)
    return (
        f"<h2>Rates sized by {escape(run.queue_model)}</h2>"
        + (f'<p class="warning">Warning: {escape(printable(warning))}.</p>' if warning else "")
        + f"<div><table>{''.join(rows)}</table></div>{definitions(totals(run))}"
    )


def _draw_delays(runs: Sequence[RunReport]) -> Figure:
    flows = runs[0].flows
    figure = new_figure(10, min(1.8 + 0.36 * len(flows), 60))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, measure, percentile in zip(panels, ("mean", "p98"), (None, 98), strict=True):
        for number, run in enumerate(runs):
            colour, lift = f"C{number}", 0.3 * (number - (len(runs) - 1) / 2)
            for row, flow in enumerate(run.flows):
                if estimate := getattr(flow, measure):
                    axes.plot([estimate.low_s, estimate.high_s], [row + lift] * 2, colour)
                    name = f"measured, {run.queue_model}"
                    axes.plot(estimate.value_s, row + lift, colour + "o", ms=4, label=name)
                if predicted_s := getattr(flow, f"predicted_{measure}_s"):
                    axes.plot(predicted_s, row + lift, "kx", ms=6, mew=0.8, label="predicted")
                if flow.target_delay_s and flow.target_percentile == percentile:
                    span = [flow.target_delay_s] * 2, [row - 0.42, row + 0.42]
                    axes.plot(*span, color="crimson", zorder=1, label="target")
        axes.set_xlabel("Mean delay" if percentile is None else "98th percentile of the delay")
        if axes.lines:
            axes.set_xscale("log")
        in_units(axes.xaxis, "s")
    panels[0].set_yticks(range(len(flows)), [f"{label(f.service)} {f.direction}" for f in flows])
    panels[0].invert_yaxis()
    lines = {line.get_label(): line for axes in panels for line in axes.lines}
    names = sorted(name for name in lines if not name.startswith("_"))
    figure.legend([lines[name] for name in names], names, loc="outside upper center", ncols=4)
    return figure


def _draw_loop(runs: Sequence[RunReport], frame_s: float) -> Figure:
    figure = new_figure(10, 3.4)
    power, latency = figure.subplots(1, 2, width_ratios=[2, 1])
    for run in runs:
        time_s = frame_s * np.arange(len(run.frame_power_w))
        power.plot(time_s, run.frame_power_w, linewidth=0.8, label=run.queue_model)
        latency.ecdf(run.latency_s)
    power.set(xlabel="Emulated time (s)", ylabel="Total power", ylim=(0, None))
    latency.set(xlabel="Latency of /allocate", ylabel="Share of requests", xscale="log")
    in_units(power.yaxis, "W")
    in_units(latency.xaxis, "s")
    latency.tick_params(axis="x", labelrotation=30)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
