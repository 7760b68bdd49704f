"""A site's day in words, tables and a picture."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from service.lab.day.hours import Hour
from service.lab.day.loads import clock_text
from service.lab.day.runs import HIGHEST_LOAD
from service.lab.emulator.schedulers import described
from service.lab.emulator.tuning import SATISFIED_SHARE
from service.lab.plots.style import label, new_figure
from service.lab.report import Part, Picture, Remark, Report, Table, Terms
from service.lab.text import si

Results = Mapping[str, Any]

MOST_PERIODS_SHOWN = 24
TERMS = {
    "load": "The share of the site's downlink blocks that proportional fair uses, with all "
    "carriers on.",
    "proportional fair": "The scheduler that stacks ship. It decides in every slot, on all "
    "antennas and all carriers, and idles between its transmissions but never sleeps.",
    "floor": "What the site draws with all carriers on, no traffic, and the best sleep that its "
    "signals allow. No scheduler moves it; only a shutdown does.",
    "downloads": "The mean user-perceived throughput: a download's bits over the time from its "
    "arrival to its delivery.",
    "sleep": "Saved by sleeping in place of idling, less the energy of going down and coming up.",
    "muting": "Saved by sending and receiving on fewer antennas.",
    "power": "The rest: less radiated power, and fewer slots at work. It is negative where muting "
    "takes more slots.",
    "shutdown": "What proportional fair would save on the carriers that stay on.",
}
PICTURE_KEY = "Where a stretch is shaded, a carrier is off."


def day_report(results: Results, hours: Sequence[Hour]) -> Report:
    baseline_kwh, saved_kwh = results["baseline_kwh_per_day"], results["saved_kwh_per_day"]
    savings = [
        [by, f"{kwh:.2f}", _percent(kwh / baseline_kwh, 1)]
        for by, kwh in [*saved_kwh.items(), ("all", sum(saved_kwh.values()))]
    ]
    rows = [
        [
            clock_text(hour.hour),
            ", ".join(hour.carriers_on),
            _percent(hour.load),
            *(f"{power_w:.0f} W" for power_w in (hour.supply_w, hour.baseline_w)),
            *(si(bps, "bit/s", 3) for bps in (hour.download_bps, hour.baseline_download_bps)),
            _percent(hour.throughput_loss),
        ]
        for hour in hours
    ]
    header = ["from", "carriers on", "load", "supply", "baseline's supply"]
    header += ["downloads", "baseline's downloads", "loss"]
    missed = {row for row, hour in enumerate(hours) if not hour.keeps_loss}
    fold = f"All {len(rows)} periods" * (len(rows) > MOST_PERIODS_SHOWN)
    parts: list[Part] = [
        *(Remark(caveat, "warning") for caveat in _caveats(results, hours)),
        Picture(
            "The day", lambda: _draw_day(hours), PICTURE_KEY * any(h.carriers_off for h in hours)
        ),
        Table("Where the saving comes from", ["by", "kWh a day", "of the baseline"], savings),
        Table(
            "Hour by hour, with proportional fair as the baseline", header, rows, 2, missed, fold
        ),
        Terms("The site", results["settings"]),
        Terms("Terms", TERMS),
    ]
    return Report("mtwf: a site's day", _conclusion(results, hours), parts)


def _conclusion(results: Results, hours: Sequence[Hour]) -> str:
    kwh, baseline_kwh = results["kwh_per_day"], results["baseline_kwh_per_day"]
    ours_bps, theirs_bps = results["download_bps"], results["baseline_download_bps"]
    return " ".join(
        [
            f"The site draws {kwh:.1f} kWh a day, against {baseline_kwh:.1f} under proportional "
            f"fair: {_change(kwh / baseline_kwh, 1)}. Downloads run at {si(ours_bps, 'bit/s', 3)} "
            f"against {si(theirs_bps, 'bit/s', 3)}: {_change(ours_bps / theirs_bps, 0)}. "
            f"With all carriers on, the floor is {results['floor_kwh_per_day']:.1f} kWh.",
            *(
                _shutdown(own, hours, results["max_throughput_loss"])
                for own in results["carriers"]
                if own["off_w"] is not None
            ),
        ]
    )


def _shutdown(carrier: Results, hours: Sequence[Hour], allowed: float) -> str:
    name, loss = carrier["name"], carrier["least_loss_when_off"]
    if spans := _spans(hours, [name not in hour.carriers_on for hour in hours]):
        return f"The carrier '{name}' can be off for {carrier['hours_off']:g} hours: {spans}."
    if loss is None:
        return f"The carrier '{name}' stays on: the others cannot carry its traffic."
    if loss <= allowed:
        return f"The carrier '{name}' stays on: without it, no setting saves within that loss."
    return (
        f"The carrier '{name}' stays on: even in the best hour, and under proportional fair, its "
        f"shutdown would cost {_percent(loss)} of the throughput."
    )


def _caveats(results: Results, hours: Sequence[Hour]) -> Iterator[str]:
    allowed, worst = results["max_throughput_loss"], max(hour.throughput_loss for hour in hours)
    if spans := _spans(hours, [not hour.keeps_loss for hour in hours]):
        yield (
            f"No setting keeps the loss of throughput within {_percent(allowed)} in {spans}. There "
            f"the least loss is taken, which is up to {_percent(worst)}. "
            "A shorter --frame-s loses less."
        )
    if spans := _spans(hours, [hour.satisfied_share < SATISFIED_SHARE for hour in hours]):
        yield f"Fewer than {_percent(SATISFIED_SHARE)} of the users are satisfied in {spans}."
    if spans := _spans(hours, [hour.breaks_rules for hour in hours]):
        yield f"Some answers broke a rule in {spans}; mtwf emulate shows which."
    if spans := _spans(hours, [hour.load > HIGHEST_LOAD for hour in hours]):
        yield f"The load in {spans} is above {_percent(HIGHEST_LOAD)}, and is taken as that."


def _spans(hours: Sequence[Hour], are_in: Sequence[bool]) -> str:
    runs = itertools.groupby(zip(are_in, hours, strict=True), lambda pair: pair[0])
    spans = [[hour for _, hour in run] for is_in, run in runs if is_in]
    if len(spans) > 1 and are_in[0] and are_in[-1]:  # It runs through midnight.
        spans = [*spans[1:-1], spans[-1] + spans[0]]
    ends = [(own[0].hour, (own[-1].hour + own[-1].duration_h) % 24 or 24) for own in spans]
    return ", ".join(f"{clock_text(start)}-{clock_text(end)}" for start, end in ends)


def _draw_day(hours: Sequence[Hour]) -> Figure:
    if hours[0].hour:  # The last period runs on past midnight.
        hours = [hours[-1], *hours]
    edges = [0, *(hour.hour for hour in hours[1:]), 24]
    figure = new_figure(8, 6)
    power, rate, load = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1.2])
    ours, fair = described("grants").colour, described("proportional-fair").colour
    for axes, name, scale, style in (
        (power, "baseline_w", 1, {"color": fair, "label": "proportional fair"}),
        (power, "supply_w", 1, {"color": ours, "label": "mtwf"}),
        (power, "floor_w", 1, {"color": "grey", "label": "floor", "linestyle": "--", "lw": 1}),
        (rate, "baseline_download_bps", 1e-6, {"color": fair}),
        (rate, "download_bps", 1e-6, {"color": ours}),
        (load, "load", 100, {"color": "#9aa5b1", "fill": True, "baseline": 0}),
    ):
        values = scale * np.array([getattr(hour, name) for hour in hours])
        axes.stairs(values, edges, **{"baseline": None, "lw": 2} | style)
    shades: dict[str, str] = {}
    for hour, start, end in zip(hours, edges, edges[1:], strict=False):
        if off := ", ".join(hour.carriers_off):
            name = "" if off in shades else f"{label(off).lstrip('_')} off"
            shade = shades.setdefault(off, f"C{1 + 3 * len(shades)}")
            power.axvspan(start, end, color=shade, alpha=0.15, lw=0, label=name)
    for axes, title in ((power, "Supply (W)"), (rate, "Downloads (Mbit/s)"), (load, "Load (%)")):
        axes.set(ylabel=title, ylim=(0, 1.05 * axes.get_ylim()[1]))
    load.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour")
    figure.align_ylabels()
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _change(ratio: float, digits: int) -> str:
    return f"{_percent(abs(1 - ratio), digits)} {'less' if ratio <= 1 else 'more'}"


def _percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:z.{digits}f} %"
