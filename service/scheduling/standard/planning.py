"""How many slots to open, and the prices at which the links' wishes just fit into them.

Bits are taken as a fluid. At a price for each block and for each of a slot's grants, every link
picks the path, MCS and amount of least cost, counting the worth of what stays behind.
The prices rise until the picks fit, which gives the Lagrangian dual of the frame's objective for
that number of slots.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, Band
from service.scheduling.standard.links import Links
from service.scheduling.standard.rates import Rates, Slots, fixed_grant_j
from service.scheduling.standard.wishes import Wishes


class Market(NamedTuple):
    band: Band
    links: Links
    slots: Slots
    rates: Rates
    wishes: Wishes
    full_block_j: float  # A block's share of a slot at full power: the scale of its price.


class Plan(NamedTuple):
    """Arrays over users."""

    slots: int  # The first so many are open.
    block_price: float
    bits: Floats
    grant_bits: Floats  # The most in one full slot, at the MCS that it picked.
    blocks_per_bit: Floats
    j_per_bit: Floats
    relay: Ints


class _Prices(NamedTuple):
    block: float
    grant: float


class _Use(NamedTuple):
    cost_j: float  # With what is spare credited at its price.
    spare_blocks: float
    spare_grants: float


@kernel
def choose_slots(market: Market, opening_j: Floats, is_hurried: bool) -> int:
    """`opening_j[n]` is what the base station draws more if the first `n` slots are open."""
    most, plan = len(market.slots.slot), _blank_plan(market, 0)
    if opening_j[most] == 0:
        return most
    usable = market.band.usable_blocks
    use = _pick(market, most, _Prices(opening_j[most] / most / usable, 0.0), plan)
    best = min(max(round(most - use.spare_blocks / usable), 1), most)
    if is_hurried:
        return best
    least_j = opening_j[best] + _clear(market, best, tuning.ROUGH_PRICE_BISECTIONS, plan)[1]
    step, sign, failures = max(best // 4, 1), 1, 0
    while step > 0:
        count, cost_j = min(max(best + sign * step, 0), most), math.inf
        if count != best:
            cost_j = (
                opening_j[count] + _clear(market, count, tuning.ROUGH_PRICE_BISECTIONS, plan)[1]
            )
        if cost_j < least_j:
            best, least_j, failures = count, cost_j, 1  # Back is known to be worse.
        else:
            sign, failures = -sign, failures + 1
        if failures == 2:
            step, failures = step // 2, 0
    return best


@kernel
def plan_slots(market: Market, count: int) -> Plan:
    """The formats are those that just fit, and the amounts those that just do not."""
    plan = _blank_plan(market, count)
    prices = _clear(market, count, tuning.PRICE_BISECTIONS, plan)[0]
    slack = _price_step(tuning.PRICE_BISECTIONS)
    _pick(market, count, _Prices(prices.block / slack, prices.grant / slack), plan)
    bits = plan.bits.copy()
    _pick(market, count, prices, plan)
    _, _, _, grant_bits, blocks_per_bit, j_per_bit, relay = plan
    return Plan(count, prices.block, bits, grant_bits, blocks_per_bit, j_per_bit, relay)


@kernel
def _blank_plan(market: Market, count: int) -> Plan:
    bits, grant_bits, blocks_per_bit, j_per_bit = np.zeros((4, len(market.wishes.firm_bits)))
    relay = np.full(len(bits), DIRECT, np.int32)
    return Plan(count, 0.0, bits, grant_bits, blocks_per_bit, j_per_bit, relay)


@hot_kernel
def _clear(market: Market, count: int, bisections: int, plan: Plan) -> tuple[_Prices, float]:
    """The least prices at which all picks fit, and the cost at those."""
    prices = _Prices(0.0, 0.0)
    use = _pick(market, count, prices, plan)
    for of_grants in (False, True, False):
        is_short = use.spare_grants < 0 if of_grants else use.spare_blocks < 0
        if is_short or (prices.block > 0 and prices.grant > 0):
            prices, use = _bisect(market, count, bisections, prices, of_grants, plan)
        elif of_grants:
            break
    return prices, use.cost_j


@hot_kernel
def _bisect(
    market: Market, count: int, bisections: int, prices: _Prices, of_grants: bool, plan: Plan
) -> tuple[_Prices, _Use]:
    """The least price of a block, or of a grant, at which the picks fit. The cost is that of a mix
    with the picks that just do not, which is far more exact than the price."""
    scale = market.full_block_j * (market.band.usable_blocks if of_grants else 1)
    low, high = scale * tuning.BLOCK_PRICES[0], scale * tuning.BLOCK_PRICES[1]
    fitting, fitting_use, has_fitted = prices, _Use(0.0, 0.0, 0.0), False
    spare = fitting_j = lacking = lacking_j = 0.0
    for step in range(bisections + 1):
        if step == bisections and has_fitted:
            break
        price = high if step == bisections else math.sqrt(low * high)
        tried = _Prices(prices.block, price) if of_grants else _Prices(price, prices.grant)
        use = _pick(market, count, tried, plan)
        left = use.spare_grants if of_grants else use.spare_blocks
        if left >= 0 or step == bisections:
            high, fitting, fitting_use, has_fitted = price, tried, use, True
            spare, fitting_j = left, use.cost_j + left * price
        else:
            low, lacking, lacking_j = price, -left, use.cost_j + left * price
    cost_j = fitting_use.cost_j
    if spare > 0 and lacking > 0:
        cost_j = fitting_j + (lacking_j - fitting_j) * spare / (spare + lacking)
    return fitting, _Use(cost_j, fitting_use.spare_blocks, fitting_use.spare_grants)


@inline_kernel
def _price_step(bisections: int) -> float:
    return float((tuning.BLOCK_PRICES[1] / tuning.BLOCK_PRICES[0]) ** (0.5**bisections))


@hot_kernel
def _pick(market: Market, count: int, prices: _Prices, plan: Plan) -> _Use:
    """Every link's best choice at these prices, which is left in `plan`."""
    band, wishes = market.band, market.wishes
    blocks = math.ceil(tuning.PLANNED_FILL * band.usable_blocks) * market.slots.size[count]
    blocks, grants = blocks - wishes.repeat_blocks, float(band.max_grants * count)
    cost_j = 0.0
    for user in range(len(plan.bits)):
        grants -= wishes.repeats[user]
        if wishes.first[user] < wishes.first[user + 1]:
            own_j, own_grants = _pick_for(market, user, count, prices, plan)
            own_blocks = plan.bits[user] * plan.blocks_per_bit[user]
            cost_j += own_j - own_blocks * prices.block - own_grants * prices.grant
            blocks, grants = blocks - own_blocks, grants - own_grants
    return _Use(cost_j - blocks * prices.block - grants * prices.grant, blocks, grants)


