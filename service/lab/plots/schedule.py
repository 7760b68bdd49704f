"""A picture of one frame's schedule: powers, relays, the bits sent of those waiting, and caps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from schemas.responses import ScheduleResponse
from schemas.schedule import ScheduleRequest
from service.errors import InvalidRequestError
from service.lab.plots.colours import add_legend, distinct_colours
from service.lab.plots.panels import (
    MOST_NAMES,
    along_names,
    along_the_band,
    draw_nodes,
    draw_relays,
    logarithmic_height,
)
from service.lab.plots.sleeps import draw_sleeps
from service.lab.plots.style import new_figure
from service.lab.text import si
from service.model.evaluation import node_power_w
from service.model.problem import DIRECTIONS, Allocation, Problem
from service.numerics.arrays import Floats

POWER_TITLES = ("Downlink: the base station's power", "Uplink: the user's power")
WINDOW_COLOUR = "#ffe9a8"


def rows_by_user(cell: Problem, request: ScheduleRequest, answer: ScheduleResponse) -> Allocation:
    """The answer's subcarriers, each with its user as its `service`, if they fit the request."""
    place_of, rows = _user_places(request), answer.subcarriers
    relays, subcarriers = cell.bs_gain.shape
    if [s.id for s in answer.services] != [s.id for s in request.services]:
        raise InvalidRequestError("its services differ")
    if not {part.user for parts in (rows, answer.grants) for part in parts} <= place_of.keys():
        raise InvalidRequestError("its users differ")
    if not all(0 <= row.index < subcarriers and 0 <= row.relay < relays for row in rows):
        raise InvalidRequestError("it uses a subcarrier or a relay that the cell lacks")
    return Allocation(
        np.array([row.index for row in rows], np.int32),
        np.array([place_of[row.user] for row in rows], np.int32),
        np.array([row.relay for row in rows], np.int32),
        np.array([(r.bs_power_w, r.user_power_w, r.relay_power_w) for r in rows]).reshape(-1, 3),
    )


def draw_schedule(
    cell: Problem, rows: Allocation, request: ScheduleRequest, answer: ScheduleResponse
) -> Figure:
    users = [user.id for user in request.channels.users or ()] or ["the user"]
    colours = distinct_colours(len(users))
    heights = [2, 2, 1.8, 2, 2, 2, *([3] if request.supply else [])]
    figure = new_figure(11, sum(heights) + 0.2)
    panels = figure.subplots(len(heights), height_ratios=heights)
    *powers, relays, down, up, nodes = panels[:6]
    if request.supply:
        _draw_window(panels[6], cell, request, answer)
    for column, axes in enumerate(powers):
        axes.bar(rows.subcarrier, rows.power_w[:, column], 1.0, color=colours[rows.service])
        axes.set_title(POWER_TITLES[column], loc="left")
        logarithmic_height(axes, rows.power_w[:, :2], "W")
        along_the_band(axes, len(cell.noise_w))
    draw_relays(relays, cell, rows, colours[rows.service])
    for axes, direction in zip((down, up), DIRECTIONS, strict=True):
        _draw_queues(axes, direction, users, colours, request, answer)
    draw_nodes(nodes, cell, node_power_w(cell, rows.service, rows.relay, rows.power_w))
    add_legend(figure, "User", users)
    figure.suptitle(_headline(request.frame_s, answer))
    return figure


def _draw_window(
    axes: Axes, cell: Problem, request: ScheduleRequest, answer: ScheduleResponse
) -> None:
    users: list[str | None] = [user.id for user in request.channels.users or ()]
    sleeps = request.asleep or (), answer.sleep or ()
    draw_sleeps(axes, request.frame_s, users or [None], len(cell.bs_gain), *sleeps)
    if answer.subcarriers:
        start_s = answer.start_s or 0.0
        axes.axvspan(start_s, start_s + (answer.active_s or 0), color=WINDOW_COLOUR, zorder=0)
        window = f"the window of {si(answer.active_s, 's', 3)} in which all is sent"
        axes.set_title(f"Asleep (grey), and {window} (yellow)", loc="left")


def _user_places(request: ScheduleRequest) -> dict[str | None, int]:
    """A cell's only user need not be named."""
    places: dict[str | None, int] = {u.id: i for i, u in enumerate(request.channels.users or ())}
    return places if len(places) > 1 else places | {None: 0}


def _headline(frame_s: float, answer: ScheduleResponse) -> str:
    bits = sum(service.downlink_bits + service.uplink_bits for service in answer.services)
    text = f"One frame of {si(frame_s, 's')} sends {si(bits, 'bit', 3)}"
    text += f" with a total power of {si(answer.total_power_w, 'W')}"
    if answer.supply_j:
        text += f", and draws {si(answer.supply_j.total, 'J', 3)}"
    return text + (f"; {len(answer.unserved)} flow(s) unserved" if answer.unserved else "")


def _draw_queues(
    axes: Axes,
    direction: str,
    users: Sequence[str],
    colours: Floats,
    request: ScheduleRequest,
    answer: ScheduleResponse,
) -> None:
    place_of = _user_places(request)
    waiting_bits, sent_bits = np.zeros((2, len(users)))
    unserved = {flow.service for flow in answer.unserved if flow.direction == direction}
    marks = [""] * len(users)
    for service, sent in zip(request.services, answer.services, strict=True):
        user, queue = place_of[service.user], getattr(service, direction)
        waiting_bits[user] += sum(queue.bits) if queue else 0
        sent_bits[user] += getattr(sent, f"{direction}_bits")
        if service.id in unserved:
            marks[user] = "!"
    key = ["outline: waiting", *(["!: unserved"] if unserved else [])]
    coded = [g for g in answer.grants if g.direction == direction and g.mcs is not None]
    if coded and len(users) <= MOST_NAMES:
        key.append("number: MCS")
        for grant in coded:
            marks[place_of[grant.user]] += str(grant.mcs)
    axes.bar(range(len(users)), sent_bits, color=colours)
    outlines = axes.bar(range(len(users)), waiting_bits, fill=False, linewidth=0.7)
    axes.bar_label(outlines, marks, fontsize=9)
    axes.set_title(f"{direction.capitalize()}: bits sent ({'; '.join(key)})", loc="left")
    logarithmic_height(axes, np.append(waiting_bits, sent_bits), "bit", headroom=5)
    along_names(axes, users)
