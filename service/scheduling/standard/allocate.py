"""One pass over the demand, in the order of priority."""

import math

import numpy as np

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import Cause
from service.scheduling.standard.cell import NEVER, NONE, TARGET, UPLINK, Cell, Link
from service.scheduling.standard.demand import Item, Stage
from service.scheduling.standard.grid import FREE, Grant, Grid, end_of, full_blocks
from service.scheduling.standard.harq import book_control, find_control
from service.scheduling.standard.link_adaptation import (
    adopt,
    channel_of,
    cheapest_format,
    largest_format,
    payload_bits,
    repeat_format,
)
from service.scheduling.standard.needs import Backlog
from service.scheduling.standard.records import Records
from service.scheduling.standard.spectrum import find_room

# An item goes over the slots up to four times, each time asking less of them.
AS_PLANNED, PLANNED_SLOTS, ANY_SLOT, ANY_SAFETY = range(4)
SLIVER = 0.1  # Of a slot: less room is not worth a grant of its own, while the plan holds.
ROUNDING_BITS = 1e-6
# Where slots refuse for different causes, the later one here is given.
CAUSES = np.array(
    [
        cause.value
        for cause in (
            Cause.NONE,
            Cause.POWER_CAP,
            Cause.NO_SUBCARRIERS,
            Cause.NO_CONTROL,
            Cause.RATE_LIMIT,
            Cause.ASLEEP,
        )
    ]
)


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
        if for_minimum_shares and (own_slice == NONE or cell.slices[own_slice].min_share == 0):
            continue
        if link.paths == 0:
            continue
        if item.repeat != NONE:
            _place_repeat(cell, grid, item)
        elif item.queue == NONE:
            if link.granted_bits == 0:
                _place(cell, grid, item, item.up_to_bits, NEVER, False)
        else:
            need = backlog.needs[item.queue]
            before, last_try = min(item.deadline, need.last_slot), need.is_last_try
            need.taken_bits += _place(
                cell, grid, item, item.up_to_bits - need.taken_bits, before, last_try
            )
            if before < item.deadline and item.stage <= Stage.OVERLOADED.value:
                left_bits = item.up_to_bits - need.taken_bits
                need.taken_bits += _place(cell, grid, item, left_bits, item.deadline, last_try)
            if need.taken_bits < item.up_to_bits - ROUNDING_BITS:
                need.cause = need.cause or link.cause * (item.stage != Stage.OPTIONAL.value)
            else:
                need.taken_bits = max(need.taken_bits, item.up_to_bits)


