"""What one direction's links would cost, and the blocks that they would take, at each price."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.candidates import Candidate
from service.scheduling.standard.cell import BS_KIND, USER_KIND, Cell
from service.scheduling.standard.energy import resting_w, slot_work_j
from service.scheduling.standard.grid import Grid, full_blocks
from service.scheduling.standard.load import Load, grants_per_slot
from service.scheduling.standard.records import Records, dtype_of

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
def make_offer(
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
        later_j = priced_j_per_bit(candidate, LATER_MARKUP * prices[LATER])
        if candidate.slot_bits < link.waiting_bits:  # Others seldom fill all that it leaves.
            least_blocks = cell.parameters.least_slot_share * blocks / candidate.slot_bits
            later_j += prices[LATER] * max(least_blocks - candidate.blocks_per_bit, 0.0)
        pick.later_j_per_bit = min(pick.later_j_per_bit, later_j)
    return Offer(picks[:count], candidates, prices)


@hot_kernel
def sum_links(cell: Cell, offer: Offer, size: float, count: int, sums: Floats) -> None:
    """The upper half of `sums` holds one link's figures."""
    own, steps, spare_grants = ROWS, len(offer.prices), spare_grants_each(cell, offer, count)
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
                cost_j, bits = candidate_j(
                    cell, offer, pick, candidate, slots, priced_j_per_bit(candidate, price)
                )
                if cost_j < sums[own + COST_J, step]:
                    sums[own + COST_J, step] = cost_j
                    sums[own + BLOCKS, step] = bits * candidate.blocks_per_bit
                    sums[own + ANTENNA_J, step] = bits * candidate.antenna_j_per_bit
                    sums[own + REQUIRED_BLOCKS, step] = required * candidate.blocks_per_bit
                if candidate.mode == 0 and len(cell.modes) > 1:
                    j_per_bit = candidate.j_per_bit + price * candidate.blocks_per_bit
                    cost_j, bits = candidate_j(cell, offer, pick, candidate, slots, j_per_bit)
                if candidate.mode == 0 and cost_j < sums[own + UNMUTED_J, step]:
                    sums[own + UNMUTED_J, step] = cost_j
                    sums[own + UNMUTED_BLOCKS, step] = bits * candidate.blocks_per_bit
        for row in range(own):
            for step in range(steps):
                sums[row, step] += sums[own + row, step]


@inline_kernel
def spare_grants_each(cell: Cell, offer: Offer, count: int) -> float:
    """Each link's part of those that are left when all have the fewest that hold their bits."""
    grants = float(count * grants_per_slot(cell))
    for pick in offer.picks:
        grants -= pick.least_grants
    return float(np.floor(max(grants, 0.0) / max(len(offer.picks), 1)))


@inline_kernel
def priced_j_per_bit(candidate: Candidate, price: float) -> float:
    return candidate.j_per_bit + candidate.antenna_j_per_bit + price * candidate.blocks_per_bit


@inline_kernel
def candidate_j(
    cell: Cell, offer: Offer, pick: Pick, candidate: Candidate, slots: float, j_per_bit: float
) -> tuple[float, float]:
    """With the bits that it sends. A required one that stays behind costs more than any can."""
    link, later = cell.links[candidate.link], pick.later_j_per_bit
    bits = link.waiting_bits if j_per_bit <= later else link.required_bits
    bits = min(bits, slots * candidate.slot_bits)
    missed_j = 4 * offer.prices[-1] * cell.carrier.blocks / link.top_bits
    cost_j = bits * j_per_bit + (link.waiting_bits - bits) * later
    return cost_j + max(link.required_bits - bits, 0.0) * missed_j, bits
