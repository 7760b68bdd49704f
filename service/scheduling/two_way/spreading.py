"""Spread each moving user's grant over relays and across the band, as far as diversity pays.

Subcarriers that are close together and share a relay fade together. With `Q` the mean correlation
of a grant's gains, the logarithm of its margin grows as the root of `Q`. So each subcarrier costs
its power, plus a price on its correlation with the user's others. Subcarriers change relays, and
pairs of them change users, while that lowers the sum.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.ageing import gain_correlation
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.assignment import Assignment, transfer
from service.scheduling.two_way.costs import (
    OFF,
    Costs,
    Hops,
    is_alive,
    mixed_cost,
    mixed_cost_terms,
)
from service.scheduling.two_way.curves import Curves, nats_at
from service.scheduling.two_way.frame import Fading
from service.scheduling.two_way.motion import steady_share

GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # Its multiples fill the band evenly.
LEAST_SNR = 1e-9  # For a user that holds subcarriers but asks for nothing.


class _Layout(NamedTuple):
    assignment: Assignment
    relay: Ints  # (subcarriers,)
    power_w: Floats  # (users, subcarriers, relays), weighted, at the user's mean SNRs
    # The correlation of a user's gains through one relay: at any distance, and more by distance.
    common: Floats  # (users,)
    nearby: Floats  # (users, distances from 0)
    # What a user holds: how many on each relay, and the sum of `nearby` over those.
    on_relay: Floats  # (users, relays)
    neighbours: Floats  # (users, subcarriers, relays)
    price_w: Floats  # (users,): of a unit of correlation between two of its subcarriers


@kernel
def spread(
    hops: Hops,
    costs: Costs,
    curves: Curves,
    weights: Floats,
    assignment: Assignment,
    fading: Fading,
    target_score: Floats,
    rounds: int,
) -> Ints:
    """Changes which subcarriers each user holds, but not how many. Returns their relays."""
    layout = _new_layout(_powers_w(hops, curves, weights, assignment), costs, assignment, fading)
    movable = len(layout.relay) - (costs.last_share < 1)  # A short last column is like no other.
    for round_ in range(min(rounds, 1 + tuning.MOST_SWEPT // hops.bs_root.size)):
        if round_ % tuning.ROUNDS_PER_PRICE == 0:
            _set_prices(layout, fading, target_score)
            _change_relays(layout)
        _swap(layout, movable, int((round_ + 1) * GOLDEN_SHARE % 1 * movable))
    return layout.relay


@kernel
def _powers_w(hops: Hops, curves: Curves, weights: Floats, assignment: Assignment) -> Floats:
    users, relays, subcarriers = hops.user_root.shape
    power_w = np.full((users, subcarriers, relays), math.inf)
    for user in range(users):
        if assignment.held[user] == 0:
            continue
        down = _mean_snr(hops, curves, assignment, 2 * user)
        snr = max(down + _mean_snr(hops, curves, assignment, 2 * user + 1), LEAST_SNR)
        for relay in range(relays):
            terms = mixed_cost_terms(hops, weights, down / snr, user, relay)
            bs_root, user_root = hops.bs_root[relay], hops.user_root[user, relay]
            for n in range(subcarriers):
                if is_alive(hops, n, user, relay):
                    power_w[user, n, relay] = snr * mixed_cost(terms, bs_root[n], user_root[n])
    return power_w


@kernel
def _new_layout(power_w: Floats, costs: Costs, assignment: Assignment, fading: Fading) -> _Layout:
    users, subcarriers, relays = power_w.shape
    nearby = np.zeros((users, tuning.NEARBY_SUBCARRIERS))
    for user in np.flatnonzero(fading.trust < 1):
        for distance in range(tuning.NEARBY_SUBCARRIERS):
            correlation = gain_correlation(distance, fading.coherence[user])
            nearby[user, distance] = (1 - fading.common[user]) * correlation
    relay, held = (
        np.zeros(subcarriers, np.int32),
        (np.zeros((users, relays)), np.zeros_like(power_w)),
    )
    layout = _Layout(assignment, relay, power_w, fading.common, nearby, *held, np.zeros(users))
    for n, user in enumerate(assignment.owner):
        if user != OFF:
            relay[n] = costs.relay[user, n]
            _count(layout, user, n, 1.0)
    return layout


@inline_kernel
def _mean_snr(hops: Hops, curves: Curves, assignment: Assignment, link: int) -> float:
    nats = nats_at(curves, link, assignment.log_level[link])[0] / assignment.held[link // 2]
    return float(hops.snr_gap[link] * math.expm1(min(nats, hops.max_nats)))


@hot_kernel
def _set_prices(layout: _Layout, fading: Fading, target_score: Floats) -> None:
    """The slope of each user's power in the sum of the correlations of its pairs of subcarriers."""
    assignment = layout.assignment
    for user, count in enumerate(assignment.held):
        total_w = correlations = 0.0
        for n in assignment.members[user, :count]:
            total_w += layout.power_w[user, n, layout.relay[n]]
            correlations += _correlation(layout, user, n, layout.relay[n])
        if count and fading.trust[user] < 1:
            variance = 1 - steady_share(fading.trust[user]) ** 2
            score = max(target_score[2 * user], target_score[2 * user + 1], 0.0)
            slope = tuning.FADE_SENSITIVITY * score * math.sqrt(variance / correlations)
            layout.price_w[user] = slope * total_w / count