@hot_kernel
def try_grant(
    cell: Cell, grid: Grid, index: int, slot: int, bits: float, safety: int, repeat: int
) -> tuple[float, int]:
    """Books `bits` more for this link in this slot, or a repeat, at the narrowest format. Returns
    the bits that it took, and the Cause for any that it did not."""
    link, direction, row = cell.links[index], index % 2, cell.nodes[1 + index // 2].row
    band, place = grid.bands[direction, slot], int(grid.place[row, direction, slot])
    is_new = place == FREE
    if is_new:
        place, is_crowded = band.grants, band.grants + band.booked >= cell.carrier.max_grants
        if is_crowded or (direction == UPLINK and slot < link.booked_until):
            return 0.0, Cause.NO_SUBCARRIERS.value
        grant = grid.grants[direction, slot, place]
        grant.slot, grant.link, grant.repeat, grant.safety = slot, index, repeat, safety
        grant.run, grant.blocks, grant.bits, grant.is_last_try = 0, 0, 0.0, False
        cause = _find_path(cell, grid, link, grant)
        if cause:
            return 0.0, cause
    grant = grid.grants[direction, slot, place]
    if not is_new and (repeat != NONE or grant.repeat != NONE):
        return 0.0, Cause.NO_SUBCARRIERS.value
    booked_safety, grant.safety = grant.safety, safety
    channel, grant.safety = channel_of(cell, grid, grant, 0), booked_safety
    if repeat == NONE:
        room = find_room(cell, grid, grant, place, 0)
        choice = cheapest_format(channel, room, grant.bits + bits, math.inf, 0.0)
        choice = choice if choice.blocks else largest_format(channel, room)
        added = min(payload_bits(channel, choice) - grant.bits, bits)
    else:
        lost = cell.repeats[repeat]
        room = find_room(cell, grid, grant, place, lost.blocks[channel.kind])
        choice = repeat_format(channel, room, lost, cell.parameters.repeat_share, True)
        added = bits * (choice.blocks > 0)
    cause = _limit(cell, grid, grant, room.blocks, choice.mcs) * (added < bits)
    if added <= 0:
        return 0.0, cause
    adopt(cell, grid, channel, grant, place, room, choice)
    grant.safety = safety
    if repeat == NONE:
        grant.bits, link.granted_bits = grant.bits + added, link.granted_bits + added
    if is_new:
        book_control(cell, grid, grant, 1)
        band.grants, grid.place[row, direction, slot] = place + 1, place
    return added, cause


@hot_kernel
def _place(
    cell: Cell, grid: Grid, item: Item, bits: float, before: int, is_last_try: bool
) -> float:
    """The bits that it finds room for, in the slots before this one."""
    link, direction = cell.links[item.link], item.link % 2
    row, has_drx = cell.nodes[1 + item.link // 2].row, cell.users[item.link // 2].drx_cycle > 0
    end = cell.carrier.drx_uplink_end if direction and has_drx else end_of(cell, direction)
    end, left_bits, cause = min(end, before), bits, Cause.NONE.value
    if bits <= ROUNDING_BITS or 0 < link.full_until >= end:
        return 0.0
    first_sweep = ANY_SLOT if item.stage == Stage.FILLING.value else AS_PLANNED
    last_sweep = AS_PLANNED if item.stage == Stage.OPTIONAL.value else ANY_SLOT + (link.safety > 0)
    for sweep in range(first_sweep, last_sweep + 1):
        size_left, cause = grid.bands[direction, end].planned_before, Cause.NONE.value
        for step in range(end * (size_left > 0 or sweep >= ANY_SLOT)):
            slot = (link.home_slot + step) % end if sweep < ANY_SLOT else step
            slot = end - 1 - step if item.is_put_off else slot
            band, more_bits = grid.bands[direction, slot], left_bits
            if band.size == 0 or (sweep < ANY_SLOT and not band.is_planned):
                continue
            place, safety = grid.place[row, direction, slot], link.safety * is_last_try
            held_bits, per_bit = (
                0.0,
                link.planned_blocks_per_bit[band.planned_mode] * band.usable_blocks,
            )
            per_bit /= band.size * full_blocks(cell, grid, direction)
            if place >= 0:
                held_bits = grid.grants[direction, slot, place].bits
                safety = max(safety, grid.grants[direction, slot, place].safety)
            if sweep < ANY_SLOT:
                even_bits = left_bits * band.size / max(size_left, band.size)
                more_bits = min(max(link.grant_bits - held_bits, even_bits * sweep), left_bits)
                size_left -= band.size
                if place < 0 and band.size < link.least_size:
                    continue
            if sweep == AS_PLANNED:
                room_bits = band.planned_room / per_bit if 0 < per_bit < math.inf else 0.0
                least_bits = SLIVER * band.usable_blocks / max(per_bit, 1e-30) * (place < 0)
                if room_bits < min(more_bits, least_bits):
                    continue
                more_bits = min(more_bits, room_bits)
            added, refusal = 0.0, Cause.NO_SUBCARRIERS.value
            if more_bits >= min(left_bits, 1.0) and (
                place >= 0 or band.used_blocks < band.usable_blocks
            ):
                more_bits, safety = (
                    min(np.ceil(more_bits), left_bits),
                    safety * (sweep < ANY_SAFETY),
                )
                added, refusal = try_grant(cell, grid, item.link, slot, more_bits, safety, NONE)
            if added > 0:
                grid.grants[
                    direction, slot, grid.place[row, direction, slot]
                ].is_last_try |= is_last_try
                band.planned_room -= min(added * per_bit, band.usable_blocks)
                left_bits -= added
            if left_bits <= ROUNDING_BITS:
                return bits
            cause = _graver(cause, refusal)
    if last_sweep != AS_PLANNED:
        link.full_until = end
        link.cause = link.cause if link.is_held_up else cause or Cause.NO_SUBCARRIERS.value
    return bits - left_bits


@hot_kernel
def _place_repeat(cell: Cell, grid: Grid, item: Item) -> None:
    """As early as the plan allows, since its deadline is not known."""
    repeat, direction = cell.repeats[item.repeat], item.link % 2
    has_drx = cell.users[item.link // 2].drx_cycle > 0
    end = cell.carrier.drx_uplink_end if direction and has_drx else end_of(cell, direction)
    for step in range(2 * end):
        slot = step % end
        band = grid.bands[direction, slot]
        if repeat.is_placed or band.size == 0 or band.is_planned != (step < end):
            continue
        if 0 < repeat.blocks[band.kind] <= band.usable_blocks - band.used_blocks:
            repeat.is_placed = (
                try_grant(cell, grid, item.link, slot, 1.0, TARGET, item.repeat)[0] > 0
            )
            band.planned_room -= repeat.blocks[band.kind] * repeat.is_placed


@inline_kernel
def _find_path(cell: Cell, grid: Grid, link: Link, grant: Grant) -> int:
    """The first that is awake and gets its control."""
    cause = Cause.NONE.value
    for place in range(link.paths):
        grant.path, grant.relay = link.path[place], cell.paths[link.path[place]].relay
        refusal = find_control(cell, grid, grant)
        if refusal == Cause.NONE.value:
            return refusal
        cause = cause or refusal
    return cause


@inline_kernel
def _limit(cell: Cell, grid: Grid, grant: Grant, room_blocks: int, mcs: int) -> int:
    """What keeps a grant from carrying more."""
    direction, own_slice = grant.link % 2, cell.users[grant.link // 2].slice
    band = grid.bands[direction, grant.slot]
    if (
        own_slice != NONE
        and room_blocks + 1 > grant.blocks + cell.slices[own_slice].blocks_left[direction]
    ):
        return Cause.RATE_LIMIT.value
    if band.used_blocks > grant.blocks or mcs == cell.carrier.mcs_count - 1:
        return Cause.NO_SUBCARRIERS.value
    return Cause.POWER_CAP.value


@inline_kernel
def _graver(cause: int, other: int) -> int:
    gravest = cause
    for known in CAUSES:
        gravest = known if known in (cause, other) else gravest
    return gravest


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
