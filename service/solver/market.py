"""The smoothed dual: every subcarrier shared among its options by how well each does at the prices.

A price vector holds each service's downlink and uplink price, then each node's weight. A weight
above the node's own (1 / efficiency) is the price of its cap.
"""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import inline_kernel, kernel
from service.model.link import Link, high_rate_costs, node_powers
from service.solver.instance import OFF, Instance, link_at, senders
from service.solver.relays import END
from service.solver.response import Bid, Response, add_outer, add_sensitivity, respond

# Columns of Market.table.
VALUE, SHARE, DRIVE, SNR_DOWN, SNR_UP, NATS_DOWN, NATS_UP = range(7)
NEGLIGIBLE_EXPONENT = 14.0


class Caps(NamedTuple):
    """The nodes' own weights and their caps. With `priced` false the caps are ignored."""

    weights: Floats
    max_power_w: Floats
    priced: bool


class Market(NamedTuple):
    """The options (a service through a relay) on each subcarrier, and how each last responded.

    One more option stands last, so that the index OFF finds it: it carries and costs nothing.
    """

    first: Ints  # (subcarriers + 1,): where each subcarrier's options start
    service: Ints
    relay: Ints
    table: Floats  # (options, columns)
    winner: Ints  # (subcarriers,): the option of least value


class Quote(NamedTuple):
    """The dual function at one price vector, in watts; derivatives are by logarithms of prices."""

    smoothed: float
    value: float  # Without smoothing: close to what `bound` will prove.
    blur: float  # What the shares lose against giving every subcarrier to its winner.
    gradient: Floats
    curvature: Floats
    warming: Floats  # The gradient's derivative by the logarithm of the temperature.


@kernel
def open_market(instance: Instance, shortlist: Ints) -> Market:
    subcarriers = len(shortlist)
    first = np.zeros(subcarriers + 1, np.int32)
    for n in range(subcarriers):
        first[n + 1] = first[n]
        for user in instance.user:
            for place in range(shortlist.shape[2]):
                if shortlist[n, user, place] == END:
                    break
                first[n + 1] += 1
    options = first[subcarriers]
    services, relays = np.empty(options + 1, np.int32), np.empty(options + 1, np.int32)
    table = np.empty((options + 1, 7))
    services[OFF], relays[OFF] = OFF, OFF
    table[OFF] = 0.0
    for n in range(subcarriers):
        option, place = first[n], 0
        while option < first[n + 1]:
            for service in range(len(instance.user)):
                relay = shortlist[n, instance.user[service], place]
                if relay != END:
                    services[option], relays[option] = service, relay
                    option += 1
            place += 1
    return Market(first, services, relays, table, np.empty(subcarriers, np.int32))


@kernel
def bids_at(instance: Instance, prices: Floats) -> Floats:
    """The fields of each service's two bids: shape (services, directions, 3).

    No subcarrier need carry more than its service's whole demand. Saying so tightens the bound:
    even the smallest service then has to pay for one whole subcarrier.
    """
    bids = np.empty((len(instance.user), 2, 3))
    for service in range(len(bids)):
        for direction in range(2):
            max_nats = min(instance.demand_nats[service, direction], instance.max_nats)
            bids[service, direction, 0] = prices[2 * service + direction]
            bids[service, direction, 1] = max_nats
            bids[service, direction, 2] = instance.snr_gap * math.expm1(max_nats)
    return bids


@inline_kernel
def bid_of(bids: Floats, service: int, direction: int) -> Bid:
    return Bid(
        bids[service, direction, 0], bids[service, direction, 1], bids[service, direction, 2]
    )


@inline_kernel
def price_indices(instance: Instance, service: int, relay: int) -> tuple[int, int, int, int, int]:
    """Where an option's two prices and three weights stand in a price vector."""
    offset = 2 * len(instance.user)
    bs_node, user_node, relay_node = senders(instance, instance.user[service], relay)
    return 2 * service, 2 * service + 1, offset + bs_node, offset + user_node, offset + relay_node


