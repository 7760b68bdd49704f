"""A sweep's means and confidence intervals, against its first setting."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from service.errors import InvalidRequestError
from service.lab.emulator.result import Row
from service.lab.emulator.schedulers import colours, described
from service.lab.plots.style import in_units, label, new_figure, show_all


class Shown(NamedTuple):
    title: str
    unit: str = ""


UNIT_BY_SUFFIX = {"_w": "W", "_s": "s", "_hz": "Hz", "_bps": "bit/s", "_bits": "bit", "_db": "dB"}
SHOWN = {
    "amplifier_j_per_bit": Shown("energy per bit", "J"),
    "supply.mean_w": Shown("supply power", "W"),
    "supply.bs_w": Shown("base station's power", "W"),
    "supply.floor_w": Shown("floor", "W"),
    "download_bps": Shown("download throughput", "bit/s"),
    "download_p5_bps": Shown("download throughput, 5th percentile", "bit/s"),
    "violation_frames": Shown("frames that broke a rule"),
    "frame_s": Shown("frame length", "s"),
    "target_bler": Shown("target block error rate"),
}


def in_words(name: str) -> Shown:
    """Of a figure or a setting."""
    if delay := re.fullmatch(r"delays\.(.*)\.(median|p98)_s", name):
        measure = "median" if delay[2] == "median" else "98th percentile of"
        return Shown(f"{label(delay[1])}: {measure} delay", "s")
    suffix = "_" + name.rpartition("_")[2]
    unit = UNIT_BY_SUFFIX.get(suffix, "")
    words = re.sub("[._]", " ", name.removesuffix(suffix) if unit else name)
    return SHOWN.get(name, Shown(words, unit))


def setting_title(name: str) -> str:
    title, unit = in_words(name)
    return f"{title} ({unit})" if unit else title


def leading_figures(summary: Sequence[Row]) -> dict[str, Shown]:
    """Energy, satisfied users, downloads and delay; and broken rules, if there are any."""
    most: dict[str, float] = {}
    for row in summary:
        most[row["figure"]] = max(most.get(row["figure"], 0), row["mean"] or 0)
    delays = sorted((name for name in most if name.endswith(".median_s")), key=most.__getitem__)
    names = [
        "supply.mean_w" if "supply.mean_w" in most else "amplifier_j_per_bit",
        "satisfied_users",
        *["download_bps"] * bool(most.get("download_bps")),
        *delays[:1],
        *delays[1:][-1:],
        *["violation_frames"] * bool(most["violation_frames"]),
    ]
    return {name: in_words(name) for name in names if name in most}


def draw_sweep(summary: Sequence[Row], settings: Sequence[str], figures: Sequence[str]) -> Figure:
    """A column for each figure, and a row for each combination of the other settings."""
    for name in set(figures) - {row["figure"] for row in summary}:
        raise InvalidRequestError(f"no run has a figure {name}")
    x_name, others = settings[0] if settings else "scheduler", settings[1:]
    panels: dict[str, list[Row]] = {}
    for row in summary:
        words = (f"{setting_title(name)}: {label(str(row[name]))}" for name in others)
        panels.setdefault("\n".join(words), []).append(row)
    figure = new_figure(max(3.2 * len(figures), 6.4), 0.8 + min(2.6 * len(panels), 200))
    grid = figure.subplots(len(panels), len(figures), sharex=True, squeeze=False)
    palette = colours(row["scheduler"] for row in summary)
    for line, (title, rows) in zip(grid, panels.items(), strict=True):
        line[0].set_ylabel(title)
        for axes, name in zip(line, figures, strict=True):
            _draw_panel(
                axes, [row for row in rows if row["figure"] == name], summary, x_name, palette
            )
            if unit := in_words(name).unit:
                in_units(axes.yaxis, unit)
    for top, bottom, name in zip(grid[0], grid[-1], figures, strict=True):
        top.set_title(in_words(name).title)
        bottom.set_xlabel(setting_title(x_name))
    lines = {line.get_label(): line for axes in grid.flat for line in axes.containers}
    figure.legend(handles=list(lines.values()), loc="outside upper center", ncols=5)
    return figure


def _draw_panel(
    axes: Axes, rows: Sequence[Row], summary: Sequence[Row], x_name: str, palette: dict[str, str]
) -> None:
    values = list(dict.fromkeys(row[x_name] for row in summary))
    is_numeric = {type(value) for value in values} <= {int, float}
    x_of = {value: value if is_numeric else place for place, value in enumerate(values)}
    step = 0.012 * max(np.ptp(list(x_of.values())), 0 if is_numeric else 4)
    for place, (scheduler, colour) in enumerate(palette.items()):
        own = sorted(
            (r for r in rows if r["scheduler"] == scheduler), key=lambda r: x_of[r[x_name]]
        )
        x = np.array([x_of[row[x_name]] for row in own], float)
        mean, high = (np.array([row[name] for row in own], float) for name in ("mean", "high_95"))
        x += step * (place - (len(palette) - 1) / 2)  # Equal values then hide nothing.
        style, name = "o-" if is_numeric else "o", label(described(scheduler).label).lstrip("_")
        axes.errorbar(x, mean, high - mean, fmt=style, color=colour, label=name, ms=4, capsize=2)
    show_all(axes, "y", [row["mean"] for row in rows])
    if not is_numeric or len(values) <= 8:
        names = [f"{value:g}" if is_numeric else label(str(value)) for value in values]
        axes.set_xticks(list(x_of.values()), names, rotation=0 if is_numeric else 30)
