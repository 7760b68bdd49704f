"""What each link could carry in one frame if it had the whole cell to itself."""

import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.numerics.logarithm import inline_log
from service.scheduling.queues import Cause
from service.scheduling.two_way.costs import DEAD_ROOT, Hops, relay_node
from service.scheduling.two_way.counts import FlatCell

DUAL_STEPS = 8


@kernel
def capacities(hops: Hops, flat: FlatCell, wanted_nats: Floats) -> tuple[Floats, Floats, Ints]:
    """By link: a lower bound in nats, an upper one, and the Cause of that limit. The upper bound is
    tight only where the lower one is short of what is wanted. `flat` is without dual prices."""
    sure, most = np.zeros(len(wanted_nats)), np.zeros(len(wanted_nats))
    limit = np.full(len(sure), Cause.NO_LINK.value, np.int32)
    caps_w = hops.own_weights * hops.max_power_w
    relay_w = caps_w[relay_node(hops, 0) :].min()
    for link in range(len(sure)):
        usable, sender = flat.usable[link // 2], (1 + link // 2) * (link % 2)
        if usable == 0:
            continue
        # A weighted power that breaks no cap wherever it is spent, on some of the better half.
        columns, budget_w = max(usable // 3, 1), min(caps_w[sender], relay_w) / 2
        snr = budget_w / columns * math.exp(-flat.log_floor[link])
        sure[link] = columns * min(math.log1p(snr), hops.max_nats)
        most[link], limit[link] = usable * hops.max_nats, Cause.NO_SUBCARRIERS.value
        if sure[link] < wanted_nats[link]:
            by_power = _dual_bound(hops, link, sender, wanted_nats[link])
            by_power = min(by_power, _low_snr_bound(hops, link, sender))
            if by_power < most[link]:
                most[link], limit[link] = by_power, Cause.POWER_CAP.value
    return sure, most, limit


@kernel
def _dual_bound(hops: Hops, link: int, sender: int, wanted_nats: float) -> float:
    """Any weights on the caps merge them into one budget, whose water filling bounds the rate.
    Weights that make each node use its own cap give the least such bound."""
    first_hop, second_hop = hops.bs_root, hops.user_root[link // 2]
    if link % 2:
        first_hop, second_hop = second_hop, first_hop
    relays, subcarriers = first_hop.shape
    cap_w = np.append(hops.max_power_w[relay_node(hops, 0) :], hops.max_power_w[sender])
    weight, least = 1 / np.minimum(cap_w, 1e30), math.inf
    root, best = np.empty(subcarriers), np.zeros(subcarriers, np.int32)
    for _ in range(DUAL_STEPS):
        scale = np.sqrt(weight * hops.snr_gap[link])
        root[:] = math.inf
        for relay in range(relays):
            for n in range(subcarriers):  # The root of the least power for each unit of SNR.
                via = scale[-1] * first_hop[relay, n] + scale[relay] * second_hop[relay, n]
                is_better = (via < root[n]) & (
                    max(first_hop[relay, n], second_hop[relay, n]) < DEAD_ROOT
                )
                root[n], best[n] = (via, relay) if is_better else (root[n], best[n])
        budget_w = (weight * np.minimum(cap_w, 1e30)).sum()
        level = _water_level(root, budget_w)
        nats, spent_w = 1e-300, np.zeros(relays + 1)  # Tells a weak link from none at all.
        for n in range(subcarriers):
            if root[n] ** 2 < level:
                nats += inline_log(level / root[n] ** 2)
                sending = scale[-1] * first_hop[best[n], n] / root[n]
                spent_w[-1] += sending * (level - root[n] ** 2)
                spent_w[best[n]] += (1 - sending) * (level - root[n] ** 2)
        least, use = min(least, nats), spent_w / (weight * np.minimum(cap_w, 1e30))
        if nats > wanted_nats * use.max():  # Scaled down to the caps, it would still be enough.
            break
        weight *= np.minimum(np.maximum(use, 0.2), 5.0)
    return max(least, 1e-300)


@kernel
def _low_snr_bound(hops: Hops, link: int, sender: int) -> float:
    """The dual bound leaves out the noise that a relay forwards, most of a weak link's loss. No
    subcarrier's SNR exceeds that at both full caps, times its shares of the two together."""
    first_hop, second_hop = hops.bs_root, hops.user_root[link // 2]
    if link % 2:
        first_hop, second_hop = second_hop, first_hop
    greatest = total = 1e-300
    for relay in range(len(first_hop)):
        best = 0.0
        for n in range(first_hop.shape[1]):  # The inverse of each hop's SNR.
            first = first_hop[relay, n] ** 2 / hops.max_power_w[sender]
            second = second_hop[relay, n] ** 2 / hops.max_power_w[relay_node(hops, relay)]
            best = max(best, 1 / (first + second + first * second))
        greatest, total = max(greatest, best), total + best
    return float((greatest + total) / hops.snr_gap[link])


@kernel
def _water_level(roots: Floats, budget_w: float) -> float:
    level, wet_before = 1e300, len(roots) + 1
    while True:
        wet, ground = 0, 0.0
        for root in roots:
            wet += root * root <= level
            ground += root * root if root * root <= level else 0.0
        if wet >= wet_before or wet == 0:
            return level
        level, wet_before = (budget_w + ground) / wet, wet