@kernel
def quote(
    instance: Instance, caps: Caps, market: Market, sample: Ints, prices: Floats, temperature: float
) -> Quote:
    """Evaluate the dual on `sample`, scaled up to all subcarriers, and refresh their table rows."""
    rate_prices = 2 * len(instance.user)
    size = len(prices) if caps.priced else rate_prices
    weights, bids, table = prices[rate_prices:], bids_at(instance, prices), market.table
    scale, coldness = len(market.winner) / len(sample), 1 / temperature
    gradient, warming, mean = np.zeros(size), np.zeros(size), np.zeros(size)
    curvature = np.zeros((size, size))
    smoothed = winners_w = shared_w = 0.0
    for n in sample:
        start, stop = market.first[n], market.first[n + 1]
        least = _respond_all(instance, weights, bids, market, n, temperature)

        total = excess = 0.0
        for option in range(start, stop):
            exponent = (table[option, SHARE] - least) * coldness
            table[option, SHARE] = math.exp(-exponent) if exponent < NEGLIGIBLE_EXPONENT else 0.0
            total += table[option, SHARE]
            excess += table[option, SHARE] * exponent
        smoothed += scale * (least - temperature * math.log(total))
        winners_w += scale * min(table[market.winner[n], VALUE], 0.0)

        for option in range(start, stop):
            chance, drive = table[option, SHARE] / total, table[option, DRIVE]
            if chance == 0 or drive == 0:
                table[option, SHARE] = 0.0
                continue
            value = table[option, VALUE]
            softened, openness, bend = _soften(value, drive, temperature)
            table[option, SHARE] = share = chance * openness
            shared_w += scale * share * value
            service, relay = market.service[option], market.relay[option]
            link = link_at(instance, weights, n, instance.user[service], relay)
            down, up = bid_of(bids, service, 0), bid_of(bids, service, 1)
            snr = table[option, SNR_DOWN], table[option, SNR_UP]
            bs_w, user_w, relay_w = node_powers(link, drive, *snr) if caps.priced else (0.0,) * 3
            worth_down = down.price * table[option, NATS_DOWN]
            slopes = -worth_down, -up.price * table[option, NATS_UP], bs_w, user_w, relay_w
            at = price_indices(instance, service, relay)
            surprise = (softened - least) * coldness - excess / total
            for i in range(5):
                if i < 2 or caps.priced:
                    mean[at[i]] += share * slopes[i]
                    warming[at[i]] += scale * share * slopes[i] * surprise
            spread = scale * (share * openness * coldness + chance * bend)
            add_outer(curvature, at, slopes, spread, caps.priced)
            free_price = (
                down.price if 0 < snr[0] < down.max_snr else 0.0,
                up.price if 0 < snr[1] < up.max_snr else 0.0,
            )
            gap, count = instance.snr_gap, scale * share
            add_sensitivity(curvature, at, link, drive, snr, free_price, gap, count, caps.priced)

        # The curvature of a soft minimum is the covariance of the slopes; this is its mean's part.
        for i in range(size - 1, -1, -1):
            if mean[i] != 0:
                factor = scale * coldness * mean[i]
                for j in range(i + 1):
                    curvature[i, j] -= factor * mean[j]
                gradient[i] += scale * mean[i]
                mean[i] = 0.0

    owed_w = owed(instance, caps, prices, gradient)
    blur_w = shared_w - winners_w
    return Quote(smoothed + owed_w, winners_w + owed_w, blur_w, gradient, curvature, warming)


@kernel
def owed(instance: Instance, caps: Caps, prices: Floats, gradient: Floats) -> float:
    """The demands' worth less the caps', at these prices. Adds its derivative to `gradient`."""
    rate_prices = 2 * len(instance.user)
    total_w = 0.0
    for j in range(rate_prices):
        worth_w = prices[j] * instance.demand_nats[j // 2, j % 2]
        total_w += worth_w
        gradient[j] += worth_w
    if caps.priced:
        for node in range(len(caps.weights)):
            j, cap_w = rate_prices + node, caps.max_power_w[node]
            if cap_w < math.inf:
                total_w -= (prices[j] - caps.weights[node]) * cap_w
                gradient[j] -= prices[j] * cap_w
            else:
                gradient[j] = 0.0
    return total_w


@inline_kernel
def _respond_all(
    instance: Instance, weights: Floats, bids: Floats, market: Market, n: int, temperature: float
) -> float:
    """Tabulate subcarrier n, with the softened values in SHARE for now; return their least."""
    link, high_rate = Link(0.0, 0.0, 0.0, 0.0), (0.0, 0.0)
    link_user = link_relay = -1
    least = best_value = math.inf
    for option in range(market.first[n], market.first[n + 1]):
        service, relay = market.service[option], market.relay[option]
        if instance.user[service] != link_user or relay != link_relay:
            link_user, link_relay = instance.user[service], relay
            link = link_at(instance, weights, n, link_user, relay)
            high_rate = high_rate_costs(link)
        down, up = bid_of(bids, service, 0), bid_of(bids, service, 1)
        response = respond(link, high_rate, down, up, instance.snr_gap)
        softened = _soften(response.value, response.drive, temperature)[0]
        _store(market.table, option, response, softened)
        least = min(least, softened)
        if not response.value >= best_value:
            best_value, market.winner[n] = response.value, option
    return least


@inline_kernel
def _store(table: Floats, option: int, response: Response, share: float) -> None:
    table[option, VALUE], table[option, SHARE] = response.value, share
    table[option, DRIVE] = response.drive
    table[option, SNR_DOWN], table[option, SNR_UP] = response.snr_down, response.snr_up
    table[option, NATS_DOWN], table[option, NATS_UP] = response.nats_down, response.nats_up


@inline_kernel
def _soften(value: float, drive: float, temperature: float) -> tuple[float, float, float]:
    """min(0, value) with its corner rounded, its slope (how open the link is), and its bend.

    The corner stays narrow beside the drive, so that it is over before the link's local minimum
    disappears and its value jumps to zero.
    """
    width = min(temperature, 0.1 * drive)
    if value >= width:
        return 0.0, 0.0, 0.0
    if value <= -width:
        return value, 1.0, 0.0
    openness = (width - value) / (2 * width)
    return -width * openness**2, openness, 1 / (2 * width)
