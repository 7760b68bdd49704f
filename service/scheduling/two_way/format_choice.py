"""The MCS and the columns of one grant, among those that its user holds."""

import math

import numpy as np

from service.model.link import couplings, snr_costs
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import narrow_markup, path_of, relay_node
from service.scheduling.two_way.curves import forgone_by
from service.scheduling.two_way.thresholds import Thresholds, column_share
from service.scheduling.two_way.transmission import NO_MCS, Fitting


@kernel
def choose_format(fitting: Fitting, thresholds: Thresholds, link: int, nats: Floats) -> None:
    """The cheapest MCS and number of the best blocks, counting the bits left."""
    hops, curves, bits_per_nat, weights, assignment, sent, _, _ = fitting
    members = assignment.members[link // 2, : assignment.held[link // 2]]
    user, direction, count, margin = link // 2, link % 2, len(members), thresholds.margin[link]
    asked_nats, firm_nats = nats[0], nats[1] * (1 - 1e-12)
    sent.mcs[link], sent.bits[link] = NO_MCS, 0.0
    if curves.max_nats[link] == 0 or count == 0:
        return
    # A block's power is linear · snr + 2 · root · sqrt(snr · (snr + 1)).
    linear, root, price, short = np.empty(count), np.zeros(count), np.empty(count), 0
    likely_snr = hops.snr_gap[link] * math.expm1(max(min(asked_nats / count, hops.max_nats), 0.2))
    for i, n in enumerate(members):
        linear[i] = sent.unit_cost[direction, n]
        if sent.snr[1 - direction, n] == 0:
            path = path_of(hops, weights, n, user, sent.relay[n])
            linear[i] = snr_costs(path, 0.0, 0.0)[direction]
            root[i] = math.sqrt(couplings(path)[direction])
        price[i] = linear[i] + 2 * math.sqrt(1 + 1 / likely_snr) * root[i]
        if column_share(thresholds, sent, n) < 1:
            price[i], short = 0.0, 1
    order = np.argsort(price)

    least_w, best_first, best_columns, best_snr = forgone_by(curves, link, 0.0), 0, 0, 0.0
    asked_bits, highest = (
        asked_nats * bits_per_nat / thresholds.cycles,
        len(thresholds.eesm_beta) - 1,
    )
    for first in range(short + 1):  # With a short column, which leads the order, and without it.
        block_bits, snrs = thresholds.block_bits[short - first], thresholds.snr[short - first]
        linear_sum, root_sum, load_sum, enough = 0.0, 0.0, 0.0, highest
        entropy_sum = 0.0
        for columns in range(1, count + 1 - first):
            linear_sum += linear[order[first + columns - 1]]
            root_sum += root[order[first + columns - 1]]
            load_sum += _cap_share(fitting, members[order[first + columns - 1]], link)
            # Moving SNR from dear blocks to cheap ones saves β · Σ cost · log(cost / mean cost).
            place, mean_cost = order[first + columns - 1], (linear_sum + 2 * root_sum) / columns
            log_cost, log_mean = math.log(linear[place] + 2 * root[place]), math.log(mean_cost)
            entropy_sum += (linear[place] + 2 * root[place]) * log_cost
            unevenness = entropy_sum - columns * mean_cost * log_mean
            enough = _lowest_enough(block_bits, columns, asked_bits, enough)
            log_markup = narrow_markup(thresholds.log_narrow, user, columns)
            factor = margin * math.exp(log_markup) if log_markup else margin
            for mcs in range(max(enough - 2, 0), min(enough + 2, highest) + 1):
                snr = factor * snrs[mcs, columns]
                cost_w = linear_sum * snr + 2 * root_sum * math.sqrt(snr * (snr + 1))
                beta = thresholds.eesm_beta[mcs]
                if not (short or log_markup) and beta * (log_cost - log_mean) < snr:
                    cost_w -= beta * unevenness
                if cost_w < least_w and load_sum * snr < tuning.UNSENDABLE_CAPS:
                    bits = thresholds.cycles * block_bits[mcs, columns]
                    counted_nats = bits / bits_per_nat
                    if counted_nats < firm_nats:
                        counted_nats = min(counted_nats, (1 - tuning.LEAST_FIRM_MISS) * firm_nats)
                    cost_w += forgone_by(curves, link, counted_nats)
                    if cost_w < least_w:
                        least_w, best_first, best_columns, best_snr = cost_w, first, columns, snr
                        sent.mcs[link], sent.bits[link] = mcs, bits
    for place in order[best_first : best_first + best_columns]:
        sent.snr[direction, members[place]] = best_snr


@inline_kernel
def _cap_share(fitting: Fitting, n: int, link: int) -> float:
    """The inverse of the column's SNR at its sender's whole cap and all the relays' together."""
    hops, user, relay = fitting.hops, link // 2, fitting.sent.relay[n]
    roots = hops.bs_root[relay, n], hops.user_root[user, relay, n]
    relays_w = len(hops.bs_root) * hops.max_power_w[relay_node(hops, relay)]
    sender_w = hops.max_power_w[(1 + user) * (link % 2)]
    first, second = roots[link % 2] ** 2 / sender_w, roots[1 - link % 2] ** 2 / relays_w
    return float(first + second + first * second)


@inline_kernel
def _lowest_enough(block_bits: Floats, columns: int, asked_bits: float, start: int) -> int:
    """From the answer for one column less. Failing that, the highest MCS that can be sent."""
    while start > 0 and (
        block_bits[start, columns] == 0 or block_bits[start - 1, columns] >= asked_bits
    ):
        start -= 1
    while (
        start + 1 < len(block_bits)
        and block_bits[start, columns] < asked_bits
        and block_bits[start + 1, columns] > 0
    ):
        start += 1
    return start
