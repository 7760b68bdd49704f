"""Each link's demand: what its bits are worth, from the most to the least.

- Required bits are worth more than any cap can pay, and far more than those of the next rank.
- Excess bits come after all of those.
- Shared bits are proportionally fair: they are worth a link's weight over what it has lately sent.
- The other bits can wait, so they are worth the price that they can expect later.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.queues import Queues
from service.scheduling.two_way import tuning
from service.scheduling.two_way.network import Demand, LinkCosts
from service.scheduling.two_way.policy.admission import Admission
from service.scheduling.two_way.policy.needs import BEST_EFFORT_RANK, Needs

SEGMENTS_OF_A_LINK = 2 + tuning.AHEAD_SEGMENTS + tuning.FAIR_SEGMENTS


class _Link(NamedTuple):
    """One link's bits that are not required."""

    excess_bits: float
    likely_bits: float  # Up to the likely rate.
    ahead_bits: float  # Beyond it.
    rate_bits: float  # The likely rate itself.
    shared_bits: float
    weight: float


@kernel
def find_demand(
    queues: Queues,
    needs: Needs,
    admission: Admission,
    costs: LinkCosts,
    log_expected: Floats,
    past_bits: Floats,
    frame_s: float,
) -> Demand:
    """`log_expected` and `past_bits`, the best-effort bits of late, are by link."""
    order, size = admission.order, len(queues.link) * (1 + SEGMENTS_OF_A_LINK)
    bits, low, high = np.empty((3, size))
    links, ranks = np.full((2, size), BEST_EFFORT_RANK, np.int32)
    demand = Demand(links, bits, low, high, np.zeros(len(past_bits)), ranks)
    remembered_frames = -1 / math.expm1(-frame_s / tuning.FAIRNESS_MEMORY_S)
    past_bits = np.minimum(past_bits, remembered_frames * costs.most_bits)
    fair_j = _fair_scale_j(queues, needs, admission, costs, past_bits, remembered_frames)
    # The most that a column can be worth to shared bits, as the price of one nat on it.
    shared_j = fair_j * queues.weight.sum() * tuning.FAIR_SEGMENTS * tuning.FAIR_WIDTH
    log_excess = max(costs.log_dearest_price, math.log(1e-300 + shared_j / costs.bits_per_nat))
    log_excess += tuning.CLASS_GAP
    log_worth = _required_prices(needs, log_excess + tuning.CLASS_GAP)
    count = stop = 0
    while stop < len(order):
        start, link = stop, queues.link[order[stop]]
        while stop < len(order) and queues.link[order[stop]] == link:
            queue, stop = order[stop], stop + 1
            required, rank = admission.required_bits[queue], needs.rank[queue]
            demand.required_bits[link] += required
            ranks[count] = rank if required > 0 else BEST_EFFORT_RANK
            count = _add_firm(demand, count, link, required, log_worth[queue], costs)
        own = _sum_link(queues, needs, admission, order[start:stop])
        demand.required_bits[link] += own.excess_bits
        count = _add_firm(demand, count, link, own.excess_bits, log_excess, costs)
        count = _add_deferrable(demand, count, link, own, log_expected[link], costs)
        count = _add_shared(demand, count, link, own, fair_j, past_bits[link], costs)
    return Demand(
        links[:count], bits[:count], low[:count], high[:count], demand.required_bits, ranks[:count]
    )


@kernel
def _required_prices(needs: Needs, log_least: float) -> Floats:
    """By queue. Only the ranks in use take a step. Within one, the longest queue gives way first,
    so that an overload hits the few services that cause it."""
    longest_bits, log_worth = np.zeros((2, BEST_EFFORT_RANK + 1))
    for queue, rank in enumerate(needs.rank):
        bits = needs.waiting_bits[queue] * (rank < BEST_EFFORT_RANK)
        longest_bits[rank] = max(longest_bits[rank], bits)
    step = min(tuning.PRIORITY_STEP, tuning.PRIORITY_SPAN / max((longest_bits > 0).sum(), 1))
    for rank in range(BEST_EFFORT_RANK, 0, -1):
        log_worth[rank] = log_least
        log_least += step * (longest_bits[rank] > 0)
    prices = np.empty(len(needs.rank))
    for queue, rank in enumerate(needs.rank):
        shorter = math.log(max(longest_bits[rank] / needs.waiting_bits[queue], 1.0))
        prices[queue] = log_worth[rank] + min(shorter, tuning.SHORT_QUEUE_SHARE * step)
    return prices