@hot_kernel
def _change_relays(layout: _Layout) -> None:
    for n, user in enumerate(layout.assignment.owner):
        if _is_spread(layout, user):
            saving_w, relay = _saving(layout, user, n, n)
            if saving_w > 0 and relay != layout.relay[n]:
                _count(layout, user, n, -1.0)
                layout.relay[n] = relay
                _count(layout, user, n, 1.0)


@hot_kernel
def _swap(layout: _Layout, movable: int, distance: int) -> None:
    """Try each pair of subcarriers that are so far apart. Either may be idle."""
    owner = layout.assignment.owner
    for n in range(movable):
        m = n + distance - movable * (n + distance >= movable)
        first, second = owner[n], owner[m]
        if first == second or not (_is_spread(layout, first) or _is_spread(layout, second)):
            continue
        first_w, first_relay = _saving(layout, first, n, m)
        second_w, second_relay = _saving(layout, second, m, n)
        if first_w + second_w > 0:
            _hand_over(layout, m, first, first_relay)
            _hand_over(layout, n, second, second_relay)


@inline_kernel
def _is_spread(layout: _Layout, user: int) -> bool:
    return bool(user != OFF and layout.price_w[user] > 0)


@inline_kernel
def _saving(layout: _Layout, user: int, old: int, new: int) -> tuple[float, int]:
    """If the user had `new` in place of `old`; and the best relay for it."""
    if user == OFF:
        return 0.0, 0
    price_w, old_relay, distance = layout.price_w[user], layout.relay[old], abs(new - old)
    with_old = layout.common[user]
    if distance < layout.nearby.shape[1]:
        with_old += layout.nearby[user, distance]
    least_w, best = math.inf, 0
    for relay in range(layout.power_w.shape[2]):
        correlation = _correlation(layout, user, new, relay) - with_old * (relay == old_relay)
        cost_w = layout.power_w[user, new, relay] + price_w * correlation
        if cost_w < least_w:
            least_w, best = cost_w, relay
    others = _correlation(layout, user, old, old_relay) - 1
    return layout.power_w[user, old, old_relay] + price_w * others - least_w, best


@inline_kernel
def _correlation(layout: _Layout, user: int, n: int, relay: int) -> float:
    """Of this path with each of the user's subcarriers, summed."""
    return float(
        layout.common[user] * layout.on_relay[user, relay] + layout.neighbours[user, n, relay]
    )


@hot_kernel
def _hand_over(layout: _Layout, n: int, taker: int, relay: int) -> None:
    if layout.assignment.owner[n] != OFF:
        _count(layout, layout.assignment.owner[n], n, -1.0)
    transfer(layout.assignment, n, taker)
    layout.relay[n] = relay
    if taker != OFF:
        _count(layout, taker, n, 1.0)


@inline_kernel
def _count(layout: _Layout, user: int, n: int, sign: float) -> None:
    """Add the subcarrier to what the user holds, or take it away."""
    relay, reach = layout.relay[n], layout.nearby.shape[1]
    layout.on_relay[user, relay] += sign
    for m in range(max(n + 1 - reach, 0), min(n + reach, len(layout.relay))):
        layout.neighbours[user, m, relay] += sign * layout.nearby[user, abs(m - n)]
