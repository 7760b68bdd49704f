"""Which slots to open, and each link's path and antennas in them.

Bits are taken as a fluid. At a price for a block, each link picks its candidate of least cost, and
sends the bits that can wait only if they would cost more later. For n open slots,

    energy(n) = opening(n) + max over the price of (Σ links' costs - price * blocks(n)),

which is the Lagrangian dual of fitting the links into those blocks. The plan takes the least.
"""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.candidates import list_candidates
from service.scheduling.standard.cell import MOST_MODES, Cell
from service.scheduling.standard.grid import Grid, end_of, full_blocks
from service.scheduling.standard.load import Load, grants_per_slot
from service.scheduling.standard.opening import Opening, list_openings
from service.scheduling.standard.pricing import (
    ANTENNA_J,
    BLOCKS,
    COST_J,
    LATER,
    PRICES,
    REQUIRED_BLOCKS,
    ROWS,
    UNMUTED_BLOCKS,
    UNMUTED_J,
    Offer,
    candidate_j,
    make_offer,
    priced_j_per_bit,
    spare_grants_each,
    sum_links,
)
from service.scheduling.standard.records import Records, ascending


@kernel
def plan_slots(cell: Cell, grid: Grid, direction: int, load: Load, waking: int) -> float:
    """Marks the plan in the grid and the links. Returns the price of a block."""
    first, end = cell.nodes[0].first_slot, end_of(cell, direction)
    candidates = list_candidates(cell, grid, direction, load.peak)
    if load.size == 0 or len(candidates) + load.repeats == 0:
        return 0.0
    offer = make_offer(cell, grid, direction, candidates, load, waking)
    riding = first  # Data may ride with the signals that wake the cell anyway.
    while riding < end and not grid.bands[direction, riding].symbols:
        riding += 1
    sums = np.zeros((ROWS, len(PRICES)))
    openings = list_openings(cell, grid, direction, first, waking)
    count, least_j = _cheapest_count(cell, grid, direction, load, offer, openings, sums)
    if first < riding < end and openings[-1].cost_j > 0:
        others = list_openings(cell, grid, direction, riding, waking)
        other, other_j = _cheapest_count(cell, grid, direction, load, offer, others, sums)
        if other_j < least_j:
            openings, count = others, other
    if count == 0:
        return float(offer.prices[LATER])

    size, room = openings[count].size, _room(cell, grid, direction, load, openings[count])
    sum_links(cell, offer, size, count, sums)
    step, unmuted = 0, openings[count].unmuted_size / size
    while step < len(PRICES) - 1:
        blocks = unmuted * sums[UNMUTED_BLOCKS, step] + (1 - unmuted) * sums[BLOCKS, step]
        if blocks <= room or (step >= LATER and sums[REQUIRED_BLOCKS, step] <= room):
            break
        step += 1
    for index in range(1, count + 1):
        band = grid.bands[direction, openings[index].slot]
        band.is_planned, band.planned_room = True, band.usable_blocks
    _choose(cell, grid, direction, offer, offer.prices[step], size, count)
    _give_homes(cell, grid, direction, offer, count)
    return float(offer.prices[step])


