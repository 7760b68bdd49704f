"""For each link: the paths, antennas and MCSs that could carry its bits, and what they cost."""

import math

import numpy as np

from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.cell import MOST_MCS, UPLINK, Cell
from service.scheduling.standard.energy import slot_work_j
from service.scheduling.standard.grid import Grid, full_blocks, size_until
from service.scheduling.standard.link_adaptation import (
    LOW_MCS,
    Channel,
    Choice,
    blocks_for,
    channel_of,
    fit,
    payload_bits,
    widest_format,
)
from service.scheduling.standard.rates import trial_grant
from service.scheduling.standard.records import Records, dtype_of
from service.scheduling.standard.spectrum import Room, find_room, whole_size


class Candidate:
    link: int
    path: int  # Its place among the link's.
    mode: int
    slot_bits: float  # The most in one full slot.
    size: float  # Of the slots that it can use.
    most_bits: float  # In those that a plan opens.
    blocks_per_bit: float
    j_per_bit: float  # At the amplifiers, the user and the repeater,
    antenna_j_per_bit: float  # and what its antennas draw more than the fewest would.
    is_spread: bool  # Whether narrow grants in many slots do better than wide ones in few.


CANDIDATE = dtype_of(Candidate)


@kernel
def list_candidates(cell: Cell, grid: Grid, direction: int, peak_load: float) -> Records[Candidate]:
    """Link by link. A pressed link or cell has only the strongest path."""
    paths = 0
    for index in range(direction, len(cell.links), 2):
        paths += cell.links[index].paths * (cell.links[index].waiting_bits > 0)
    found, count = np.empty(paths * len(cell.modes) * (MOST_MCS + 8), CANDIDATE), 0
    for index in range(direction, len(cell.links), 2):
        link = cell.links[index]
        for place in range(link.paths * (link.waiting_bits > 0)):
            load = max(peak_load, link.rate / cell.paths[link.path[place]].top_bits)
            if place == 0 or load < cell.parameters.safe_load:
                count = _list_path(cell, grid, index, place, found, count)
    return found[:count]


@hot_kernel
def _list_path(
    cell: Cell, grid: Grid, index: int, place: int, found: Records[Candidate], count: int
) -> int:
    link, direction, carrier = cell.links[index], index % 2, cell.carrier
    path = cell.paths[link.path[place]]
    grant, safety = trial_grant(cell, grid, index, link.path[place]), link.safety
    room, start = find_room(cell, grid, grant, 0, 0), count
    size = grid.bands[direction, carrier.horizon].size_before
    size -= size_until(cell, grid, direction, path.first_slot)
    size = min(size, link.processes) if carrier.has_control else size
    fewest_j = slot_work_j(cell, direction, len(cell.modes) - 1)
    mode = 0
    while mode < len(cell.modes):
        first, channel = count, channel_of(cell, grid, grant, mode, safety)
        count = _list_formats(channel, room, link.waiting_bits, path.grant_j, found, count)
        if count == start and safety:  # It cannot afford a safer error rate.
            safety = 0
            continue
        block_j = (slot_work_j(cell, direction, mode) - fewest_j) / full_blocks(
            cell, grid, direction
        )
        for at in range(first, count):
            candidate = found[at]
            candidate.link, candidate.path, candidate.mode, candidate.size = (
                index,
                place,
                mode,
                size,
            )
            candidate.antenna_j_per_bit = block_j * candidate.blocks_per_bit
            candidate.is_spread = direction == UPLINK or link.points > 1
        mode += 1
    return count


@hot_kernel
def _list_formats(
    channel: Channel, room: Room, bits: float, grant_j: float, found: Records[Candidate], count: int
) -> int:
    """Upwards. One that takes no more blocks or energy, and carries as much, replaces the last."""
    start, stop = count, count + MOST_MCS + 8
    for layers in range(channel.layers, 0, -1):
        widest, top_mcs, first = room.blocks, 0, count
        for mcs in range(channel.cell.carrier.mcs_count):
            most = widest_format(channel, room, layers, mcs, widest)
            if most.blocks == 0 and most.density < math.inf:
                break
            slot_bits = payload_bits(channel, most)
            if slot_bits == 0 or count == stop:
                continue
            widest, top_mcs, grant_bits = most.blocks, mcs, bits / np.ceil(bits / slot_bits)
            likely = _narrowest(channel, room, most, grant_bits)
            blocks_per_bit = likely.blocks / grant_bits
            j_per_bit = (likely.cost_j + grant_j) / grant_bits
            while count > first:
                last = found[count - 1]
                is_beaten = last.blocks_per_bit >= blocks_per_bit and last.j_per_bit >= j_per_bit
                if not is_beaten or min(last.slot_bits, bits) > slot_bits:
                    break
                count -= 1
            found[count].slot_bits, found[count].blocks_per_bit = slot_bits, blocks_per_bit
            found[count].j_per_bit, count = j_per_bit, count + 1
        if top_mcs > LOW_MCS and count > start:
            break
    return count


@inline_kernel
def _narrowest(channel: Channel, room: Room, most: Choice, bits: float) -> Choice:
    """A grant that is too narrow for its fading is padded to a width that works."""
    blocks = blocks_for(channel, most.layers, most.mcs, bits)
    while blocks < most.blocks:
        blocks = whole_size(channel.grid.pieces, room, blocks, True)
        tried = fit(channel, most.layers, most.mcs, blocks, 0.0, 0.0)
        if tried.blocks:
            return tried
        blocks += 1 + blocks // 4
    return most
