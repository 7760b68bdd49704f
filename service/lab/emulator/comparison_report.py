"""A comparison of schedulers as one HTML page."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from service.lab.emulator.comparison_text import (
    COLUMNS,
    UNSATISFIED_HEADING,
    Comparison,
    causes_in,
    caveats,
    conclusion,
    summary_table,
    unsatisfied_table,
)
from service.lab.emulator.outcome import LATE_SHARE_ALLOWED, Outcome
from service.lab.emulator.page import definitions, html_table, image, page, paragraph
from service.lab.emulator.schedulers import OURS, described
from service.lab.emulator.supply_text import detail_tables
from service.lab.plots.style import house_style, in_units, new_figure
from service.lab.text import si

MOST_POINTS = 150  # Over time; longer runs are averaged down to this.
TOTALS_KEY = (
    "Every scheduler gets the same packets and channels. Each dot is a user, at the late share of "
    "its worst flow; up to the dashed line, it is satisfied."
)
COURSE_KEY = (
    "A long queue is no fault while its packets are in time: sending slowly takes less energy."
)


def comparison_html(comparison: Comparison, settings: Mapping[str, str]) -> str:
    outcomes = comparison.outcomes
    with house_style():
        totals = image(_draw_totals(outcomes), "Energy and late packets, by scheduler")
        course = _draw_course(outcomes, comparison.frame_s)
        over_time = image(course, "Waiting bits and power over time")
    header, rows = summary_table(outcomes)
    sections = [
        definitions(settings),
        "<h2>Energy and late packets</h2>",
        totals,
        paragraph(TOTALS_KEY),
        html_table(header, rows, text_columns=1),
        *(paragraph(caveat, "warning") for caveat in caveats(comparison)),
    ]
    for heading, (cells, text_columns) in detail_tables(outcomes).items():
        sections += [f"<h2>{heading}</h2>", html_table(*cells, text_columns=text_columns)]
    user_header, user_rows = unsatisfied_table(comparison)
    if user_rows:
        sections += [
            f"<h2>{UNSATISFIED_HEADING}</h2>",
            html_table(user_header, user_rows, text_columns=len(user_header) - 1),
            definitions(causes_in(user_rows)),
        ]
    schedulers = [described(outcome.scheduler) for outcome in outcomes]
    sections += [
        "<h2>Queues and power over time</h2>",
        over_time,
        paragraph(COURSE_KEY),
        "<h2>Schedulers</h2>",
        definitions({scheduler.label: scheduler.summary for scheduler in schedulers}),
        "<h2>Terms</h2>",
        definitions({name: text for name, text in COLUMNS.items() if name in header}),
    ]
    return page(conclusion(outcomes), sections)


def _draw_totals(outcomes: Sequence[Outcome]) -> Figure:
    figure = new_figure(10, 1.3 + 0.45 * len(outcomes))
    energy, late = figure.subplots(1, 2, sharey=True)
    labels, colours, _ = zip(*(described(o.scheduler) for o in outcomes), strict=True)
    title, unit = ("Supply power", "W") if outcomes[0].supply else ("Energy per carried bit", "J")
    costs = np.nan_to_num([outcome.cost for outcome in outcomes], posinf=0)
    bars = energy.barh(labels, costs, color=colours)
    energy.bar_label(bars, [si(cost, unit, 3) for cost in costs], padding=3)
    energy.set(title=title, xlim=(0, 1.2 * max(costs) or 1))
    energy.set_ylim(len(outcomes) - 0.4, -0.6)
    energy.locator_params(axis="x", nbins=5)
    in_units(energy.xaxis, unit)
    for row, outcome in enumerate(outcomes):
        worst = np.zeros(outcome.users)
        for flow in outcome.flows:
            worst[flow.user] = max(worst[flow.user], 100 * flow.late_packets / max(flow.packets, 1))
        spread = np.linspace(-0.3, 0.3, len(worst) + 2)[1:-1]
        late.plot(worst, row + spread, "o", ms=4, color=colours[row], alpha=0.7, clip_on=False)
    late.axvline(100 * LATE_SHARE_ALLOWED, color="black", linewidth=0.8, linestyle="--")
    late.set_xscale("symlog", linthresh=2)
    late.set_xticks([0, 1, 2, 5, 10, 30, 100], ["0", "1", "2", "5", "10", "30", "100 %"])
    late.set(title="Late packets, by user", xlim=(-0.1, 100))
    return figure


def _draw_course(outcomes: Sequence[Outcome], frame_s: float) -> Figure:
    figure = new_figure(10, 5)
    queues, power = figure.subplots(2, 1, sharex=True)
    frames = len(outcomes[0].frame_power_w)
    starts = np.arange(0, frames, -(-frames // MOST_POINTS))
    lengths = np.diff(starts, append=frames)
    for outcome in outcomes:
        label, colour, _ = described(outcome.scheduler)
        power_w = outcome.supply.frame_w if outcome.supply else outcome.frame_power_w
        for axes, values in ((queues, outcome.frame_waiting_bits), (power, power_w)):
            means = np.add.reduceat(values, starts) / lengths
            is_ours = outcome.scheduler in OURS
            axes.plot(
                starts * frame_s,
                means,
                color=colour,
                label=label,
                # Both reservations have the same queues; dashes let the other show through.
                linestyle="--" if outcome.scheduler == "silent-reservation" else "-",
                lw=1 + is_ours,
                zorder=2 + is_ours,
            )
    queues.set(ylabel="Waiting in all queues", ylim=(0, None))
    name = "Supply power" if outcomes[0].supply else "Total power"
    power.set(ylabel=name, xlabel="Emulated time (s)", ylim=(0, None))
    in_units(queues.yaxis, "bit")
    in_units(power.yaxis, "W")
    figure.align_ylabels()
    figure.legend(handles=list(power.lines), loc="outside upper center", ncols=6)
    return figure