@hot_kernel
def _cheapest_count(
    cell: Cell,
    grid: Grid,
    direction: int,
    load: Load,
    offer: Offer,
    openings: Records[Opening],
    sums: Floats,
) -> tuple[int, float]:
    """The sums depend on the count only where links need many slots, and then few are tried."""
    most, grants, is_spread = len(openings) - 1, load.repeats, False
    if openings[most].cost_j == 0 and len(cell.modes) == 1:
        return most, 0.0
    for pick in offer.picks:
        grants += cell.links[offer.candidates[pick.first].link].required_bits > 0
        is_spread |= offer.candidates[pick.first].is_spread
    count = min(math.ceil(grants / grants_per_slot(cell)), most)
    best, least_j = most, math.inf
    if not is_spread:
        sum_links(cell, offer, openings[most].size, most, sums)
    while openings[count].cost_j < least_j:
        opening, cost_j = openings[count], -math.inf
        if is_spread:
            sum_links(cell, offer, opening.size, count, sums)
        room = _room(cell, grid, direction, load, opening)
        unmuted = opening.unmuted_size / max(opening.size, 1e-9)
        for step, price in enumerate(offer.prices):
            links_j = unmuted * sums[UNMUTED_J, step] + (1 - unmuted) * sums[COST_J, step]
            cost_j = max(cost_j, opening.cost_j + links_j - price * room)
        # The antennas draw as much for the blocks that stay empty.
        empty_share = max(room / max(sums[BLOCKS, 0], 1.0) - 1, 0.0) * (1 - unmuted)
        cost_j += cell.parameters.empty_share * empty_share * sums[ANTENNA_J, 0]
        if cost_j < least_j:
            best, least_j = count, cost_j
        if count == most:
            break
        count = min(count + 1 + is_spread * count // 4, most)
    return best, least_j


@inline_kernel
def _room(cell: Cell, grid: Grid, direction: int, load: Load, opening: Opening) -> float:
    blocks = opening.size * full_blocks(cell, grid, direction)
    return cell.parameters.planned_fill * blocks - load.repeat_blocks


@hot_kernel
def _choose(
    cell: Cell, grid: Grid, direction: int, offer: Offer, price: float, size: float, count: int
) -> None:
    """Each link's path and grants, and the blocks that its bits would take in each mode."""
    spare_grants = spare_grants_each(cell, offer, count)
    widest = max(cell.parameters.spread_share, 1 / grants_per_slot(cell)) * cell.carrier.blocks
    for pick in offer.picks:
        link = cell.links[offer.candidates[pick.first].link]
        most_slots, least_j = min(size, pick.least_grants + spare_grants), math.inf
        for mode in range(len(cell.modes)):
            mode_j, link.planned_blocks_per_bit[mode] = math.inf, math.inf
            for index in range(pick.first, pick.stop):
                candidate = offer.candidates[index]
                if candidate.mode != mode:
                    continue
                j_per_bit = priced_j_per_bit(candidate, price)
                most_bits = min(most_slots, candidate.size) * candidate.slot_bits
                cost_j, bits = candidate_j(link, pick, most_bits, j_per_bit)
                cost_j += 1e-6 * link.waiting_bits * j_per_bit  # Should it send nothing.
                if cost_j < mode_j:
                    mode_j, link.planned_blocks_per_bit[mode] = cost_j, candidate.blocks_per_bit
                if cost_j < least_j:
                    least_j, pick.chosen, pick.bits = cost_j, index, bits
        chosen = offer.candidates[pick.chosen]
        link.path[0], link.path[chosen.path] = link.path[chosen.path], link.path[0]
        pick.blocks, pick.grants = pick.bits * chosen.blocks_per_bit, pick.bits / chosen.slot_bits
        link.grant_bits = link.top_bits if len(cell.modes) > 1 else chosen.slot_bits
        if chosen.is_spread and pick.bits > 0:
            spread = np.ceil(pick.blocks / widest) if len(offer.picks) > 1 else 1.0
            pick.grants = min(max(np.ceil(pick.grants), spread), max(most_slots, 1.0))
            link.grant_bits = np.ceil(pick.bits / pick.grants)
        pick.grants = np.ceil(pick.grants)


@kernel
def _give_homes(cell: Cell, grid: Grid, direction: int, offer: Offer, count: int) -> None:
    """The slot from which each link fills the planned ones. Links that need as many antennas, or
    the same repeater, then share slots, and each slot gets about as many grants."""
    blocks, grants, keys = (
        np.zeros(MOST_MODES + 1),
        np.zeros(MOST_MODES),
        np.empty(len(offer.picks)),
    )
    for index, pick in enumerate(offer.picks):
        chosen = offer.candidates[pick.chosen]
        keys[index] = chosen.mode * 1e6 + cell.paths[cell.links[chosen.link].path[0]].relay
        grants[chosen.mode] += pick.grants
        for mode in range(chosen.mode, MOST_MODES):
            blocks[mode + 1] += pick.blocks
    per_block, planned, index, size = (
        count / max(blocks[-1], 1e-9),
        np.empty(count, np.int64),
        0,
        0.0,
    )
    for slot in range(cell.carrier.horizon + 1):
        band = grid.bands[direction, slot]
        band.planned_before, size = size, size + band.size * band.is_planned
        if band.is_planned:
            last_mode = grid.slots[slot].last_mode
            while (
                band.planned_mode < last_mode and blocks[band.planned_mode + 1] * per_block <= index
            ):
                band.planned_mode += 1
            planned[index], index = slot, index + 1
    placed = np.zeros(MOST_MODES)
    for index in ascending(keys):
        pick = offer.picks[index]
        chosen = offer.candidates[pick.chosen]
        mode, share = chosen.mode, placed[chosen.mode] / max(grants[chosen.mode], 1.0)
        start = (blocks[mode] + share * (blocks[mode + 1] - blocks[mode])) * per_block
        cell.links[chosen.link].home_slot = planned[min(int(start + 1e-9), count - 1)]
        placed[mode] += pick.grants
