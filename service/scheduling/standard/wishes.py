"""The policy's demand and the repeats of one direction, in the form that the allocator reads."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.network import Demand
from service.scheduling.policy.needs import BEST_EFFORT_RANK
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import Repeats


class Wishes(NamedTuple):
    """Each user's segments end to end, by falling worth."""

    first: Ints  # (users + 1,)
    bits: Floats
    worth: Floats  # In J for each bit: the middle of the segment's prices.
    rank: Ints
    firm_bits: Floats  # (users,): those that are to go at any price
    repeats: Ints  # (users,): how many lost blocks it is to send again
    repeat_blocks: float  # Of all those together.


@kernel
def list_wishes(
    demand: Demand, direction: int, repeats: Repeats, is_repeated: Bools, dearest_price: float
) -> Wishes:
    """`is_repeated` marks the repeats of this direction that can be placed at all."""
    users, size = len(demand.required_bits) // 2, len(demand.link)
    first, rank = np.zeros(users + 1, np.int32), np.empty(size, np.int32)
    bits, worth, firm_bits = np.empty(size), np.empty(size), np.zeros(users)
    count, firm_worth = 0, tuning.FIRM_WORTH * dearest_price
    for segment, link in enumerate(demand.link):
        if link % 2 != direction:
            continue
        own = math.exp((demand.log_low[segment] + demand.log_high[segment]) / 2)
        own = min(own, math.sqrt(tuning.FIRM_WORTH) * dearest_price)
        if demand.rank[segment] < BEST_EFFORT_RANK:
            own = firm_worth
            firm_bits[link // 2] += demand.bits[segment]
        at = count
        while at > count - first[link // 2 + 1] and worth[at - 1] < own:
            bits[at], worth[at], rank[at] = bits[at - 1], worth[at - 1], rank[at - 1]
            at -= 1
        bits[at], worth[at], rank[at] = demand.bits[segment], own, demand.rank[segment]
        first[link // 2 + 1] += 1
        count += 1
    for user in range(users):
        first[user + 1] += first[user]
    counts, blocks = np.zeros(users, np.int32), 0.0
    for repeat, link in enumerate(repeats.link):
        counts[link // 2] += is_repeated[repeat]
        blocks += repeats.blocks[repeat] * is_repeated[repeat]
    return Wishes(first, bits[:count], worth[:count], rank[:count], firm_bits, counts, blocks)
