"""One direction of a standard cell's frame, as slots by resource blocks."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from schemas.carrier import Carrier
from schemas.grants import Booking, GrantsRequest, GrantsResponse, SlotGrant
from service.lab.plots.panels import NODE_GREY
from service.lab.plots.style import label

Colours = Mapping[str, list[float]]

CLOSED_GREY, SIGNAL_GREY = "#eeeeee", "#3b3b3b"
BAR_WIDTH = 0.94
MOST_LABELLED_SLOTS = 40
LEAST_LABELLED_SHARE = 0.05  # Of the carrier: a lower bar has no room for a line of text.
LETTERS = {"downlink": "DSF", "uplink": "UF"}


class SlotAxis(NamedTuple):
    """The frame's slots and some after it, counted from its start."""

    carrier: Carrier
    slots: int

    @property
    def slot_s(self) -> float:
        return 15 / self.carrier.subcarrier_spacing_hz

    @property
    def running(self) -> range:
        return range(self.carrier.first_slot or 0, (self.carrier.first_slot or 0) + self.slots)

    @property
    def letters(self) -> str:
        frame, pattern = self.carrier.slots, self.carrier.pattern or "-"
        return frame + "".join(pattern[n % len(pattern)] for n in self.running[len(frame) :])

    def booked(self, request: GrantsRequest, kind: str) -> Iterator[tuple[int, Booking]]:
        for booking in request.booked or ():
            if booking.kind == kind and booking.slot in self.running:
                yield booking.slot - self.running.start, booking

    def mark(self, axes: Axes) -> None:
        axes.set_xlim(-0.5, self.slots - 0.5)
        axes.grid(visible=False)
        if self.slots <= MOST_LABELLED_SLOTS:
            axes.set_xticks(range(self.slots), [f"{i}\n{x}" for i, x in enumerate(self.letters)])
        if self.slots > len(self.carrier.slots):
            axes.axvline(len(self.carrier.slots) - 0.5, color="black", linestyle="--", linewidth=1)


def draw_direction(
    axes: Axes,
    axis: SlotAxis,
    direction: str,
    request: GrantsRequest,
    answer: GrantsResponse,
    colours: Colours,
) -> None:
    grants = [grant for grant in answer.grants if grant.direction == direction]
    booked = list(axis.booked(request, direction))
    _draw_grid(axes, axis, direction)
    for slot, booking in booked:
        span = booking.first_block or 0, booking.blocks or 0
        _draw_bar(axes, axis, slot, [span], "", colours.get(booking.user, NODE_GREY), hatch="..")
    for grant in grants:
        text = f"{grant.mcs}" + f"×{grant.layers}" * (grant.layers > 1)
        text += "" if grant.relay is None else f" R{grant.relay}"
        spans, hatch = _spans(grant, axis.carrier), "//" if grant.retransmission else None
        _draw_bar(axes, axis, grant.slot, spans, text, colours[grant.user], hatch=hatch)
    keys = {
        "number: MCS": True,
        "×: layers": any(grant.layers > 1 for grant in grants),
        "R: through that relay": any(grant.relay is not None for grant in grants),
        "hatched: a retransmission": any(grant.retransmission for grant in grants),
        "dotted: booked earlier": bool(booked),
        "black: a signal": _draw_signals(axes, axis, direction),
    }
    key = "; ".join(text for text, is_shown in keys.items() if is_shown)
    axes.set_title(f"{direction.capitalize()} ({key})", loc="left")


def _draw_grid(axes: Axes, axis: SlotAxis, direction: str) -> None:
    """What no grant may use is grey."""
    blocks, reserved = axis.carrier.resource_blocks, set(axis.carrier.reserved_blocks or ())
    own = [(slot - 0.5, 1) for slot, x in enumerate(axis.letters) if x in LETTERS[direction]]
    axes.set_facecolor(CLOSED_GREY)
    for is_reserved, group in itertools.groupby(range(blocks), reserved.__contains__):
        if not is_reserved:
            run = list(group)
            axes.broken_barh(own, (run[0], len(run)), facecolor="white", edgecolor=CLOSED_GREY)
    ending = " (the frame ends at the dashed line)" * (axis.slots > len(axis.carrier.slots))
    axes.set(ylim=(0, blocks), xlabel=f"Slot{ending}", ylabel="Resource block")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axis.mark(axes)


def _draw_signals(axes: Axes, axis: SlotAxis, direction: str) -> bool:
    """Each is as wide as its symbols. Returns whether there is any."""
    is_drawn = False
    for signal in (s for s in axis.carrier.signals or () if s.direction == direction):
        wait, period = signal.slot - axis.running.start, signal.period_slots
        slots = range(wait % period, axis.slots, period) if period else [wait]
        if not (slots := [slot for slot in slots if 0 <= slot < axis.slots]):
            continue
        is_drawn, width = True, BAR_WIDTH * signal.symbols / 14
        bars = [(slot - BAR_WIDTH / 2, width) for slot in slots]
        axes.broken_barh(bars, (signal.first_block, signal.blocks), facecolor=SIGNAL_GREY)
        for slot in slots if axis.slots <= MOST_LABELLED_SLOTS else ():
            box = {"facecolor": SIGNAL_GREY, "linewidth": 0, "pad": 1}
            place = slot - BAR_WIDTH / 2, signal.first_block + signal.blocks / 2
            text = label(signal.name)[:6]
            axes.text(*place, text, color="white", va="center", size=7, bbox=box, clip_on=True)
    return is_drawn


def _spans(grant: SlotGrant, carrier: Carrier) -> list[tuple[int, int]]:
    """The first block and the blocks of each piece. Groups are of TS 38.214's configuration 1."""
    blocks = carrier.resource_blocks
    size = 2 if blocks <= 36 else 4 if blocks <= 72 else 8 if blocks <= 144 else 16
    groups = [(group * size, min(size, blocks - group * size)) for group in grant.groups or ()]
    return groups or [(grant.first_block, grant.blocks)]


def _draw_bar(
    axes: Axes,
    axis: SlotAxis,
    slot: int,
    spans: list[tuple[int, int]],
    text: str,
    colour: list[float] | str,
    hatch: str | None,
) -> None:
    starts, heights = zip(*spans, strict=True)
    axes.bar(slot, heights, BAR_WIDTH, starts, color=colour, edgecolor="white", hatch=hatch)
    has_room = heights[0] >= LEAST_LABELLED_SHARE * axis.carrier.resource_blocks
    if has_room and axis.slots <= MOST_LABELLED_SLOTS:
        axes.text(slot, starts[0] + heights[0] / 2, text, ha="center", va="center", fontsize=8)
