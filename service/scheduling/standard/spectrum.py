"""A frame's grants, and the blocks that are still free for one more.

Where every report is wideband and grants are contiguous, it does not matter where a grant lies.
Then blocks are only counted, run by run, so that growing a grant leaves no holes, and `lay_out`
gives the grants their places at the end. Otherwise each holds particular blocks from the start.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, hot_kernel, inline_kernel, kernel
from service.scheduling.standard.cell import Band

FREE, RESERVED, NO_REPEAT = -1, -2, -1
GRANT = np.dtype(
    [
        *((name, np.int64) for name in ("slot", "link", "path", "relay", "repeat", "mcs")),
        *((name, np.int64) for name in ("run", "first_block", "blocks", "groups", "block_bits")),
        ("bits", np.float64),  # The new bits that it is meant for.
        ("sinr", np.float64),  # Its blocks' effective SINR at the even density.
        ("density", np.float64),
        ("bler", np.float64),
    ]
)
Grants = NDArray[np.void]


class Grid(NamedTuple):
    """One direction's."""

    grants: Grants  # (slots, most grants)
    taken: Ints  # (slots,): how many grants each has
    used_blocks: Ints  # (slots,)
    place: Ints  # (slots, users): of the user's grant among the slot's; `taken` or more for none
    free_blocks: Ints  # (slots, runs), where blocks are only counted
    holder: Ints  # (slots, blocks): each block's grant; no columns where they are only counted
    bits: Floats  # (users,): the sum of their grants' `bits`
    # The room that was last found: pieces of one SINR each, in the order in which to take them.
    piece_start: Ints
    piece_blocks: Ints
    piece_sinr: Floats


class Room(NamedTuple):
    blocks: int
    pieces: int
    run: int
    is_grouped: bool  # Whether pieces must be taken whole.


@kernel
def blank_grid(band: Band, users: int, is_counted: bool) -> Grid:
    slots = len(band.slot_kind)
    holder = np.full((slots, 0 if is_counted else band.blocks), RESERVED, np.int32)
    free_blocks = np.empty((slots, len(band.runs)), np.int32)
    for run, (start, stop) in enumerate(band.runs):
        holder[:, start:stop], free_blocks[:, run] = FREE, stop - start
    count, used_blocks = np.zeros((2, slots), np.int32)
    piece_start, piece_blocks = np.zeros((2, band.blocks), np.int32)
    grants = np.zeros((slots, min(band.max_grants, users)), GRANT)
    bits, sinr = np.zeros(users), np.zeros(band.blocks)
    place = np.full((slots, users), users, np.int32)
    return Grid(
        grants,
        count,
        used_blocks,
        place,
        free_blocks,
        holder,
        bits,
        piece_start,
        piece_blocks,
        sinr,
    )


@hot_kernel
def find_room(band: Band, grid: Grid, slot: int, place: int, sinr: Floats, exactly: int) -> Room:
    """For the slot's grant at `place`, whose own blocks count as free. `sinr` is by subband.
    `exactly` is the size that a repeat must have, or 0."""
    if grid.holder.shape[1] == 0:
        grant, most, best = grid.grants[slot, place], 0, 0
        for run in range(len(band.runs)):
            blocks = grid.free_blocks[slot, run] + grant["blocks"] * (grant["run"] == run)
            most, best = (blocks, run) if blocks > most else (most, best)
        grid.piece_blocks[0], grid.piece_sinr[0] = most, sinr[0]
        return Room(most, 1, best, False)
    size = band.group_blocks
    if size and (exactly % size == 0 or exactly % size == band.blocks % size):
        return _best_groups(band, grid, slot, place, sinr, exactly)
    return _best_run(band, grid, slot, place, sinr)


@inline_kernel
def whole_size(grid: Grid, room: Room, blocks: int, round_up: bool) -> int:
    """The nearest size that a grant can have. Rounded up, it may exceed the room."""
    total = 0
    for piece in range(room.pieces * room.is_grouped):
        if total + grid.piece_blocks[piece] >= blocks:
            is_taken = round_up or total + grid.piece_blocks[piece] == blocks
            return as_index(total + grid.piece_blocks[piece] * is_taken)
        total += grid.piece_blocks[piece]
    return blocks