@inline_kernel
def _pick_for(
    market: Market, user: int, count: int, prices: _Prices, plan: Plan
) -> tuple[float, float]:
    """The user's cost and its grants. With nothing worth sending, it picks the cheapest rate."""
    links, slots, rates = market.links, market.slots, market.rates
    link, least_j = 2 * user + market.band.direction, _split(market.wishes, user, 0.0, 0.0)[1]
    best_grants, least_price = 0.0, math.inf
    plan.bits[user] = plan.grant_bits[user] = 0.0
    for path in range(links.paths[link]):
        missed = min(slots.before[links.first_slot[link, path]], count)
        size = max(slots.size[count] - slots.size[missed] - market.wishes.repeats[user], 0.0)
        grant_j, least_on_path = fixed_grant_j(links, link, path) + prices.grant, math.inf
        for mcs in range(rates.top_mcs[user, path], -1, -1):
            slot_bits = rates.slot_bits[user, path, mcs]
            if slot_bits == 0:
                continue
            blocks_per_bit = rates.blocks_per_bit[user, path, mcs]
            price = rates.j_per_bit[user, path, mcs] + prices.block * blocks_per_bit
            bits, forgone_j = _split(market.wishes, user, price, slot_bits * size)
            grants = np.ceil(bits / slot_bits - 1e-9)
            cost_j = forgone_j + bits * price + grants * grant_j
            is_better = bits > 0 and cost_j < least_j
            if is_better:
                least_j, best_grants, plan.bits[user] = cost_j, grants, bits
            if is_better or (plan.bits[user] == 0 and price < least_price):
                plan.grant_bits[user], plan.blocks_per_bit[user] = slot_bits, blocks_per_bit
                plan.j_per_bit[user] = rates.j_per_bit[user, path, mcs]
                plan.relay[user] = links.relay[link, path]
            least_price, least_on_path = min(least_price, price), min(least_on_path, price)
            # A lower MCS now only costs more, unless it would allow a wider grant.
            is_widest = slot_bits >= rates.slot_bits[user, path, max(mcs - 1, 0)]
            is_ample = is_widest or bits < slot_bits * min(size, 1.0)
            is_ample &= bits < slot_bits * size  # A queue that this rate cuts short may gain yet.
            if is_ample and price > tuning.COST_RIPPLE * least_on_path:
                break
    return least_j, best_grants


@inline_kernel
def _split(wishes: Wishes, user: int, price: float, room_bits: float) -> tuple[float, float]:
    """The bits that fit and are worth more than `price`, and what the others are worth."""
    bits = forgone_j = 0.0
    for segment in range(wishes.first[user], wishes.first[user + 1]):
        part = min(wishes.bits[segment], room_bits - bits) * (wishes.worth[segment] > price)
        bits += part
        forgone_j += (wishes.bits[segment] - part) * wishes.worth[segment]
    return bits, forgone_j