@kernel
def _fair_scale_j(
    queues: Queues,
    needs: Needs,
    admission: Admission,
    costs: LinkCosts,
    past_bits: Floats,
    remembered_frames: float,
) -> float:
    """The factor on weight · log(bits). Any is as fair as another. This one uses up the caps, and
    lets no past price a link out of a cell that has room for it."""
    weights = np.zeros(len(past_bits))
    for queue, link in enumerate(queues.link):
        if needs.shared_bits[queue] > 0 and not admission.refusal[queue]:
            weights[link] += queues.weight[queue]
    scale_j = remembered_frames * costs.full_load_j / weights.sum() if weights.any() else 0.0
    for link, weight in enumerate(weights):
        if weight > 0:
            least_price = math.exp(costs.log_first_price[link] + tuning.OPENING_NATS)
            scale_j = max(scale_j, least_price * past_bits[link] / weight)
    return float(scale_j)


@inline_kernel
def _sum_link(queues: Queues, needs: Needs, admission: Admission, own: Ints) -> _Link:
    excess = likely = ahead = rate = shared = weight = 0.0
    for queue in own:
        if admission.refusal[queue]:
            continue
        firm = admission.required_bits[queue] + admission.excess_bits[queue]
        rest, excess = needs.waiting_bits[queue] - firm, excess + admission.excess_bits[queue]
        if needs.shared_bits[queue] > 0:
            shared, weight = shared + rest, weight + queues.weight[queue]
        else:
            more = max(needs.likely_bits[queue] - firm, 0.0) * (firm > 0)
            likely, ahead, rate = likely + more, ahead + rest - more, rate + firm + more
    return _Link(excess, likely, ahead, rate, shared, weight)


@inline_kernel
def _add(demand: Demand, count: int, link: int, bits: float, low: float, width: float) -> int:
    if bits <= 0:
        return count
    demand.link[count], demand.bits[count] = link, bits
    demand.log_low[count], demand.log_high[count] = low, low + width
    return count + 1


@inline_kernel
def _add_firm(
    demand: Demand, count: int, link: int, bits: float, log_worth: float, costs: LinkCosts
) -> int:
    """A few bits need a column of their own all the same, so they are worth as much as a nat."""
    log_worth -= math.log(min(max(bits / costs.bits_per_nat, 1e-12), 1.0))
    return _add(demand, count, link, bits, log_worth, tuning.REQUIRED_WIDTH)


@inline_kernel
def _add_deferrable(
    demand: Demand, count: int, link: int, own: _Link, log_expected: float, costs: LinkCosts
) -> int:
    """The further the price falls below the expected one, the more multiples of the likely rate.
    It never pays to send slower than the efficient rate, so no less than its price is expected."""
    top = costs.log_dearest_price - tuning.LIKELY_WIDTH
    least = min(costs.log_efficient_price[link], top)
    low = least if costs.gains_by_pacing else min(max(log_expected, least), top)
    count = _add(demand, count, link, own.likely_bits, low, tuning.LIKELY_WIDTH)
    high, bits = low, own.ahead_bits
    least = -math.inf if costs.gains_by_pacing else least
    step = max(tuning.AHEAD_SHARE * own.rate_bits, tuning.LEAST_AHEAD_NATS * costs.bits_per_nat)
    for _ in range(tuning.AHEAD_SEGMENTS):
        part = min(step, bits)
        width = tuning.AHEAD_WIDTH * max(part / step, 0.05)
        if high - width < least:
            return _add(demand, count, link, bits, least, tuning.LIKELY_WIDTH)
        count = _add(demand, count, link, part, high - width, width)
        bits, step, high = bits - part, 2 * step, high - tuning.AHEAD_WIDTH
    return _add(demand, count, link, bits * (least > -math.inf), least, tuning.LIKELY_WIDTH)


@inline_kernel
def _add_shared(
    demand: Demand,
    count: int,
    link: int,
    own: _Link,
    fair_j: float,
    past_bits: float,
    costs: LinkCosts,
) -> int:
    """The slope of weight · log(past + sent), in segments over which that sum grows alike."""
    bits = min(own.shared_bits, costs.columns * costs.most_nats * costs.bits_per_nat)
    if bits <= 0:
        return count
    log_budget = math.log(fair_j * own.weight)
    start = max(past_bits, 1e-3 * min(bits, costs.bits_per_nat))
    span = math.log1p(bits / start)
    segments = min(math.ceil(span / tuning.FAIR_WIDTH), tuning.FAIR_SEGMENTS)
    width = span / segments
    for _ in range(segments):
        part, high = start * math.expm1(width), log_budget - math.log(start)
        count = _add(demand, count, link, part, high - width, max(width, 0.01))
        start += part
    return count