@hot_kernel
def take_blocks(band: Band, grid: Grid, slot: int, place: int, room: Room, blocks: int) -> None:
    """Move the grant to the first `blocks` of the room that was last found."""
    grant = grid.grants[slot, place]
    grid.used_blocks[slot] += blocks - grant["blocks"]
    grid.free_blocks[slot, grant["run"]] += grant["blocks"]
    grid.free_blocks[slot, room.run] -= blocks
    grant["run"], grant["blocks"], grant["groups"] = room.run, blocks, 0
    holder, first = grid.holder[slot], band.blocks
    for block in range(len(holder)):
        holder[block] = FREE if holder[block] == place else holder[block]
    for piece in range(room.pieces * (len(holder) > 0)):
        start, taken = grid.piece_start[piece], min(grid.piece_blocks[piece], blocks)
        if taken == 0:
            break
        if start < grid.piece_start[0]:  # Below the first piece, a part must be the upper one.
            start += grid.piece_blocks[piece] - taken
        holder[start : start + taken] = place
        first, blocks = min(first, start), blocks - taken
        grant["groups"] |= 1 << start // band.group_blocks if room.is_grouped else 0
    grant["first_block"] = first


@kernel
def lay_out(band: Band, grid: Grid) -> tuple[Grants, Floats, int]:
    """The grants in one list, the new bits that each user's hold, and the slots up to the last."""
    _give_places(band, grid)
    grants, bits = np.empty(grid.taken.sum(), GRANT), np.zeros(len(grid.bits))
    count = busy_slots = 0
    for slot in range(len(grid.taken)):
        for grant in grid.grants[slot, : grid.taken[slot]]:
            bits[grant["link"] // 2] += grant["block_bits"] * (grant["repeat"] == NO_REPEAT)
            grants[count], count, busy_slots = grant, count + 1, slot + 1
    return grants, bits, busy_slots


@hot_kernel
def _give_places(band: Band, grid: Grid) -> None:
    """Odd slots fill from the top, so that a user's grants do not all meet the same fade."""
    for slot in range(len(grid.taken) * (grid.holder.shape[1] == 0)):
        for run, (start, stop) in enumerate(band.runs):
            for place in range(grid.taken[slot]):
                grant = grid.grants[slot, place]
                if grant["run"] == run and slot % 2:
                    grant["first_block"] = stop = stop - grant["blocks"]
                elif grant["run"] == run:
                    grant["first_block"], start = start, start + grant["blocks"]


@hot_kernel
def _best_groups(band: Band, grid: Grid, slot: int, place: int, sinr: Floats, exactly: int) -> Room:
    """The free groups, best first. A repeat takes the short group first or not at all."""
    pieces = total = 0
    for start in range(0, band.blocks, band.group_blocks):
        blocks, least = min(band.group_blocks, band.blocks - start), math.inf
        for block in range(start, start + blocks):
            is_free = grid.holder[slot, block] == FREE or grid.holder[slot, block] == place
            least = min(least, sinr[block // band.subband_blocks] * is_free)
        leads = blocks < band.group_blocks and exactly > 0
        if least == 0 or (leads and exactly % band.group_blocks == 0):
            continue
        at = pieces
        while at > 0 and (leads or grid.piece_sinr[at - 1] < least):
            _set_piece(
                grid,
                at,
                grid.piece_start[at - 1],
                grid.piece_blocks[at - 1],
                grid.piece_sinr[at - 1],
            )
            at -= 1
        _set_piece(grid, at, start, blocks, least)
        pieces, total = pieces + 1, total + blocks
    return Room(total, pieces, 0, True)


@hot_kernel
def _best_run(band: Band, grid: Grid, slot: int, place: int, sinr: Floats) -> Room:
    """The free run of the most capacity, from its best subband towards the better neighbours."""
    holder, width = grid.holder[slot], band.subband_blocks
    low = high = start = 0
    most = 0.0
    for block in range(band.blocks + 1):
        if block == band.blocks or (holder[block] != FREE and holder[block] != place):
            nats = 0.0
            for subband in range(start // width, (block + width - 1) // width * (block > start)):
                blocks = min(block, (subband + 1) * width) - max(start, subband * width)
                nats += blocks * math.log1p(sinr[subband])
            most, low, high = (nats, start, block) if nats > most else (most, low, high)
            start = block + 1
    if high == low:
        return Room(0, 0, 0, False)
    lowest, highest = low // width, (high - 1) // width
    subband = below = above = lowest + int(np.argmax(sinr[lowest : highest + 1]))
    for piece in range(highest - lowest + 1):
        if piece and (above == highest or (below > lowest and sinr[below - 1] >= sinr[above + 1])):
            subband = below = below - 1
        elif piece:
            subband = above = above + 1
        start = max(low, subband * width)
        _set_piece(grid, piece, start, min(high, (subband + 1) * width) - start, sinr[subband])
    return Room(high - low, highest - lowest + 1, 0, False)


@inline_kernel
def _set_piece(grid: Grid, piece: int, start: int, blocks: int, sinr: float) -> None:
    grid.piece_start[piece], grid.piece_blocks[piece], grid.piece_sinr[piece] = start, blocks, sinr
