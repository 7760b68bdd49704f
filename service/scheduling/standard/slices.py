"""Slices' shares of the blocks. Each is one counter, `blocks_left`, which limits a grant's room."""

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.cell import NONE, Cell, History
from service.scheduling.standard.grid import Grid, end_of
from service.scheduling.standard.needs import Backlog, turn_s

WINDOW_S = 0.1


@hot_kernel
def allow_blocks(cell: Cell, grid: Grid, history: History, allowed: Floats, is_least: bool) -> None:
    """Raises each slice's allowance to its minimum or its maximum. `allowed` holds the last."""
    for direction in range(2):
        blocks = _frame_blocks(cell, grid, direction)
        for index, own in enumerate(cell.slices):
            at = 2 * index + direction
            most = own.max_share * blocks + history.unused_blocks[at]
            now = min(own.min_share * blocks + history.owed_blocks[at], most) if is_least else most
            own.blocks_left[direction] += now - allowed[at]
            allowed[at] = now


@hot_kernel
def note_shares(
    cell: Cell, grid: Grid, backlog: Backlog, history: History, allowed: Floats
) -> None:
    """A slice is owed blocks only while it has bits waiting."""
    for need in backlog.needs:
        own_slice = cell.users[need.link // 2].slice
        wanted_bits = need.waiting_bits if need.is_shared else need.required_bits
        if own_slice != NONE and need.taken_bits < wanted_bits:
            cell.slices[own_slice].is_waiting[need.link % 2] = 1
    for direction in range(2):
        blocks = _frame_blocks(cell, grid, direction)
        blocks_hz = blocks / max(turn_s(cell, grid, direction), cell.carrier.slot_s)
        for index, own in enumerate(cell.slices):
            at, left = 2 * index + direction, own.blocks_left[direction]
            if blocks > 0:
                owed = history.owed_blocks[at] + own.min_share * blocks - (allowed[at] - left)
                owed = min(owed, own.min_share * blocks_hz * WINDOW_S) * own.is_waiting[direction]
                history.owed_blocks[at] = max(owed, 0.0)
                history.unused_blocks[at] = min(left, cell.carrier.blocks)  # For a wide repeat.


@inline_kernel
def _frame_blocks(cell: Cell, grid: Grid, direction: int) -> float:
    blocks = 0.0
    for slot in range(end_of(cell, direction)):
        band = grid.bands[direction, slot]
        blocks += band.usable_blocks * (band.size > 0)
    return blocks
