"""Which slots to open, and each link's path and antennas in them.

Bits are taken as a fluid. At a price for a block, each link picks its candidate of least cost, and
sends the bits that can wait only if they would cost more later. For n open slots,

    energy(n) = opening(n) + max over the price of (Σ links' costs - price * blocks(n)),

which is the Lagrangian dual of fitting the links into those blocks. The plan takes the least.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.candidates import Candidate, list_candidates
from service.scheduling.standard.cell import BS_KIND, MOST_MODES, USER_KIND, Cell
from service.scheduling.standard.demand import Load, grants_per_slot
from service.scheduling.standard.energy import resting_w, slot_work_j
from service.scheduling.standard.grid import Grid, end_of, full_blocks
from service.scheduling.standard.opening import Opening, list_openings
from service.scheduling.standard.records import Records, ascending, dtype_of

# The prices that are tried, as multiples of a later block's. The last is set far above any cost.
PRICES = np.array([0, 1 / 16, 1 / 4, 1 / 2, 0.71, 1, 1.41, 2, 4, 16, 64, 512, 4096, 0])
LATER, TOP_PRICE, LEAST_LATER_PRICE = 5, 1e4, 1 / 2048  # The last two of a block at full power.
LATER_MARKUP = 1.01  # So that at that price, bits go now.
# Rows of the links' sums by price. The first two are for slots that keep all antennas.
ROWS = 6
UNMUTED_J, UNMUTED_BLOCKS, COST_J, BLOCKS, REQUIRED_BLOCKS, ANTENNA_J = range(ROWS)


class Pick:
    """One link's."""

    first: int  # Its candidates.
    stop: int
    later_j_per_bit: float
    least_grants: float
    chosen: int
    bits: float
    blocks: float
    grants: float


class Offer(NamedTuple):
    picks: Records[Pick]
    candidates: Records[Candidate]
    prices: Floats


PICK = dtype_of(Pick)


@kernel
def plan_slots(cell: Cell, grid: Grid, direction: int, load: Load, waking: int) -> float:
    """Marks the plan in the grid and the links. Returns the price of a block."""
    first, end = cell.nodes[0].first_slot, end_of(cell, direction)
    candidates = list_candidates(cell, grid, direction, load.peak)
    if load.size == 0 or len(candidates) + load.repeats == 0:
        return 0.0
    offer = _offer(cell, grid, direction, candidates, load, waking)
    riding = first  # Data may ride with the signals that wake the cell anyway.
    while riding < end and not grid.bands[direction, riding].symbols:
        riding += 1
    sums = np.zeros((2 * ROWS, len(PRICES)))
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
    _sum_links(cell, offer, size, count, sums)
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


