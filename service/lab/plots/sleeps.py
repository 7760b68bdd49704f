"""The panel that shows who sleeps when, from a frame's start."""

import math
from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes

from schemas.supply import OrderedSleep, RunningSleep
from service.errors import InvalidRequestError
from service.lab.plots.panels import NODE_GREY
from service.lab.plots.style import in_units, label
from service.lab.text import si

MOST_ROWS = 14  # That have a name and the end of their sleep written out.
CHARACTERS_ACROSS = 130  # Of the small text, in the whole width of the panel.


def draw_sleeps(
    axes: Axes,
    shown_s: float,
    users: Sequence[str | None],
    relays: int,
    running: Iterable[RunningSleep],
    ordered: Iterable[OrderedSleep],
) -> None:
    """`users` has None for the only user if it has no name."""
    names = ["base station", *(f"relay {relay}" for relay in range(relays))]
    names += [label(user or "the user") for user in users]
    rows: dict[tuple[str, int | str | None], int] = {("bs", None): 0, ("user", None): 1 + relays}
    rows |= {("relay", relay): 1 + relay for relay in range(relays)}
    rows |= {("user", user): 1 + relays + index for index, user in enumerate(users)}
    spans: list[tuple[RunningSleep | OrderedSleep, float, float]] = [
        (s, 0, s.for_s) for s in running
    ]
    spans += [(sleep, sleep.start_s, sleep.start_s + sleep.duration_s) for sleep in ordered]
    for sleep, start_s, end_s in spans:
        row = rows.get((sleep.node, sleep.relay if sleep.node == "relay" else sleep.user))
        if row is None:
            raise InvalidRequestError("the answer puts a node to sleep that the request lacks")
        edge_s = min(end_s, shown_s)
        axes.barh(row, edge_s - start_s, 0.85, start_s, color=NODE_GREY, edgecolor="white")
        room = CHARACTERS_ACROSS * (edge_s - start_s) / shown_s
        texts = f"level {sleep.level} until {si(end_s, 's', 3)} ", f"level {sleep.level} "
        if len(names) <= MOST_ROWS and (text := next((t for t in texts if len(t) <= room), "")):
            axes.text(edge_s, row, text, color="white", ha="right", va="center", size=8)
    step = math.ceil(len(names) / MOST_ROWS)
    axes.set_yticks(range(0, len(names), step), names[::step], size=8)
    axes.set(xlim=(0, shown_s), ylim=(len(names) - 0.5, -0.5), xlabel="Time")
    axes.set_title("Asleep", loc="left")
    axes.grid(axis="y", visible=False)
    in_units(axes.xaxis, "s")
