"""Which repeaters earn their place in the cell's next waking."""

import math

import numpy as np

from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, Paths


@kernel
def relay_savings_w(
    paths: Paths,
    mean_sinr: Floats,
    is_available: Bools,
    rate_share: Floats,
    load_bps: Floats,
    element_j: tuple[float, float],
) -> Floats:
    """What each saves the base station in slots; infinite if a listed service depends on it.

    Each link counts for its best repeater of those that `is_available`, so it is never left without
    one. It depends on that if its direct link has less than `rate_share` of the rate. `element_j`
    is what the base station draws for a resource element, by direction.
    """
    direct, repeated = np.zeros((2, len(load_bps)))
    best = np.full(len(load_bps), DIRECT, np.int32)
    for path, link in enumerate(paths.link):
        sinr, relay = mean_sinr[path], paths.relay[path]
        bits = min(math.log2(1 + sinr / tuning.SINR_GAP), tuning.MOST_BITS_PER_ELEMENT)
        if relay == DIRECT:
            direct[link] = bits * (link % 2 == 1 or sinr > tuning.LEAST_DOWNLINK_SINR)
        elif bits > repeated[link] and is_available[relay]:
            repeated[link], best[link] = bits, relay
    savings_w = np.zeros(len(is_available))
    for link, relay in enumerate(best):
        if repeated[link] <= direct[link] or rate_share[link] == 0:
            continue
        if direct[link] < rate_share[link] * repeated[link]:
            savings_w[relay] = math.inf
        else:
            elements_per_bit = 1 / direct[link] - 1 / repeated[link]
            savings_w[relay] += load_bps[link] * elements_per_bit * element_j[link % 2]
    return savings_w
