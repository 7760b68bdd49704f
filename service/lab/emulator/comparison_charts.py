"""The pictures of a comparison. Each needs `house_style`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from service.lab.emulator.outcome import LATE_SHARE_ALLOWED, Outcome
from service.lab.emulator.schedulers import OURS, colours, described
from service.lab.plots.style import in_units, label, new_figure, show_all
from service.lab.text import si

WIDTH_IN = 10
MOST_POINTS = 150  # Over time; longer runs are averaged down to this.
STRIP_FRAMES = 200  # More would be thinner than two dots each.
MOST_KINDS = 6


def draw_totals(outcomes: Sequence[Outcome]) -> Figure:
    figure = new_figure(WIDTH_IN, 1 + 0.4 * len(outcomes))
    energy, late = figure.subplots(1, 2, sharey=True)
    palette = _name_rows(energy, outcomes)
    title, unit = ("Supply power", "W") if outcomes[0].supply else ("Energy per carried bit", "J")
    costs = np.nan_to_num([outcome.cost for outcome in outcomes], posinf=0)
    # A bar that would flatten the others runs off the chart. Its figure is still written on it.
    end = min(costs.max(), 4 * np.median(costs), 12 * costs.min(initial=np.inf, where=costs > 0))
    energy.barh(range(len(costs)), costs, color=palette)
    for row, cost in enumerate(costs):
        text, is_cut = si(cost, unit, 3) if cost or unit == "W" else "no bits", cost > end > 0
        style = {"ha": "right", "color": "white"} if is_cut else {}
        x = 1.2 * end if is_cut else cost
        energy.text(x, row, f" {text}{' →' * int(is_cut)} ", style, va="center")
    energy.set(title=title, xlim=(0, 1.2 * (end or costs.max()) or 1))
    energy.locator_params(axis="x", nbins=5)
    in_units(energy.xaxis, unit)
    for row, outcome in enumerate(outcomes):
        worst = np.zeros(outcome.users)
        for flow in outcome.flows:
            worst[flow.user] = max(worst[flow.user], 100 * flow.late_packets / max(flow.packets, 1))
        spread = np.linspace(-0.35, 0.35, len(worst) + 2)[1:-1]
        late.plot(worst, row + spread, "o", ms=4, color=palette[row], alpha=0.7, clip_on=False)
    counts = [f"{outcome.satisfied_users} of {outcome.users}" for outcome in outcomes]
    late.secondary_yaxis("right").set_yticks(range(len(counts)), counts)
    late.axvline(100 * LATE_SHARE_ALLOWED, color="black", linewidth=0.8, linestyle="--")
    late.set_xscale("symlog", linthresh=2)
    late.set_xticks([0, 1, 2, 5, 10, 30, 100], ["0", "1", "2", "5", "10", "30", "100 %"])
    late.set(title="Late packets by user, and satisfied users", xlim=(-0.1, 100))
    return figure


def draw_delays(outcomes: Sequence[Outcome]) -> Figure | None:
    kinds = list(dict.fromkeys(kind for outcome in outcomes for kind in outcome.delays))
    if not 0 < len(kinds) <= MOST_KINDS:
        return None
    figure = new_figure(WIDTH_IN, 1 + 0.28 * len(outcomes))
    panels = figure.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    palette = _name_rows(panels[0], outcomes)
    for axes, kind in zip(panels, kinds, strict=True):
        delays = {row: o.delays[kind] for row, o in enumerate(outcomes) if kind in o.delays}
        ends_ms = [1e3 * s for d in delays.values() for s in (d.median_s, d.p98_s) if s]
        late_ms = 1.15 * max(ends_ms, default=1)
        for row, delay in delays.items():
            span_ms = [1e3 * s if s else late_ms for s in (delay.median_s, delay.p98_s)]
            axes.plot(span_ms, [row, row], color=palette[row])
            axes.plot(span_ms[0], row, "o" if delay.median_s else "x", color=palette[row])
            axes.plot(span_ms[1], row, "|" if delay.p98_s else "x", color=palette[row], ms=8)
        axes.set(title=f"{label(kind)}: delay, ms", xlim=(0, 1.05 * late_ms))
    return figure


def draw_awake(
    outcomes: Sequence[Outcome], frame_s: float, carriers: Sequence[str]
) -> Figure | None:
    """The end of the run, when the schedulers have settled."""
    strips = [(o, np.array(o.supply.frame_awake_share)) for o in outcomes if o.supply]
    if not strips:
        return None
    nodes, frames = strips[0][1].shape
    first, palette = max(frames - STRIP_FRAMES, 0), colours(o.scheduler for o in outcomes)
    figure = new_figure(WIDTH_IN, 0.5 + len(strips) * (0.35 + 0.115 * min(max(nodes, 3), 24)))
    panels = figure.subplots(len(strips), sharex=True, squeeze=False)[:, 0]
    names = [*map(label, carriers)] or [
        "base station",
        *(f"relay {relay}" for relay in range(nodes - 1)),
    ]
    for axes, (outcome, awake) in zip(panels, strips, strict=True):
        shades = LinearSegmentedColormap.from_list("", ["#f6f7f9", palette[outcome.scheduler]])
        extent = first * frame_s, frames * frame_s, nodes - 0.5, -0.5
        axes.imshow(
            awake[:, first:],
            shades,
            vmin=0,
            vmax=1,
            aspect="auto",
            extent=extent,
            interpolation="none",
        )
        axes.hlines(np.arange(nodes - 1) + 0.5, *extent[:2], color="white", linewidth=1)
        every = -(-nodes // 24)
        axes.set_yticks(range(0, nodes, every), names[::every], fontsize=7)
        axes.set_title(_label(outcome), loc="left", fontsize=10, pad=3)
        axes.grid(visible=False)
    panels[-1].set_xlabel("Emulated time (s)")
    return figure


def draw_course(outcomes: Sequence[Outcome], frame_s: float) -> Figure:
    figure = new_figure(WIDTH_IN, 5)
    queues, power = figure.subplots(2, 1, sharex=True)
    frames, palette = len(outcomes[0].frame_power_w), colours(o.scheduler for o in outcomes)
    # In whole numbers of 6 frames where there are enough, so that cycles of sleep average out.
    starts = np.arange(0, frames, 6 * -(-frames // (6 * MOST_POINTS)) if frames > 60 else 1)
    lengths = np.diff(starts, append=frames)
    for outcome in outcomes:
        amplifiers_w = np.array(outcome.frame_power_w)
        amplifiers_w *= outcome.amplifier_w / (outcome.mean_power_w or 1)
        power_w = outcome.supply.frame_w if outcome.supply else amplifiers_w
        for axes, values in ((queues, outcome.frame_waiting_bits), (power, power_w)):
            is_ours = outcome.scheduler in OURS
            axes.plot(
                starts * frame_s,
                np.add.reduceat(values, starts) / lengths,
                color=palette[outcome.scheduler],
                label=_label(outcome).lstrip("_"),
                # Both reservations have the same queues; dashes let the other show through.
                linestyle="--" if outcome.scheduler == "silent-reservation" else "-",
                lw=1 + is_ours,
                zorder=2 + is_ours,
            )
    queues.set_ylabel("Waiting in all queues")
    power.set(ylabel="Supply" if outcomes[0].supply else "Amplifiers", xlabel="Emulated time (s)")
    for axes, unit in ((queues, "bit"), (power, "W")):
        show_all(axes, "y", [np.max(line.get_ydata()) for line in axes.lines])
        in_units(axes.yaxis, unit)
    figure.align_ylabels()
    figure.legend(handles=list(power.lines), loc="outside upper center", ncols=5)
    return figure


def _name_rows(axes: Axes, outcomes: Sequence[Outcome]) -> list[str]:
    """Give each scheduler a row, from the top down, and return their colours."""
    axes.set_yticks(range(len(outcomes)), list(map(_label, outcomes)))
    axes.set_ylim(len(outcomes) - 0.4, -0.6)
    return list(colours(outcome.scheduler for outcome in outcomes).values())


def _label(outcome: Outcome) -> str:
    return label(described(outcome.scheduler).label)
