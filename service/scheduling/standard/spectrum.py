"""The blocks that are still free for a grant, and the SINR that it would have on them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.cell import DOWNLINK, NONE, Carrier, Cell
from service.scheduling.standard.grid import FREE, Grant, Grid, Piece
from service.scheduling.standard.records import Records

NEWTON_TOLERANCE, OUT_OF_REACH = 1e-3, 1e6


class Room(NamedTuple):
    """The first so many of the grid's `pieces`."""

    blocks: int
    pieces: int
    run: int
    is_grouped: bool  # Whether pieces must be taken whole.


@hot_kernel
def find_room(cell: Cell, grid: Grid, grant: Grant, place: int, exactly: int) -> Room:
    """The grant's own blocks count as free. `exactly` is the size that a repeat must have, or 0."""
    carrier, direction = cell.carrier, grant.link % 2
    band, size = grid.bands[direction, grant.slot], carrier.group_blocks
    if band.runs:
        most, best = 0, 0
        for run in range(band.runs):
            blocks = band.run_free[run] + grant.blocks * (grant.run == run)
            most, best = (blocks, run) if blocks > most else (most, best)
        grid.pieces[0].blocks, grid.pieces[0].sinr = most, cell.sinr[grant.path, 0]
        room = Room(most, 1, best, False)
    else:
        holder, sinr = grid.holder[direction, grant.slot], cell.sinr[grant.path]
        if direction == DOWNLINK and size and exactly % size in (0, carrier.blocks % size):
            room = _best_groups(carrier, grid.pieces, holder, place, sinr, exactly)
        else:
            room = _best_run(carrier, grid.pieces, holder, place, sinr)
    own_slice = cell.users[grant.link // 2].slice
    if own_slice == NONE or grant.slot == carrier.horizon:
        return room
    allowed = max(cell.slices[own_slice].blocks_left[direction], 0.0) + 1e-6
    return narrowed(grid.pieces, room, grant.blocks + int(min(allowed, carrier.blocks)))


@inline_kernel
def narrowed(pieces: Records[Piece], room: Room, blocks: int) -> Room:
    blocks = whole_size(pieces, room, min(blocks, room.blocks), False)
    return Room(blocks, room.pieces, room.run, room.is_grouped)


@inline_kernel
def whole_size(pieces: Records[Piece], room: Room, blocks: int, rounds_up: bool) -> int:
    """The nearest size that a grant can have. Rounded up, it may exceed the room."""
    total = 0
    for piece in range(room.pieces * room.is_grouped):
        if total + pieces[piece].blocks >= blocks:
            is_taken = rounds_up or total + pieces[piece].blocks == blocks
            return total + pieces[piece].blocks * (is_taken and blocks > 0)
        total += pieces[piece].blocks
    return blocks


@hot_kernel
def take_blocks(cell: Cell, grid: Grid, grant: Grant, place: int, room: Room, blocks: int) -> None:
    """Move the grant to the first `blocks` of the room that was last found."""
    direction, own_slice = grant.link % 2, cell.users[grant.link // 2].slice
    band = grid.bands[direction, grant.slot]
    band.used_blocks += blocks - grant.blocks
    if own_slice != NONE:
        cell.slices[own_slice].blocks_left[direction] -= blocks - grant.blocks
    band.run_free[grant.run] += grant.blocks
    band.run_free[room.run] -= blocks
    grant.run, grant.blocks, grant.groups = room.run, blocks, 0
    if band.runs:
        return
    holder, grant.first_block = grid.holder[direction, grant.slot], cell.carrier.blocks
    for block in range(len(holder)):
        holder[block] = FREE if holder[block] == place else holder[block]
    for index in range(room.pieces):
        piece = grid.pieces[index]
        start, taken = piece.start, min(piece.blocks, blocks)
        if taken == 0:
            break
        if start < grid.pieces[0].start:  # Below the first piece, a part must be the upper one.
            start += piece.blocks - taken
        for block in range(start, start + taken):
            holder[block] = place
        grant.first_block, blocks = min(grant.first_block, start), blocks - taken
        grant.groups |= 1 << start // cell.carrier.group_blocks if room.is_grouped else 0


@hot_kernel
def lay_out(cell: Cell, grid: Grid, direction: int, slot: int) -> None:
    """Give counted grants their places. Odd slots fill from the top, so that a user's grants do not
    all meet the same fade."""
    band, is_odd = grid.bands[direction, slot], (cell.carrier.first_slot + slot) % 2
    for run in range(band.runs):
        start = band.run_start[run] + is_odd * band.run_free[run]
        for step in range(band.grants):
            grant = grid.grants[direction, slot, band.grants - 1 - step if is_odd else step]
            if grant.run == run:
                grant.first_block, start = start, start + grant.blocks


@hot_kernel
def effective_sinr(pieces: Records[Piece], blocks: int, gain: float, eesm_beta: float) -> float:
    """Of the first `blocks` of the room, with `gain` times the SINRs of its pieces (EESM)."""
    if blocks <= pieces[0].blocks:
        return gain * pieces[0].sinr
    return _eesm(pieces, blocks, gain, eesm_beta)[0]


@inline_kernel
def least_gain(pieces: Records[Piece], blocks: int, needed: float, eesm_beta: float) -> float:
    """At which `effective_sinr` reaches `needed`."""
    if blocks <= pieces[0].blocks or needed == math.inf:
        return needed / pieces[0].sinr
    return _solve_eesm(pieces, blocks, needed, eesm_beta)


@hot_kernel
def _solve_eesm(pieces: Records[Piece], blocks: int, needed: float, eesm_beta: float) -> float:
    gain = 0.0
    for _ in range(9):  # Newton's method. The effective SINR is concave, so it stays below.
        sinr, slope = _eesm(pieces, blocks, gain, eesm_beta)
        if sinr >= needed:
            return gain
        gain += (needed * (1 + NEWTON_TOLERANCE) - sinr) / slope
        if not gain < OUT_OF_REACH:
            break
    return OUT_OF_REACH


@hot_kernel
def _eesm(pieces: Records[Piece], blocks: int, gain: float, beta: float) -> tuple[float, float]:
    """With its slope in the gain. The least SINR is taken out of the exponent."""
    least, left, count = math.inf, blocks, 0
    while left > 0:
        least, left, count = min(least, pieces[count].sinr), left - pieces[count].blocks, count + 1
    terms, slope, left = 0.0, 0.0, blocks
    for index in range(count):
        piece = pieces[index]
        term = min(piece.blocks, left) * math.exp(gain * (least - piece.sinr) / beta)
        terms, slope, left = terms + term, slope + term * piece.sinr, left - piece.blocks
    return gain * least - beta * math.log(terms / blocks), slope / terms


@hot_kernel
def _best_groups(
    carrier: Carrier,
    pieces: Records[Piece],
    holder: NDArray[np.int16],
    place: int,
    sinr: Floats,
    exactly: int,
) -> Room:
    """The free groups, best first. A repeat takes the short group first or not at all."""
    count, total, size = 0, 0, carrier.group_blocks
    for start in range(0, carrier.blocks, size):
        blocks, least = min(size, carrier.blocks - start), math.inf
        for block in range(start, start + blocks):
            is_free = holder[block] == FREE or holder[block] == place
            least = min(least, sinr[block // carrier.subband_blocks] * is_free)
        leads = blocks < size and exactly > 0
        if least == 0 or (leads and exactly % size == 0):
            continue
        at = count
        while at > 0 and (leads or pieces[at - 1].sinr < least):
            pieces[at], at = pieces[at - 1], at - 1
        pieces[at].start, pieces[at].blocks, pieces[at].sinr = start, blocks, least
        count, total = count + 1, total + blocks
    return Room(total, count, 0, True)


@hot_kernel
def _best_run(
    carrier: Carrier, pieces: Records[Piece], holder: NDArray[np.int16], place: int, sinr: Floats
) -> Room:
    """The free run of the most capacity, from its best subband towards the better neighbours."""
    width, low, high, start, most = carrier.subband_blocks, 0, 0, 0, 0.0
    for block in range(carrier.blocks + 1):
        if block == carrier.blocks or (holder[block] != FREE and holder[block] != place):
            nats = 0.0
            for subband in range(start // width, (block + width - 1) // width * (block > start)):
                blocks = min(block, (subband + 1) * width) - max(start, subband * width)
                nats += blocks * math.log1p(sinr[subband])
            most, low, high = (nats, start, block) if nats > most else (most, low, high)
            start = block + 1
    if high == low:
        return Room(0, 0, 0, False)
    lowest, highest = low // width, (high - 1) // width
    subband = lowest
    for other in range(lowest, highest + 1):
        subband = other if sinr[other] > sinr[subband] else subband
    below = above = subband
    for index in range(highest - lowest + 1):
        if index and (above == highest or (below > lowest and sinr[below - 1] >= sinr[above + 1])):
            subband = below = below - 1
        elif index:
            subband = above = above + 1
        piece = pieces[index]
        piece.start, piece.sinr = max(low, subband * width), sinr[subband]
        piece.blocks = min(high, (subband + 1) * width) - piece.start
    return Room(high - low, highest - lowest + 1, 0, False)
