"""The slots of both directions: their blocks, control elements, antennas, and who listens."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.cell import (
    DOWNLINK,
    FULL_SLOT,
    MOST_MODES,
    NONE,
    NOT_OURS,
    SPECIAL_SLOT,
    SYMBOLS,
    UPLINK,
    Booking,
    Cell,
    Report,
    Signal,
)
from service.scheduling.standard.records import Records, dtype_of

FREE, TAKEN = -1, -2  # In place of a grant.
MOST_RUNS = 4


class Grant:
    slot: int
    link: int
    path: int
    relay: int
    repeat: int
    control_slot: int
    aggregation_level: int
    feedback_slot: int
    run: int
    first_block: int
    blocks: int
    groups: int  # A bit for each.
    mcs: int
    layers: int
    block_bits: float
    bits: float  # The new bits that it is meant for.
    safety: int
    is_last_try: bool
    density: float  # Over the even one of its slot's antennas.
    sinr: float  # Each layer's effective one, as received.
    cost_j: float  # All but the base station's.
    bler: float
    power_w: float


class Band:
    """One direction of one slot."""

    kind: int
    usable_blocks: int
    size: float  # What this frame can grant in it, in full slots,
    size_before: float  # and in all earlier ones.
    symbols: int  # Its signals'.
    signal_share: float  # Their mean power over the slot, as a share of the cap.
    is_whole: bool  # Whether feedback or a booked grant keeps the base station at work throughout.
    booked: int  # Grants.
    grants: int
    used_blocks: int
    # Where blocks are only counted: the runs between the signals. Else none.
    runs: int
    run_start: Annotated[Ints, MOST_RUNS]
    run_free: Annotated[Ints, MOST_RUNS]
    is_planned: bool
    planned_before: float  # The size of the planned slots before it.
    planned_mode: int
    planned_room: float  # In blocks.


class Slot:
    mode: int
    last_mode: int  # With the fewest antennas that it may have.
    cces: Annotated[Ints, MOST_MODES]  # What its DCIs would take in each mode.
    first_feedback: int  # For data in this slot.


class Piece:
    """Adjacent free blocks of one SINR."""

    start: int
    blocks: int
    sinr: float


class Grid(NamedTuple):
    """One more slot follows the horizon. It stays blank, to show what a link could carry."""

    slots: Records[Slot]
    bands: Records[Band]  # (directions, slots)
    grants: Records[Grant]  # (directions, slots, most grants)
    holder: NDArray[np.int16]  # (directions, slots, blocks): each block's grant
    place: NDArray[np.int16]  # (rows, directions, slots): a user's grant among the slot's
    listens: Bools  # (rows, the frame's slots)
    pieces: Records[Piece]  # Of the room that was last found, in the order in which to take them.
    later_size: Floats


GRANT, BAND, SLOT, PIECE = map(dtype_of, (Grant, Band, Slot, Piece))


@kernel
def blank_grid(cell: Cell, rows: int, later_size: Floats) -> Grid:
    carrier, slots = cell.carrier, cell.carrier.horizon + 1
    return Grid(
        np.zeros(slots, SLOT),
        np.zeros((2, slots), BAND),
        np.empty((2, slots, min(carrier.max_grants, rows + 1)), GRANT),
        np.full((2, slots, carrier.blocks), FREE, np.int16),
        np.full((rows, 2, slots), FREE, np.int16),
        np.zeros((rows, carrier.slots), np.bool_),
        np.zeros(carrier.blocks, PIECE),
        later_size,
    )


@hot_kernel
def fill_grid(
    cell: Cell,
    grid: Grid,
    kinds: Ints,
    reserved: Ints,
    signals: Records[Signal],
    bookings: Records[Booking],
) -> None:
    """With all that is settled before any demand is known."""
    carrier, blank = cell.carrier, cell.carrier.horizon
    for slot in range(blank + 1):
        grid.slots[slot].last_mode = len(cell.modes) - 1
        for direction in range(2):
            grid.bands[direction, slot].kind = kinds[direction, slot] if slot < blank else FULL_SLOT
            for block in reserved:
                grid.holder[direction, slot, block] = TAKEN
    for signal in signals:
        if signal.period == 1:
            _take(grid, signal.direction, blank, signal.first_block, signal.blocks)
        for slot in range(signal.slot, blank, signal.period):
            band, grid.slots[slot].last_mode = grid.bands[signal.direction, slot], 0
            band.symbols += signal.symbols
            band.signal_share += signal.blocks / carrier.blocks * signal.symbols / SYMBOLS
            _take(grid, signal.direction, slot, signal.first_block, signal.blocks)
    for booking in bookings:
        _book(cell, grid, booking)
    _hold_antennas(cell, grid)
    for direction in range(2):
        _find_runs(cell, grid, direction)
        _size_up(cell, grid, direction)


@inline_kernel
def end_of(cell: Cell, direction: int) -> int:
    """Of the slots that no later frame can grant."""
    return cell.carrier.uplink_end if direction else cell.carrier.slots


@inline_kernel
def end_for(cell: Cell, link: int) -> int:
    """Of the slots that this frame may grant to this link."""
    has_drx = cell.users[link // 2].drx_cycle > 0
    return cell.carrier.drx_uplink_end if link % 2 and has_drx else end_of(cell, link % 2)


@hot_kernel
def size_until(cell: Cell, grid: Grid, direction: int, slot: int) -> float:
    """Of all slots before this one that are yet to be granted, in this frame or later."""
    end, period = end_of(cell, direction), grid.later_size.shape[1] - 1
    size = grid.bands[direction, max(min(slot, end), 0)].size_before
    if slot > end:
        stop, start = slot - cell.carrier.slots, end - cell.carrier.slots
        later = (stop // period - start // period) * grid.later_size[direction, period]
        later += grid.later_size[direction, stop % period]
        later -= grid.later_size[direction, start % period]
        size += later
    return size


@inline_kernel
def mean_size(grid: Grid, direction: int) -> float:
    """Of a slot, over the pattern."""
    return float(grid.later_size[direction, -1] / (grid.later_size.shape[1] - 1))


@inline_kernel
def full_blocks(cell: Cell, grid: Grid, direction: int) -> int:
    return max(grid.bands[direction, cell.carrier.horizon].usable_blocks, 1)


@inline_kernel
def _take(grid: Grid, direction: int, slot: int, first_block: int, blocks: int) -> None:
    for block in range(first_block, first_block + blocks):
        grid.holder[direction, slot, block] = TAKEN


@inline_kernel
def _book(cell: Cell, grid: Grid, booking: Booking) -> None:
    band, slot = grid.bands[UPLINK, booking.slot], grid.slots[booking.slot]
    band.is_whole, slot.last_mode = True, min(slot.last_mode, booking.last_mode)
    band.booked += booking.blocks > 0
    _take(grid, UPLINK, booking.slot, booking.first_block, booking.blocks)
    if booking.user != NONE:
        link = cell.links[2 * booking.user + (booking.blocks > 0)]
        link.booked_until = max(link.booked_until, booking.slot + 1)


@inline_kernel
def _hold_antennas(cell: Cell, grid: Grid) -> None:
    """No other frame knows the share of a stretch that it has a part of, so that keeps all."""
    carrier, hold = cell.carrier, cell.carrier.hold_slots
    for slot in range(carrier.horizon * (hold > 1)):
        start = slot - (carrier.first_slot + slot) % hold
        if start < 0 or start + hold > carrier.slots:
            grid.slots[slot].last_mode = 0
        else:
            first = grid.slots[start]
            first.last_mode = min(first.last_mode, grid.slots[slot].last_mode)
    for slot in range(carrier.horizon * (hold > 1)):
        first = grid.slots[max(slot - (carrier.first_slot + slot) % hold, 0)]
        grid.slots[slot].last_mode = first.last_mode


@hot_kernel
def _find_runs(cell: Cell, grid: Grid, direction: int) -> None:
    """Where reports are wideband and grants contiguous, it does not matter where a grant lies. Its
    blocks are then only counted, so that growing it leaves no holes."""
    carrier = cell.carrier
    is_counted = direction == UPLINK or carrier.group_blocks == 0
    for path in cell.paths:
        if path.link % 2 == direction and cell.links[path.link].is_active:
            is_counted &= path.report != Report.SUBBANDS.value
    for slot in range(carrier.horizon + 1):
        band, was_free = grid.bands[direction, slot], False
        for block in range(carrier.blocks * (band.kind != NOT_OURS)):
            is_free = grid.holder[direction, slot, block] == FREE
            band.usable_blocks += is_free
            if is_free and not was_free:
                band.runs += 1
                band.run_start[min(band.runs, MOST_RUNS) - 1] = block
            if is_free:
                band.run_free[min(band.runs, MOST_RUNS) - 1] += 1
            was_free = is_free
        band.runs *= is_counted and band.runs <= MOST_RUNS


@hot_kernel
def _size_up(cell: Cell, grid: Grid, direction: int) -> None:
    """With control, a slot counts only if it has one for its feedback, or one for its DCI."""
    carrier, total = cell.carrier, 0.0
    for slot in range(carrier.horizon + 1):
        band = grid.bands[direction, slot]
        is_open = slot < (carrier.drx_uplink_end if direction else carrier.slots)
        if carrier.has_control and is_open and band.kind != NOT_OURS:
            start, stop = slot + carrier.k1, min(slot + carrier.max_k1 + 1, carrier.horizon)
            if direction == UPLINK:
                start, stop = slot - carrier.max_k2, min(slot - carrier.k2 + 1, carrier.slots)
            other = max(start, 0)
            while other < stop and grid.bands[1 - direction, other].kind == NOT_OURS:
                other += 1
            is_open = other < stop
            if direction == DOWNLINK:
                grid.slots[slot].first_feedback = other
        band.size = is_open * band.usable_blocks / full_blocks(cell, grid, direction)
        band.size *= carrier.special_size if band.kind == SPECIAL_SLOT else 1.0
        band.size_before, total = total, total + band.size
