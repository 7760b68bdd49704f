"""What one direction's links would cost, and the blocks that they would take, at each price."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.candidates import Candidate
from service.scheduling.standard.cell import BS_KIND, USER_KIND, Cell, Link
from service.scheduling.standard.energy import resting_w, slot_work_j
from service.scheduling.standard.grid import Grid, full_blocks
from service.scheduling.standard.load import Load, grants_per_slot
from service.scheduling.standard.records import Records, dtype_of

# The prices that are tried, as multiples of a later block's. The last is set far above any cost.
PRICES = np.array([0, 1 / 16, 1 / 4, 1 / 2, 0.71, 1, 1.41, 2, 4, 16, 64, 512, 4096, 0])
LATER, TOP_PRICE, LEAST_LATER_PRICE = 5, 1e4, 1 / 2048  # The last two of a block at full power.
LATER_MARKUP = 1.01  # So that at that price, bits go now.
# Rows of the links' sums by price. The first two are for slots that keep all antennas.
# The last two are one link's.
ROWS = 8
UNMUTED_J, UNMUTED_BLOCKS, COST_J, BLOCKS, REQUIRED_BLOCKS, ANTENNA_J, LEAST_J, CHEAPEST = range(
    ROWS
)


class Pick:
    """One link's."""

    first: int  # Its candidates.
    stop: int
    later_j_per_bit: float
    missed_j_per_bit: float  # For a required bit that stays behind: more than any can cost.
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
            pick.missed_j_per_bit = 4 * prices[-1] * carrier.blocks / link.top_bits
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
    """At each price, over each link's cheapest candidate."""
    spare_grants = spare_grants_each(cell, offer, count)
    for row in range(ROWS):
        for step in range(len(PRICES)):
            sums[row, step] = 0.0
    for pick in offer.picks:
        link, unmuted_stop = cell.links[offer.candidates[pick.first].link], pick.first
        slots = min(size, pick.least_grants + spare_grants)
        for index in range(pick.first, pick.stop):
            candidate = offer.candidates[index]
            candidate.most_bits = min(slots, candidate.size) * candidate.slot_bits
            if candidate.mode == 0 and len(cell.modes) > 1:
                unmuted_stop = index + 1
        _find_cheapest(link, offer, pick, pick.stop, False, sums)
        for step, price in enumerate(offer.prices):
            candidate = offer.candidates[int(sums[CHEAPEST, step])]
            bits = candidate_j(link, pick, candidate.most_bits, priced_j_per_bit(candidate, price))[
                1
            ]
            required_bits = min(link.required_bits, candidate.most_bits)
            sums[COST_J, step] += sums[LEAST_J, step]
            sums[BLOCKS, step] += bits * candidate.blocks_per_bit
            sums[ANTENNA_J, step] += bits * candidate.antenna_j_per_bit
            sums[REQUIRED_BLOCKS, step] += required_bits * candidate.blocks_per_bit
        if unmuted_stop > pick.first:
            _find_cheapest(link, offer, pick, unmuted_stop, True, sums)
            for step, price in enumerate(offer.prices):
                candidate = offer.candidates[int(sums[CHEAPEST, step])]
                j_per_bit = candidate.j_per_bit + price * candidate.blocks_per_bit
                cost_j, bits = candidate_j(link, pick, candidate.most_bits, j_per_bit)
                sums[UNMUTED_J, step] += cost_j
                sums[UNMUTED_BLOCKS, step] += bits * candidate.blocks_per_bit


@inline_kernel
def _find_cheapest(
    link: Link, offer: Offer, pick: Pick, stop: int, is_unmuted: bool, sums: Floats
) -> None:
    """`candidate_j` at all prices, written so that it fits vector instructions."""
    least_j, cheapest, prices, later = (
        sums[LEAST_J],
        sums[CHEAPEST],
        offer.prices,
        pick.later_j_per_bit,
    )
    for step in range(len(prices)):
        least_j[step], cheapest[step] = math.inf, pick.first
    for index in range(pick.first, stop):
        candidate = offer.candidates[index]
        if is_unmuted and candidate.mode:
            continue
        most_bits, blocks_per_bit = (
            min(link.waiting_bits, candidate.most_bits),
            candidate.blocks_per_bit,
        )
        least_bits = min(link.required_bits, most_bits)
        rest_j = (
            link.waiting_bits * later + (link.required_bits - least_bits) * pick.missed_j_per_bit
        )
        excess = candidate.j_per_bit + candidate.antenna_j_per_bit * (not is_unmuted) - later
        for step in range(len(prices)):
            j_per_bit = excess + prices[step] * blocks_per_bit
            cost_j = rest_j + j_per_bit * (most_bits if j_per_bit <= 0 else least_bits)
            is_cheaper = cost_j < least_j[step]
            cheapest[step] = float(index) if is_cheaper else cheapest[step]
            least_j[step] = cost_j if is_cheaper else least_j[step]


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
def candidate_j(link: Link, pick: Pick, most_bits: float, j_per_bit: float) -> tuple[float, float]:
    """With the bits that it sends."""
    later = pick.later_j_per_bit
    bits = min(link.waiting_bits if j_per_bit <= later else link.required_bits, most_bits)
    cost_j = bits * j_per_bit + (link.waiting_bits - bits) * later
    return cost_j + max(link.required_bits - bits, 0.0) * pick.missed_j_per_bit, bits
