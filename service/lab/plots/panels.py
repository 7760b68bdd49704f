"""The panels that pictures of allocations and of schedules share."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from service.lab.plots.style import in_units, label
from service.model.problem import Allocation, Problem
from service.numerics.arrays import Floats

MOST_NAMES = 48  # Along one axis.
MOST_LEVEL_CHARACTERS = 90  # Longer rows of names are slanted.
NODE_GREY = "#55677a"


def along_the_band(axes: Axes, subcarriers: int) -> None:
    axes.set(xlim=(-0.5, subcarriers - 0.5), xlabel="Subcarrier (index)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def along_names(axes: Axes, names: Sequence[str]) -> None:
    step = math.ceil(len(names) / MOST_NAMES)
    texts = [label(name) for name in names[::step]]
    axes.set_xticks(range(0, len(names), step), texts)
    if len(texts) * max(map(len, texts)) > MOST_LEVEL_CHARACTERS:
        slant = 35 if len(texts) <= MOST_NAMES / 2 else 60
        axes.set_xticklabels(texts, rotation=slant, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(axis="x", visible=False)


def logarithmic_height(axes: Axes, values: Floats, unit: str, headroom: float = 1.6) -> None:
    """Fit the axis to the positive, finite values."""
    shown = values[(values > 0) & (values < math.inf)]
    low, high = (shown.min(), shown.max()) if len(shown) else (1.0, 1.0)
    axes.set_ylim(low / 3, high * headroom)
    axes.set_yscale("log")
    in_units(axes.yaxis, unit)


def draw_relays(axes: Axes, problem: Problem, allocation: Allocation, row_colours: Floats) -> None:
    relays, subcarriers = problem.bs_gain.shape
    axes.bar(allocation.subcarrier, 0.8, 1.0, allocation.relay - 0.4, color=row_colours)
    axes.set(ylim=(-0.5, relays - 0.5), ylabel="Relay (index)")
    axes.set_title("Relay chosen", loc="left")
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    along_the_band(axes, subcarriers)


def draw_nodes(axes: Axes, problem: Problem, power_w: Floats) -> None:
    """On a logarithmic axis, since caps can lie decades above the powers."""
    caps_w = problem.max_power_w
    capped = np.flatnonzero(caps_w < math.inf)
    axes.bar(range(len(power_w)), power_w, color=NODE_GREY)
    axes.hlines(caps_w[capped], capped - 0.45, capped + 0.45, "black")
    axes.set_title("Power by node" + (" (black line: its cap)" if len(capped) else ""), loc="left")
    axes.set_ylabel("Transmit power")
    logarithmic_height(axes, np.append(power_w, caps_w), "W")
    along_names(axes, [node.name.removeprefix("the ") for node in problem.nodes])
