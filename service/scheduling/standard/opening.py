"""What the base station draws more for each slot that it opens: its work, the slot of its feedback
or its DCI, and the sleep that these cut short."""

import numpy as np

from service.numerics.arrays import Bools
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.cell import BS_KIND, DOWNLINK, NOT_OURS, SYMBOLS, UPLINK, Cell
from service.scheduling.standard.energy import cut_pause, slot_work_j
from service.scheduling.standard.grid import Grid, end_of
from service.scheduling.standard.records import Records, dtype_of


class Opening:
    """Of so many slots together."""

    slot: int  # The last of them.
    cost_j: float
    size: float
    unmuted_size: float  # Of those that must keep all antennas.


OPENING = dtype_of(Opening)


@kernel
def list_openings(
    cell: Cell, grid: Grid, direction: int, start: int, waking: int
) -> Records[Opening]:
    """From none up, for the slots from `start` on and then backwards from there."""
    first, end = cell.nodes[0].first_slot, end_of(cell, direction)
    openings = np.zeros(max(end - first, 0) + 1, OPENING)
    works, count = np.zeros((2, cell.carrier.horizon), np.bool_), 1
    for slot in range(first, cell.carrier.horizon):
        for way in range(2):
            band = grid.bands[way, slot]
            works[way, slot] |= band.symbols > 0 or band.is_whole or band.is_planned
            if band.is_planned and cell.carrier.has_control:
                works[1 - way, _control_of(cell, grid, works, way, slot)] = True
    for step in range(end - first):
        slot = start + step if start + step < end else end - 1 - step
        band, other = grid.bands[direction, slot], slot
        if band.size > 0 and cell.carrier.has_control:
            other = _control_of(cell, grid, works, direction, slot)
        if band.size == 0 or other < first:
            continue
        opening, before, count = openings[count], openings[count - 1], count + 1
        is_unmuted = grid.slots[slot].last_mode == 0 and len(cell.modes) > 1
        opening.slot, opening.size = slot, before.size + band.size
        opening.unmuted_size = before.unmuted_size + band.size * is_unmuted
        opening.cost_j = before.cost_j + _work_j(
            cell, grid, works, direction, slot, SYMBOLS, waking
        )
        if cell.carrier.has_control and not works[1 - direction, other]:
            symbols = cell.carrier.control_symbols if direction else SYMBOLS
            opening.cost_j += _work_j(cell, grid, works, 1 - direction, other, symbols, waking)
    return openings[:count]


@hot_kernel
def _control_of(cell: Cell, grid: Grid, works: Bools, direction: int, slot: int) -> int:
    """The slot of its feedback, or the best for its DCI."""
    carrier = cell.carrier
    if direction == DOWNLINK:
        return grid.slots[slot].first_feedback
    latest, first = -1, max(slot - carrier.max_k2, 0)
    for other in range(min(slot - carrier.k2, carrier.slots - 1), first - 1, -1):
        if works[DOWNLINK, other]:
            return other
        latest = max(latest, other) if grid.bands[DOWNLINK, other].kind != NOT_OURS else latest
    return latest


@hot_kernel
def _work_j(
    cell: Cell, grid: Grid, works: Bools, direction: int, slot: int, symbols: int, waking: int
) -> float:
    """For so many symbols in this slot, on the fewest antennas that it may have. Marks `works`."""
    band = grid.bands[direction, slot]
    share = min(symbols, max(SYMBOLS - band.symbols, 0)) / SYMBOLS
    is_free = band.is_whole or (direction == UPLINK and grid.bands[DOWNLINK, slot].is_planned)
    cost_j = 0.0 if is_free else share * slot_work_j(cell, direction, grid.slots[slot].last_mode)
    if not _is_awake(works, slot):
        start, stop = slot, slot + 1
        while start > cell.nodes[0].first_slot and not _is_awake(works, start - 1):
            start -= 1
        while stop < cell.carrier.horizon and not _is_awake(works, stop):
            stop += 1
        stop = max(waking, slot + 1) if stop == cell.carrier.horizon else stop
        stop = min(stop, waking) if waking > slot else stop
        cost_j += _pause_j(cell, slot - start) + _pause_j(cell, stop - slot - 1)
        cost_j += cell.supplies[BS_KIND].idle_w * cell.carrier.slot_s - _pause_j(cell, stop - start)
    works[direction, slot] = True
    return max(cost_j, 0.0)


@inline_kernel
def _is_awake(works: Bools, slot: int) -> bool:
    return bool(works[DOWNLINK, slot] or works[UPLINK, slot])


@inline_kernel
def _pause_j(cell: Cell, slots: int) -> float:
    return cut_pause(cell.supplies[BS_KIND], slots * cell.carrier.slot_s)[1]
