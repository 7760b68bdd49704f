"""Book one grant in one slot, or say why not."""

import math
from typing import NamedTuple

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import Cause
from service.scheduling.standard.cell import NONE, UPLINK, Cell, Link
from service.scheduling.standard.grid import FREE, Grant, Grid
from service.scheduling.standard.harq import book_control, find_control
from service.scheduling.standard.link_adaptation import (
    adopt,
    channel_of,
    cheapest_format,
    largest_format,
    payload_bits,
    repeat_format,
)
from service.scheduling.standard.spectrum import find_room


class Bits(NamedTuple):
    least: float  # Fewer are of no use.
    wanted: float
    left: float  # Taken instead if the block rounds up so far, which saves another.


@hot_kernel
def try_grant(
    cell: Cell, grid: Grid, index: int, slot: int, bits: Bits, safety: int, repeat: int
) -> tuple[float, int]:
    """More bits for this link in this slot, or a repeat, at the narrowest format. Returns the bits
    that it took, and the Cause for any wanted ones that it did not."""
    link, direction, row = cell.links[index], index % 2, cell.nodes[1 + index // 2].row
    band, place = grid.bands[direction, slot], int(grid.place[row, direction, slot])
    is_new = place == FREE
    if is_new:
        is_full = band.grants + band.booked >= cell.carrier.max_grants
        is_full |= band.used_blocks == band.usable_blocks
        if is_full or (direction == UPLINK and slot < link.booked_until):
            return 0.0, Cause.NO_SUBCARRIERS.value
        place = band.grants
    grant = grid.grants[direction, slot, place]
    if is_new:
        grant.slot, grant.link, grant.repeat, grant.safety = slot, index, repeat, safety
        grant.run, grant.blocks, grant.bits, grant.is_last_try = 0, 0, 0.0, False
        cause = _find_path(cell, grid, link, grant)
        if cause:
            return 0.0, cause
    elif repeat != NONE or grant.repeat != NONE:
        return 0.0, Cause.NO_SUBCARRIERS.value

    channel = channel_of(cell, grid, grant, 0, safety)
    if repeat == NONE:
        room = find_room(cell, grid, grant, place, 0)
        choice = cheapest_format(channel, room, grant.bits + bits.wanted, math.inf, 0.0)
        choice = choice if choice.blocks else largest_format(channel, room)
        added = payload_bits(channel, choice) - grant.bits
        added = bits.left if added >= bits.left else min(added, bits.wanted)
    else:
        lost = cell.repeats[repeat]
        room = find_room(cell, grid, grant, place, lost.blocks[channel.kind])
        choice = repeat_format(channel, room, lost, cell.parameters.repeat_share, True)
        added = bits.wanted * (choice.blocks > 0)
    cause = _limit(cell, grid, grant, room.blocks, choice.mcs) * (added < bits.wanted)
    if added <= 0 or added < bits.least:
        return 0.0, cause

    adopt(channel, grant, place, room, choice)
    grant.bits, grant.safety = grant.bits + added * (repeat == NONE), safety
    link.has_grant |= repeat == NONE
    if is_new:
        book_control(cell, grid, grant, 1)
        band.grants, grid.place[row, direction, slot] = place + 1, place
    return added, cause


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
    if own_slice != NONE:
        allowed_blocks = grant.blocks + cell.slices[own_slice].blocks_left[direction]
        if allowed_blocks < room_blocks + 1:
            return Cause.RATE_LIMIT.value
    has_others = grid.bands[direction, grant.slot].used_blocks > grant.blocks
    if has_others or mcs == cell.carrier.mcs_count - 1:
        return Cause.NO_SUBCARRIERS.value
    return Cause.POWER_CAP.value
