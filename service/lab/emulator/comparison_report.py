"""A comparison of schedulers as one HTML page."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from service.lab.emulator.closed_loop import LATE_SHARE_ALLOWED, Outcome
from service.lab.emulator.comparison_text import TERMS, conclusion, summary_table, unserved_table
from service.lab.emulator.page import definitions, html_table, image, page
from service.lab.emulator.schedulers import SCHEDULERS
from service.lab.plots.style import house_style, in_units, new_figure
from service.text import si

MOST_POINTS = 150  # Over time; longer runs are averaged down to this.


def comparison_html(
    outcomes: Sequence[Outcome],
    settings: Mapping[str, str],
    user_names: Sequence[str],
    frame_s: float,
) -> str:
    with house_style():
        totals = image(_draw_totals(outcomes), "Energy per bit and late packets, by scheduler")
        course = image(_draw_course(outcomes, frame_s), "Waiting bits and power over time")
    header, rows = summary_table(outcomes)
    sections = [
        definitions(settings),
        totals,
        html_table(header, rows),
        f"<h2>Over time</h2>{course}",
    ]
    for outcome in outcomes:
        if outcome.scheduler == "schedule" and outcome.satisfied_users < outcome.users:
            sections += [
                "<h2>Not satisfied by /schedule</h2>",
                html_table(*unserved_table(outcome, user_names)),
            ]
    described = [SCHEDULERS[outcome.scheduler] for outcome in outcomes]
    terms = {name: text for name, text in TERMS.items() if name in header}
    sections += ["<h2>Terms</h2>", definitions({d.label: d.summary for d in described} | terms)]
    return page(conclusion(outcomes), sections)


def _draw_totals(outcomes: Sequence[Outcome]) -> Figure:
    figure = new_figure(10, 1.3 + 0.4 * len(outcomes))
    energy, late = figure.subplots(1, 2, sharey=True)
    labels, colours, _ = zip(*(SCHEDULERS[o.scheduler] for o in outcomes), strict=True)
    joules = [outcome.energy_j_per_bit or 0 for outcome in outcomes]
    energy.bar_label(
        energy.barh(labels, joules, color=colours), [si(j, "J", 3) for j in joules], padding=3
    )
    energy.set(title="Energy per carried bit", xlim=(0, 1.2 * max(joules) or 1))
    energy.invert_yaxis()
    in_units(energy.xaxis, "J")
    for row, outcome in enumerate(outcomes):
        worst = np.zeros(outcome.users)
        for flow in outcome.flows:
            worst[flow.user] = max(worst[flow.user], 100 * flow.late_packets / max(flow.packets, 1))
        spread = np.linspace(-0.3, 0.3, len(worst) + 2)[1:-1]
        late.plot(worst, row + spread, "o", ms=4, color=colours[row], alpha=0.7, clip_on=False)
    late.axvline(100 * LATE_SHARE_ALLOWED, color="black", linewidth=0.8, linestyle="--")
    late.set_xscale("symlog", linthresh=2)
    late.set_xticks([0, 1, 2, 5, 10, 30, 100], ["0", "1", "2", "5", "10", "30", "100 %"])
    late.set(
        title="Late packets of each user's worst flow (satisfied: up to 2 %)", xlim=(-0.1, 100)
    )
    return figure


def _draw_course(outcomes: Sequence[Outcome], frame_s: float) -> Figure:
    figure = new_figure(10, 5)
    queues, power = figure.subplots(2, 1, sharex=True)
    frames = len(outcomes[0].frame_power_w)
    starts = np.arange(0, frames, -(-frames // MOST_POINTS))
    lengths = np.diff(starts, append=frames)
    for outcome in outcomes:
        label, colour, _ = SCHEDULERS[outcome.scheduler]
        for axes, values in ((queues, outcome.frame_waiting_bits), (power, outcome.frame_power_w)):
            means = np.add.reduceat(values, starts) / lengths
            is_ours = outcome.scheduler == "schedule"
            axes.plot(
                starts * frame_s,
                means,
                color=colour,
                label=label,
                lw=1 + is_ours,
                zorder=2 + is_ours,
            )
    queues.set(ylabel="Waiting in all queues", ylim=(0, None))
    power.set(ylabel="Total power", xlabel="Emulated time (s)", ylim=(0, None))
    in_units(queues.yaxis, "bit")
    in_units(power.yaxis, "W")
    figure.legend(handles=list(power.lines), loc="outside upper center", ncols=6)
    return figure
