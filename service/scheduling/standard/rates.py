"""What each link would carry in a blank slot, on all antennas."""

import math

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import Cause
from service.scheduling.standard.cell import NEVER, RATE_POINTS, TARGET, UPLINK, Cell, Link, Path
from service.scheduling.standard.grid import Grant, Grid
from service.scheduling.standard.link_adaptation import (
    Channel,
    blocks_for,
    channel_of,
    largest_format,
    payload_bits,
)
from service.scheduling.standard.spectrum import Room, find_room, narrowed, whole_size

POINT_SHARES = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # Of the widest grant.
assert len(POINT_SHARES) == RATE_POINTS


@hot_kernel
def list_rates(cell: Cell, grid: Grid) -> None:
    """Leaves each active link the paths that it can use in this frame, the strongest first."""
    for index, link in enumerate(cell.links):
        if not link.is_active:
            continue
        link.first_slot, link.cause = NEVER, Cause.POWER_CAP.value
        if link.paths == 0:
            link.cause = Cause.NO_LINK.value
        for place in range(link.paths):
            _rate_path(cell, grid, index, link.path[place])
            _sort_in(cell, link, place)
        _keep_usable_paths(cell, link)
        if link.paths:
            _list_points(cell, grid, index)


@inline_kernel
def trial_grant(cell: Cell, grid: Grid, link: int, path: int) -> Grant:
    """In the blank slot."""
    grant = grid.grants[link % 2, cell.carrier.horizon, 0]
    grant.slot, grant.link, grant.path = cell.carrier.horizon, link, path
    grant.run = grant.blocks = 0
    return grant


@hot_kernel
def blocks_at(link: Link, slot_bits: float) -> float:
    """What it needs for so many bits in each slot."""
    blocks, bits = 0.0, 0.0
    for point in range(link.points):
        slope = (link.point_blocks[point] - blocks) / (link.point_bits[point] - bits)
        if slot_bits <= link.point_bits[point]:
            return float(blocks + slope * (slot_bits - bits))
        blocks, bits = link.point_blocks[point], link.point_bits[point]
    return blocks * slot_bits / bits


@hot_kernel
def _rate_path(cell: Cell, grid: Grid, link: int, row: int) -> None:
    """A path in reach is never given up. Where no MCS meets the target, it gets the lowest: on the
    uplink as narrow as its header allows, so that the user's power counts for most."""
    path, grant = cell.paths[row], trial_grant(cell, grid, link, row)
    room, channel = find_room(cell, grid, grant, 0, 0), channel_of(cell, grid, grant, 0, TARGET)
    largest = largest_format(channel, room)
    path.top_bits = payload_bits(channel, largest)
    cell.links[link].has_top_mcs |= largest.mcs == cell.carrier.mcs_count - 1
    least_bits = max(cell.carrier.header_bits, 1.0)
    if room.blocks and path.is_in_reach and path.top_bits < least_bits:
        blocks = (
            grid.pieces[0].blocks if room.pieces > 1 and not _is_flat(grid, room) else room.blocks
        )
        if link % 2 == UPLINK:
            blocks = int(min(1 / channel.fixed_density, 1) * blocks) if channel.fixed_density else 0
        blocks = max(blocks, blocks_for(channel, 1, 0, least_bits))
        path.weak_blocks = whole_size(grid.pieces, room, min(blocks, room.blocks), True)
        channel = channel_of(cell, grid, grant, 0, TARGET)
        path.top_bits = payload_bits(channel, largest_format(channel, room))


@inline_kernel
def _is_flat(grid: Grid, room: Room) -> bool:
    is_flat = True
    for piece in range(room.pieces):
        is_flat &= grid.pieces[piece].sinr == grid.pieces[0].sinr
    return is_flat


@inline_kernel
def _sort_in(cell: Cell, link: Link, place: int) -> None:
    row = link.path[place]
    while place > 0 and _strength(cell.paths[row]) > _strength(cell.paths[link.path[place - 1]]):
        link.path[place], place = link.path[place - 1], place - 1
    link.path[place] = row


@inline_kernel
def _strength(path: Path) -> tuple[float, float]:
    return path.top_bits * (path.weak_blocks == 0), path.mean_sinr * (path.top_bits > 0)


@inline_kernel
def _keep_usable_paths(cell: Cell, link: Link) -> None:
    """A weak path is for a link that has no other."""
    kept = 0
    for place in range(link.paths):
        path = cell.paths[link.path[place]]
        if path.top_bits == 0 or (kept and path.weak_blocks):
            break
        link.best_bits = max(link.best_bits, path.top_bits)
        link.first_slot = min(link.first_slot, path.first_slot)
        if path.first_slot < cell.carrier.slots:
            link.path[kept], kept = link.path[place], kept + 1
        elif place == 0:
            link.cause, link.is_held_up = Cause.ASLEEP.value, True
    link.paths = kept


@hot_kernel
def _list_points(cell: Cell, grid: Grid, index: int) -> None:
    """A narrow grant carries more on each block, where it has more power or the better subbands."""
    link = cell.links[index]
    grant = trial_grant(cell, grid, index, link.path[0])
    room, channel = find_room(cell, grid, grant, 0, 0), channel_of(cell, grid, grant, 0, TARGET)
    link.top_bits = cell.paths[link.path[0]].top_bits
    if index % 2 != UPLINK and _is_flat(grid, room):
        link.points, link.point_blocks[0], link.point_bits[0] = 1, room.blocks, link.top_bits
        return
    for share in POINT_SHARES:
        _add_point(link, channel, narrowed(grid.pieces, room, math.ceil(share * room.blocks)))


@inline_kernel
def _add_point(link: Link, channel: Channel, room: Room) -> None:
    choice = largest_format(channel, room)
    blocks, bits = float(choice.blocks), payload_bits(channel, choice)
    if bits <= (link.point_bits[link.points - 1] if link.points else 0.0):
        return
    while link.points:
        last = link.points - 1
        blocks_before = link.point_blocks[last - 1] if last else 0.0
        bits_before = link.point_bits[last - 1] if last else 0.0
        rise = (link.point_bits[last] - bits_before) * (blocks - blocks_before)
        if rise > (bits - bits_before) * (link.point_blocks[last] - blocks_before):
            break
        link.points -= 1
    link.point_blocks[link.points], link.point_bits[link.points] = blocks, bits
    link.points += 1
