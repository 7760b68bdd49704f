"""One pass over the demand, in the order of priority."""

import math

import numpy as np

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import Cause
from service.scheduling.standard.booking import Bits, try_grant
from service.scheduling.standard.cell import NONE, SPECIAL_SLOT, TARGET, Cell
from service.scheduling.standard.demand import REPORT_BITS, Item, Stage
from service.scheduling.standard.grid import Band, Grid, end_for, end_of, full_blocks
from service.scheduling.standard.needs import Backlog, Need
from service.scheduling.standard.records import Records

# Bits go over the slots up to four times, and ask less of them each time.
AS_PLANNED, PLANNED_SLOTS, ANY_SLOT, ANY_SAFETY = range(4)
ROUNDING_BITS = 1e-6
# Where slots refuse for different causes, the one of the higher number here is given.
GRAVITY = np.zeros(len(Cause), np.int64)
GRAVITY[[Cause.POWER_CAP, Cause.NO_SUBCARRIERS, Cause.NO_CONTROL, Cause.RATE_LIMIT]] = 1, 2, 3, 4
GRAVITY[Cause.ASLEEP] = 5


@hot_kernel
def allocate(
    cell: Cell, grid: Grid, backlog: Backlog, items: Records[Item], for_minimum_shares: bool
) -> None:
    """An item's amount counts from the head of its queue, so a second pass only adds to a first."""
    for index, link in enumerate(cell.links):
        link.full_until = 0
        if link.is_active and cell.carrier.has_control:
            link.least_size = _least_size(cell, grid, index)
    for item in items:
        link, own_slice = cell.links[item.link], cell.users[item.link // 2].slice
        has_minimum = own_slice != NONE and cell.slices[own_slice].min_share > 0
        if link.paths == 0 or (for_minimum_shares and not has_minimum):
            continue
        if item.queue == NONE:
            _place_whole(cell, grid, item)
            continue
        need = backlog.needs[item.queue]
        _place_bits(cell, grid, item, need, min(item.deadline, need.last_slot))
        if need.last_slot < item.deadline and item.stage <= Stage.OVERLOADED.value:
            _place_bits(cell, grid, item, need, item.deadline)
        if need.taken_bits >= item.up_to_bits - ROUNDING_BITS:
            need.taken_bits = max(need.taken_bits, item.up_to_bits)
        elif item.stage != Stage.OPTIONAL.value:
            need.cause = need.cause or link.cause


@hot_kernel
def _place_bits(cell: Cell, grid: Grid, item: Item, need: Need, before: int) -> None:
    link, direction, row = cell.links[item.link], item.link % 2, cell.nodes[1 + item.link // 2].row
    end, cause = min(end_for(cell, item.link), before), Cause.NONE.value
    if item.up_to_bits - need.taken_bits <= ROUNDING_BITS or 0 < link.full_until >= end:
        return
    home_slot = 0 if need.is_last_try else link.home_slot
    last_sweep = AS_PLANNED if item.stage == Stage.OPTIONAL.value else ANY_SAFETY
    for sweep in range(last_sweep + 1):
        size_left = grid.bands[direction, end].planned_before
        cause *= sweep == ANY_SAFETY
        for step in range(end * (size_left > 0 or sweep >= ANY_SLOT)):
            slot = (home_slot + step) % end if sweep < ANY_SLOT else step
            slot = end - 1 - step if item.is_put_off else slot
            band, place = grid.bands[direction, slot], grid.place[row, direction, slot]
            if band.size == 0 or (sweep < ANY_SLOT and not band.is_planned):
                continue
            grant, left_bits = (
                grid.grants[direction, slot, place],
                item.up_to_bits - need.taken_bits,
            )
            held_bits = grant.bits if place >= 0 else 0.0
            safety = max(need.safety, grant.safety if place >= 0 else TARGET)
            # The controller puts a last try into whichever of the link's blocks comes first.
            is_last_try = need.is_last_try or slot < link.last_try_slot
            safety = max(safety, link.last_try_safety * is_last_try)
            per_bit = link.planned_blocks_per_bit[band.planned_mode] * band.usable_blocks
            per_bit /= band.size * full_blocks(cell, grid, direction)
            wanted = left_bits
            if sweep < ANY_SLOT:
                even_bits = left_bits * band.size / max(size_left, band.size) * sweep
                size_left -= band.size
                grant_bits = link.grant_bits * (
                    cell.carrier.special_size if band.kind == SPECIAL_SLOT else 1.0
                )
                wanted = min(np.ceil(max(grant_bits - held_bits, even_bits)), left_bits)
                wanted *= place >= 0 or band.size >= link.least_size
            if sweep == AS_PLANNED:
                wanted = _within_plan(cell, band, wanted, per_bit, place >= 0)
            if wanted <= 0 or (sweep == ANY_SAFETY and safety == TARGET):
                continue
            bits, safety = Bits(0.0, wanted, left_bits), safety * (sweep < ANY_SAFETY)
            added, refusal = try_grant(cell, grid, item.link, slot, bits, safety, NONE)
            if added > 0:
                place = grid.place[row, direction, slot]
                grid.grants[direction, slot, place].is_last_try |= is_last_try
                if need.is_last_try:
                    link.last_try_slot, link.last_try_safety = slot, safety
                band.planned_room -= min(added * per_bit, band.usable_blocks)
                need.taken_bits += added
            if added >= left_bits - ROUNDING_BITS:
                return
            cause = refusal if GRAVITY[refusal] > GRAVITY[cause] else cause
    if last_sweep != AS_PLANNED:
        link.full_until = end
        link.cause = link.cause if link.is_held_up else cause or Cause.NO_SUBCARRIERS.value


@inline_kernel
def _within_plan(
    cell: Cell, band: Band, bits: float, blocks_per_bit: float, has_grant: bool
) -> float:
    if not 0 < blocks_per_bit < math.inf:
        return 0.0
    room_bits = np.floor(band.planned_room / blocks_per_bit)
    is_sliver = (
        not has_grant and band.planned_room < cell.parameters.sliver_share * band.usable_blocks
    )
    return bits if bits <= room_bits else 0.0 if is_sliver else room_bits


@hot_kernel
def _place_whole(cell: Cell, grid: Grid, item: Item) -> None:
    """A repeat, or the grant for a scheduling request: as early as the plan allows, since its
    deadline is not known."""
    link, end = cell.links[item.link], end_for(cell, item.link)
    if cell.repeats[item.repeat].is_placed if item.repeat != NONE else link.has_grant:
        return
    least_bits = min(REPORT_BITS, item.up_to_bits) * (link.top_bits >= 2 * REPORT_BITS)
    bits = Bits(least_bits, item.up_to_bits, item.up_to_bits)
    for step in range(end if item.stage == Stage.OPTIONAL.value else 2 * end):
        band = grid.bands[item.link % 2, step % end]
        used_blocks = band.used_blocks
        if band.size == 0 or band.is_planned != (step < end):
            continue
        if try_grant(cell, grid, item.link, step % end, bits, TARGET, item.repeat)[0] > 0:
            band.planned_room -= band.used_blocks - used_blocks
            if item.repeat != NONE:
                cell.repeats[item.repeat].is_placed = True
            return


@hot_kernel
def _least_size(cell: Cell, grid: Grid, index: int) -> float:
    """A link that is short of HARQ processes spends them on the largest slots."""
    link = cell.links[index]
    for least_size in (0.99, 0.9, 0.8, 0.7):
        slots = 0
        for slot in range(link.first_slot, end_of(cell, index % 2)):
            slots += grid.bands[index % 2, slot].size >= least_size
        if slots >= link.processes and link.required_bits > 0.5 * link.processes * link.top_bits:
            return least_size
    return 0.0
