"""A picture of a standard cell's frame: slots by blocks, control, antennas, and who sleeps when."""

import collections

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from schemas.grants import GrantsRequest, GrantsResponse
from service.errors import InvalidRequestError
from service.lab.plots.colours import add_legend, distinct_colours
from service.lab.plots.panels import NODE_GREY
from service.lab.plots.sleeps import draw_sleeps
from service.lab.plots.slot_grid import BAR_WIDTH, Colours, SlotAxis, draw_direction
from service.lab.plots.style import new_figure
from service.lab.text import si
from service.model.problem import DIRECTIONS

LONGEST_OVERHANG_SLOTS = 256  # Twice the longest offset from a DCI to its data or feedback.


def check_fit(request: GrantsRequest, answer: GrantsResponse) -> None:
    carrier = request.carrier
    if [s.id for s in answer.services] != [s.id for s in request.services]:
        raise InvalidRequestError("its services differ")
    if not {grant.user for grant in answer.grants} <= {user.id for user in request.users}:
        raise InvalidRequestError("its users differ")
    stop = len(carrier.slots) + LONGEST_OVERHANG_SLOTS * (carrier.control is not None)
    for grant in answer.grants:
        is_within = 0 <= grant.first_block <= carrier.resource_blocks - grant.blocks
        slots = grant.slot, grant.control_slot or 0, grant.feedback_slot or 0
        if not (is_within and 0 <= min(slots) <= max(slots) < stop):
            raise InvalidRequestError("it uses a slot or a block that the carrier lacks")


def draw_grants(request: GrantsRequest, answer: GrantsResponse) -> Figure:
    users, supply = [user.id for user in request.users], request.supply
    colours = dict(zip(users, distinct_colours(len(users)).tolist(), strict=True))
    heights = dict.fromkeys(DIRECTIONS, 3.0)
    heights |= {"control": 1.5} if request.carrier.control else {}
    heights |= {"antennas": 1.0} if supply and supply.bs and supply.bs.antennas else {}
    heights |= {"asleep": 2.0} if supply else {}
    figure = new_figure(11, 1.2 * sum(heights.values()) + 0.4 * (len(heights) > 3))
    rows = figure.subplots(len(heights), height_ratios=list(heights.values()))
    panels, axis = dict(zip(heights, rows, strict=True)), _slot_axis(request, answer)
    for direction in DIRECTIONS:
        draw_direction(panels[direction], axis, direction, request, answer, colours)
    if "control" in panels:
        _draw_control(panels["control"], axis, request, answer, colours)
    if "antennas" in panels:
        _draw_antennas(panels["antennas"], axis, answer)
    if supply:
        sleeps, shown_s = (request.asleep or (), answer.sleep or ()), axis.slots * axis.slot_s
        draw_sleeps(panels["asleep"], shown_s, users, request.relays, *sleeps)
    if users:
        add_legend(figure, "User", users)
    figure.suptitle(_headline(len(request.carrier.slots) * axis.slot_s, answer))
    return figure


def _slot_axis(request: GrantsRequest, answer: GrantsResponse) -> SlotAxis:
    """It goes on to the last slot that is promised."""
    carrier, first = request.carrier, request.carrier.first_slot or 0
    used = [max(grant.slot, grant.feedback_slot or 0) for grant in answer.grants]
    used += [booking.slot - first for booking in request.booked or ()]
    overhang = max(used, default=0) + 1 - len(carrier.slots)
    return SlotAxis(carrier, len(carrier.slots) + min(max(overhang, 0), LONGEST_OVERHANG_SLOTS))


def _headline(frame_s: float, answer: GrantsResponse) -> str:
    bits = sum(service.downlink_bits + service.uplink_bits for service in answer.services)
    text = f"One frame of {si(frame_s, 's')} sends {si(bits, 'bit', 3)}"
    text += f" and draws {si(answer.supply_j.total, 'J', 3)}" if answer.supply_j else ""
    return text + (f"; {len(answer.unserved)} flow(s) unserved" if answer.unserved else "")


def _draw_control(
    axes: Axes, axis: SlotAxis, request: GrantsRequest, answer: GrantsResponse, colours: Colours
) -> None:
    """Each slot's DCIs are stacked from the bottom, with its users' feedback above them."""
    height: collections.Counter[int] = collections.Counter()
    for grant in answer.grants:
        if (slot := grant.control_slot) is not None:
            level, colour = grant.aggregation_level or 1, colours[grant.user]
            axes.bar(slot, level, BAR_WIDTH, height[slot], color=colour, edgecolor="white")
            height[slot] += level
    feedback = {(g.feedback_slot, g.user) for g in answer.grants if g.feedback_slot is not None}
    feedback |= {(slot, booking.user) for slot, booking in axis.booked(request, "feedback")}
    for slot, user in sorted(feedback):
        axes.plot(slot, height[slot] + 0.5, "o", color=colours.get(user, NODE_GREY))
        height[slot] += 1
    axes.set(ylim=(0, max([2, *height.values()])), ylabel="Count")
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.set_title("Control (bar: the elements of a DCI; dot: a user's feedback)", loc="left")
    axis.mark(axes)


def _draw_antennas(axes: Axes, axis: SlotAxis, answer: GrantsResponse) -> None:
    shares = {working.slot: working.antenna_share for working in answer.slots or ()}
    axes.bar(list(shares), list(shares.values()), BAR_WIDTH, color=NODE_GREY)
    axes.set(ylim=(0, 1), yticks=(0, 0.5, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("Antennas in use", loc="left")
    axis.mark(axes)
