"""Emulated reservations, for the terminal and the page."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from service.lab.emulator.reservation_run import FlowReport, RunReport
from service.lab.emulator.reservation_text import (
    HEADER,
    KEY,
    TEXT_COLUMNS,
    conclusion,
    flow_cells,
    short_run_warning,
    totals,
)
from service.lab.plots.style import in_units, label, new_figure
from service.lab.report import Part, Picture, Remark, Report, Table, Terms
from service.lab.text import SENDING_SHARE

MOST_FLOWS_SHOWN = 24


def reservation_report(
    runs: Sequence[RunReport], settings: Mapping[str, str], frame_s: float
) -> Report:
    parts: list[Part] = [Terms("The run", settings), Picture("Delays", lambda: _draw_delays(runs))]
    for run in runs:
        rows, heading = [*map(flow_cells, run.flows)], f"Rates sized by {run.queue_model}"
        missed = {row for row, flow in enumerate(run.flows) if flow.verdict == "MISSED"}
        fold = f"All {len(rows)} flows" if len(rows) > MOST_FLOWS_SHOWN else ""
        parts += [Table(heading, HEADER, rows, TEXT_COLUMNS, missed, fold), Terms("", totals(run))]
        if warning := short_run_warning(run):
            parts.append(Remark(f"Warning: {warning}.", "warning"))
    parts += [Remark(KEY), Picture("The control loop", lambda: _draw_loop(runs, frame_s))]
    return Report("mtwf emulation", conclusion(runs), parts)


def _delay_over_target(flow: FlowReport) -> float:
    if flow.judged and flow.target_delay_s:
        return flow.judged.value_s / flow.target_delay_s
    return math.inf if flow.verdict == "MISSED" else 0.0


def _draw_delays(runs: Sequence[RunReport]) -> Figure:
    every = runs[0].flows
    worst_first = sorted(range(len(every)), key=lambda place: -_delay_over_target(every[place]))
    shown = sorted(worst_first[:MOST_FLOWS_SHOWN])
    flows = [every[place] for place in shown]
    figure = new_figure(10, 1.8 + 0.3 * len(flows))
    if len(flows) < len(every):
        figure.supxlabel(f"The {len(flows)} of {len(every)} flows that fare worst")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, measure, percentile in zip(panels, ("mean", "p98"), (None, 98), strict=True):
        for number, run in enumerate(runs):
            colour, lift = f"C{number}", 0.3 * (number - (len(runs) - 1) / 2)
            for row, flow in enumerate(run.flows[place] for place in shown):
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
        power.plot(
            time_s,
            SENDING_SHARE * np.array(run.frame_power_w),
            linewidth=0.8,
            label=run.queue_model,
        )
        latency.ecdf(run.latency_s)
    power.set(xlabel="Emulated time (s)", ylabel="Amplifiers", ylim=(0, None))
    latency.set(xlabel="Latency of /allocate", ylabel="Share of requests", xscale="log")
    in_units(power.yaxis, "W")
    in_units(latency.xaxis, "s")
    latency.tick_params(axis="x", labelrotation=30)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
