"""A panel of one frame in time: when the nodes work, and who sleeps."""

from collections.abc import Sequence

import matplotlib
from matplotlib.axes import Axes

from schemas.supply import OrderedSleep, RunningSleep
from service.lab.plots.panels import NODE_GREY
from service.lab.plots.style import in_units, label
from service.lab.text import si

MOST_ROWS = 40  # Beyond these, only some are named.
ASLEEP_COLOURS = matplotlib.colormaps["Blues"]([0.25, 0.45, 0.6])  # By level; deeper ones repeat.

Stretch = tuple[float, float]  # A start and a length.


def draw_sleep(
    axes: Axes,
    frame_s: float,
    users: Sequence[str],
    work: Sequence[Sequence[Stretch]],
    sleeps: Sequence[RunningSleep | OrderedSleep],
) -> None:
    """`work` is by node: the base station, the users, then the relays."""
    relays = [f"relay {relay}" for relay in range(len(work) - 1 - len(users))]
    names, step = ["base station", *map(label, users), *relays], -(-len(work) // MOST_ROWS)
    for node, stretches in enumerate(work):
        axes.broken_barh(stretches, (node - 0.4, 0.8), color=NODE_GREY)
    for sleep in sleeps:
        node = _node(sleep, users)
        is_running = isinstance(sleep, RunningSleep)
        start_s = 0.0 if isinstance(sleep, RunningSleep) else sleep.start_s
        end_s = sleep.for_s if isinstance(sleep, RunningSleep) else start_s + sleep.duration_s
        colour = ASLEEP_COLOURS[min(sleep.level, len(ASLEEP_COLOURS) - 1)]
        axes.barh(
            node,
            end_s - start_s,
            0.8,
            start_s,
            color=colour,
            edgecolor="white",
            hatch="//" * is_running,
        )
        if step == 1:
            middle_s = (start_s + min(end_s, frame_s)) / 2
            text = f"level {sleep.level}, until {si(end_s, 's', 3)}"
            text = text if frame_s - start_s > 0.2 * frame_s < end_s - start_s else ""
            axes.text(middle_s, node, text, ha="center", va="center", fontsize=8)
    axes.set_yticks(range(0, len(names), step), names[::step], fontsize=9)
    axes.set(xlim=(0, frame_s), ylim=(len(names) - 0.5, -0.5), xlabel="Time in the frame")
    axes.set_title(
        "Work (dark), sleep (blue; hatched if ordered earlier) and idling (white)", loc="left"
    )
    axes.grid(axis="y", visible=False)
    in_units(axes.xaxis, "s")


def sleep_height_in(nodes: int) -> float:
    return 0.8 + 0.17 * min(nodes, MOST_ROWS)


def _node(sleep: RunningSleep | OrderedSleep, users: Sequence[str]) -> int:
    if sleep.node == "user":
        return 1 + (users.index(sleep.user) if sleep.user in users else 0)
    return 0 if sleep.relay is None else 1 + len(users) + sleep.relay
