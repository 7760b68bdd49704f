"""A picture of a standard cell's frame: slots by blocks, and who sleeps when."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from schemas.grants import GrantsRequest, GrantsResponse, SlotGrant
from service.errors import InvalidRequestError
from service.lab.plots.colours import add_legend, distinct_colours
from service.lab.plots.sleeps import draw_sleeps
from service.lab.plots.style import new_figure
from service.lab.text import si
from service.model.problem import DIRECTIONS
from service.scheduling.standard.cell import NOT_OURS, Band, Carrier, bands

CLOSED_GREY = "#eeeeee"
MOST_LABELLED_SLOTS = 40
LEAST_LABELLED_SHARE = 0.05  # Of the carrier: a lower grant has no room for a line of text.


def check_fit(carrier: Carrier, request: GrantsRequest, answer: GrantsResponse) -> None:
    if [s.id for s in answer.services] != [s.id for s in request.services]:
        raise InvalidRequestError("its services differ")
    if not {grant.user for grant in answer.grants} <= {user.id for user in request.users}:
        raise InvalidRequestError("its users differ")
    for grant in answer.grants:
        is_within = 0 <= grant.first_block <= carrier.coding.blocks - grant.blocks
        if not (is_within and 0 <= grant.slot < len(carrier.slots)):
            raise InvalidRequestError("it uses a slot or a block that the carrier lacks")


def draw_grants(carrier: Carrier, request: GrantsRequest, answer: GrantsResponse) -> Figure:
    users = [user.id for user in request.users]
    colours = dict(zip(users, distinct_colours(len(users)).tolist(), strict=True))
    heights = [3, 3, 2] if request.supply else [3, 3]
    figure = new_figure(11, 1.2 * sum(heights))
    panels = figure.subplots(len(heights), height_ratios=heights)
    for axes, band, direction in zip(panels, bands(carrier), DIRECTIONS, strict=False):
        _draw_grid(axes, carrier, band)
        for grant in answer.grants:
            if grant.direction == direction:
                _draw_grant(axes, band, grant, colours[grant.user])
        key = "number: MCS; R: through that relay; hatched: a retransmission"
        axes.set_title(f"{direction.capitalize()} ({key})", loc="left")
    if request.supply:
        sleeps = request.asleep or (), answer.sleep or ()
        draw_sleeps(panels[2], carrier.frame_s, users, request.relays, *sleeps)
    if users:
        add_legend(figure, "User", users)
    figure.suptitle(_headline(carrier.frame_s, answer))
    return figure


def _headline(frame_s: float, answer: GrantsResponse) -> str:
    bits = sum(service.downlink_bits + service.uplink_bits for service in answer.services)
    text = f"One frame of {si(frame_s, 's')} sends {si(bits, 'bit', 3)}"
    text += f" and draws {si(answer.supply_j.total, 'J', 3)}" if answer.supply_j else ""
    return text + (f"; {len(answer.unserved)} flow(s) unserved" if answer.unserved else "")


def _draw_grid(axes: Axes, carrier: Carrier, band: Band) -> None:
    """What no grant may use is grey."""
    own = [(slot - 0.5, 1) for slot, kind in enumerate(band.slot_kind) if kind != NOT_OURS]
    axes.set_facecolor(CLOSED_GREY)
    for start, stop in band.runs.tolist():
        axes.broken_barh(own, (start, stop - start), facecolor="white", edgecolor=CLOSED_GREY)
    slots = len(carrier.slots)
    axes.set(
        xlim=(-0.5, slots - 0.5), ylim=(0, band.blocks), xlabel="Slot", ylabel="Resource block"
    )
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    if slots <= MOST_LABELLED_SLOTS:
        axes.set_xticks(range(slots), [f"{i}\n{letter}" for i, letter in enumerate(carrier.slots)])
    axes.grid(visible=False)


def _draw_grant(axes: Axes, band: Band, grant: SlotGrant, colour: list[float]) -> None:
    size, spans = band.group_blocks, [(grant.first_block, grant.blocks)]
    if grant.groups:
        spans = [(group * size, min(size, band.blocks - group * size)) for group in grant.groups]
    starts, heights = zip(*spans, strict=True)
    hatch = "//" if grant.retransmission else None
    axes.bar(grant.slot, heights, 0.94, starts, color=colour, edgecolor="white", hatch=hatch)
    if (
        len(band.slot_kind) <= MOST_LABELLED_SLOTS
        and heights[0] >= LEAST_LABELLED_SHARE * band.blocks
    ):
        text = f"{grant.mcs}" + ("" if grant.relay is None else f" R{grant.relay}")
        axes.text(
            grant.slot, starts[0] + heights[0] / 2, text, ha="center", va="center", fontsize=8
        )