@kernel
def _offer(
    cell: Cell, grid: Grid, direction: int, candidates: Records[Candidate], load: Load, waking: int
) -> Offer:
    carrier, station = cell.carrier, cell.supplies[BS_KIND]
    work_j = slot_work_j(cell, direction, len(cell.modes) - 1)
    work_j += (station.idle_w - resting_w(station, waking * carrier.slot_s)) * carrier.slot_s
    work_j *= 1 + cell.parameters.backlog_premium * min(load.backlog, 4.0)
    sender = cell.nodes[direction * (1 + candidates[0].link // 2) if len(candidates) else 0]
    full_j = sender.cap_w / cell.supplies[USER_KIND if direction else BS_KIND].efficiency
    full_j = full_j * carrier.slot_s + slot_work_j(cell, direction, 0)
    blocks = full_blocks(cell, grid, direction)
    prices = PRICES * (max(work_j, LEAST_LATER_PRICE * full_j) / blocks)
    prices[-1] = max(TOP_PRICE * full_j / blocks, 2 * prices[-2])

    picks, count = np.zeros(len(cell.users), PICK), 0
    for index, candidate in enumerate(candidates):
        link = cell.links[candidate.link]
        if index == 0 or candidate.link != candidates[index - 1].link:
            link.waiting_bits = min(link.waiting_bits, link.top_bits * max(load.size, 1.0))
            link.required_bits = min(link.required_bits, link.waiting_bits, link.efficient_bits)
            pick, count = picks[count], count + 1
            pick.first, pick.later_j_per_bit = index, math.inf
            pick.least_grants = np.ceil(link.waiting_bits / link.top_bits)
        pick = picks[count - 1]
        pick.stop = index + 1
        later_j = _j_per_bit(candidate, LATER_MARKUP * prices[LATER])
        if candidate.slot_bits < link.waiting_bits:  # Others seldom fill all that it leaves.
            least_blocks = cell.parameters.least_slot_share * blocks / candidate.slot_bits
            later_j += prices[LATER] * max(least_blocks - candidate.blocks_per_bit, 0.0)
        pick.later_j_per_bit = min(pick.later_j_per_bit, later_j)
    return Offer(picks[:count], candidates, prices)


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
        _sum_links(cell, offer, openings[most].size, most, sums)
    while openings[count].cost_j < least_j:
        opening, cost_j = openings[count], -math.inf
        if is_spread:
            _sum_links(cell, offer, opening.size, count, sums)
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
def _sum_links(cell: Cell, offer: Offer, size: float, count: int, sums: Floats) -> None:
    """The upper half of `sums` holds one link's figures."""
    own, steps, spare_grants = ROWS, len(offer.prices), _spare_grants(cell, offer, count)
    for row in range(own):
        for step in range(steps):
            sums[row, step] = 0.0
    for pick in offer.picks:
        for step in range(steps):
            sums[own + UNMUTED_J, step] = sums[own + COST_J, step] = math.inf
        for index in range(pick.first, pick.stop):
            candidate = offer.candidates[index]
            slots = min(size, candidate.size, pick.least_grants + spare_grants)
            required = min(cell.links[candidate.link].required_bits, slots * candidate.slot_bits)
            for step in range(steps):
                price = offer.prices[step]
                cost_j, bits = _cost_j(
                    cell, offer, pick, candidate, slots, _j_per_bit(candidate, price)
                )
                if cost_j < sums[own + COST_J, step]:
                    sums[own + COST_J, step] = cost_j
                    sums[own + BLOCKS, step] = bits * candidate.blocks_per_bit
                    sums[own + ANTENNA_J, step] = bits * candidate.antenna_j_per_bit
                    sums[own + REQUIRED_BLOCKS, step] = required * candidate.blocks_per_bit
                if candidate.mode == 0 and len(cell.modes) > 1:
                    j_per_bit = candidate.j_per_bit + price * candidate.blocks_per_bit
                    cost_j, bits = _cost_j(cell, offer, pick, candidate, slots, j_per_bit)
                if candidate.mode == 0 and cost_j < sums[own + UNMUTED_J, step]:
                    sums[own + UNMUTED_J, step] = cost_j
                    sums[own + UNMUTED_BLOCKS, step] = bits * candidate.blocks_per_bit
        for row in range(own):
            for step in range(steps):
                sums[row, step] += sums[own + row, step]


@inline_kernel
def _spare_grants(cell: Cell, offer: Offer, count: int) -> float:
    """Each link's part of those that are left when all have the fewest that hold their bits."""
    grants = float(count * grants_per_slot(cell))
    for pick in offer.picks:
        grants -= pick.least_grants
    return float(np.floor(max(grants, 0.0) / max(len(offer.picks), 1)))


@inline_kernel
def _j_per_bit(candidate: Candidate, price: float) -> float:
    return candidate.j_per_bit + candidate.antenna_j_per_bit + price * candidate.blocks_per_bit


@inline_kernel
def _cost_j(
    cell: Cell, offer: Offer, pick: Pick, candidate: Candidate, slots: float, j_per_bit: float
) -> tuple[float, float]:
    """With the bits that it sends. A required one that stays behind costs more than any can."""
    link, later = cell.links[candidate.link], pick.later_j_per_bit
    bits = link.waiting_bits if j_per_bit <= later else link.required_bits
    bits = min(bits, slots * candidate.slot_bits)
    missed_j = 4 * offer.prices[-1] * cell.carrier.blocks / link.top_bits
    cost_j = bits * j_per_bit + (link.waiting_bits - bits) * later
    return cost_j + max(link.required_bits - bits, 0.0) * missed_j, bits


@hot_kernel
def _choose(
    cell: Cell, grid: Grid, direction: int, offer: Offer, price: float, size: float, count: int
) -> None:
    """Each link's path and grants, and the blocks that its bits would take in each mode."""
    spare_grants = _spare_grants(cell, offer, count)
    widest = max(cell.parameters.spread_share, 1 / grants_per_slot(cell)) * cell.carrier.blocks
    for pick in offer.picks:
        link = cell.links[offer.candidates[pick.first].link]
        most_slots, least_j = min(size, pick.least_grants + spare_grants), math.inf
        for mode in range(len(cell.modes)):
            mode_j, link.planned_blocks_per_bit[mode] = math.inf, math.inf
            for index in range(pick.first, pick.stop):
                candidate = offer.candidates[index]
                j_per_bit, slots = _j_per_bit(candidate, price), min(most_slots, candidate.size)
                cost_j, bits = _cost_j(cell, offer, pick, candidate, slots, j_per_bit)
                cost_j += 1e-6 * link.waiting_bits * j_per_bit  # Should it send nothing.
                if candidate.mode == mode and cost_j < mode_j:
                    mode_j, link.planned_blocks_per_bit[mode] = cost_j, candidate.blocks_per_bit
                if candidate.mode == mode and cost_j < least_j:
                    least_j, pick.chosen, pick.bits = cost_j, index, bits
        chosen = offer.candidates[pick.chosen]
        link.path[0], link.path[chosen.path] = link.path[chosen.path], link.path[0]
        pick.blocks, pick.grants = pick.bits * chosen.blocks_per_bit, pick.bits / chosen.slot_bits
        link.grant_bits = link.top_bits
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
