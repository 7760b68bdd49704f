"""What each subcarrier costs each user, in arrays that the processor's vector units can sweep.

The search fixes each path's drive at the one that suits a high SNR. Power is then an opening cost
plus a floor times (e^nats - 1) in each direction: a little above the exact power, and never below.
Here "user" counts only those with something to send, and so do the arrays over nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import Link, snr_costs, weighted_link
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.numerics.logarithm import inline_log

OFF = -1  # The owner of a subcarrier that is not in use.
DEAD_LOSS_W = 1e50  # A hop that loses more is no link at all.
DEAD_ROOT = 1e40  # Stands for an infinite loss, so that no product becomes NaN.


class Hops(NamedTuple):
    bs_root: Floats  # (relays, subcarriers): the square root of each hop's loss
    user_root: Floats  # (users, relays, subcarriers)
    snr_gap: Floats  # (links,)
    max_nats: float  # On one subcarrier.
    own_weights: Floats  # (nodes,): 1 / efficiency
    max_power_w: Floats  # (nodes,)


class Costs(NamedTuple):
    """Through each subcarrier's best relay, in weighted watts."""

    relay: Ints  # (users, subcarriers)
    opening: Floats  # (users, subcarriers): the drive; infinite where no relay links the user
    floor: Floats  # (links, subcarriers)
    log_floor: Floats  # (links, subcarriers)
    downlink_share: Floats  # (users,): the part of its SNR that is expected on the downlink
    log_narrow: Floats  # (users, counts from 0): added to a user's log floors on so few subcarriers
    last_share: float  # The last column's width over another's.


@kernel
def loss_roots(noise_w: Floats, gain: Floats, matrices: Ints) -> Floats:
    """Of the chosen matrices in `gain` (matrices, relays, subcarriers)."""
    roots = np.empty((len(matrices), gain.shape[1], len(noise_w)))
    for place in range(len(matrices)):
        for relay in range(gain.shape[1]):
            gains, row = gain[matrices[place], relay], roots[place, relay]
            for n in range(len(noise_w)):
                is_alive = gains[n] * DEAD_LOSS_W > noise_w[n]
                row[n] = math.sqrt(noise_w[n] / gains[n]) if is_alive else DEAD_ROOT
    return roots


def new_costs(
    hops: Hops, downlink_share: Floats, log_narrow: Floats | None = None, last_share: float = 1.0
) -> Costs:
    users, _, subcarriers = hops.user_root.shape
    floor, log_floor = np.empty((2, 2 * users, subcarriers))
    relay = np.empty((users, subcarriers), np.int32)
    opening = np.empty((users, subcarriers))
    log_narrow = np.zeros((users, 1)) if log_narrow is None else log_narrow
    return Costs(relay, opening, floor, log_floor, downlink_share, log_narrow, last_share)


@inline_kernel
def narrow_markup(log_narrow: Floats, user: int, count: int) -> float:
    """In the logarithm. A moving user's grant on few subcarriers has little diversity."""
    return float(log_narrow[user, min(count, log_narrow.shape[1] - 1)])


@inline_kernel
def relay_node(hops: Hops, relay: int) -> int:
    return 1 + len(hops.user_root) + relay


@inline_kernel
def path_of(hops: Hops, weights: Floats, n: int, user: int, relay: int) -> Link:
    bs_loss, user_loss = hops.bs_root[relay, n] ** 2, hops.user_root[user, relay, n] ** 2
    relay_weight = weights[relay_node(hops, relay)]
    return weighted_link(bs_loss, user_loss, weights[0], weights[1 + user], relay_weight)


@inline_kernel
def is_alive(hops: Hops, n: int, user: int, relay: int) -> bool:
    return bool(max(hops.bs_root[relay, n], hops.user_root[user, relay, n]) < DEAD_ROOT)


@inline_kernel
def mixed_cost_terms(
    hops: Hops, weights: Floats, share: float, user: int, relay: int
) -> tuple[float, float, float]:
    """The factors on each hop's loss in a path's cost per unit of SNR, and on their roots' product
    in its drive, when this share of the SNR is the downlink's."""
    down, up = share * weights[0], (1 - share) * weights[1 + user]
    forward = weights[relay_node(hops, relay)]
    return down + (1 - share) * forward, up + share * forward, math.sqrt(forward * (down + up))


@inline_kernel
def mixed_cost(terms: tuple[float, float, float], bs_root: float, user_root: float) -> float:
    return bs_root * (terms[0] * bs_root + 2 * terms[2] * user_root) + terms[1] * user_root**2


@kernel
def tabulate(hops: Hops, weights: Floats, costs: Costs) -> None:
    """Bring the costs up to date with the nodes' weights."""
    relays, subcarriers = hops.bs_root.shape
    least, forward = np.empty(subcarriers), np.empty(subcarriers)
    bs_root, user_root = np.empty(subcarriers), np.empty(subcarriers)
    for user in range(len(costs.opening)):
        share, best, opening = costs.downlink_share[user], costs.relay[user], costs.opening[user]
        for n in range(subcarriers):
            least[n], best[n] = math.inf, 0
        for relay in range(relays):
            terms = mixed_cost_terms(hops, weights, share, user, relay)
            _keep_cheaper(
                terms, hops.bs_root[relay], hops.user_root[user, relay], relay, least, best
            )
        for n in range(subcarriers):
            bs_root[n], user_root[n] = hops.bs_root[best[n], n], hops.user_root[user, best[n], n]
            forward[n] = weights[relay_node(hops, best[n])]
        bs_weight, user_weight = weights[0], weights[1 + user]
        senders = share * bs_weight + (1 - share) * user_weight
        down, up = costs.floor[2 * user], costs.floor[2 * user + 1]
        gap_down, gap_up = hops.snr_gap[2 * user], hops.snr_gap[2 * user + 1]
        for n in range(subcarriers):
            path = weighted_link(
                bs_root[n] ** 2, user_root[n] ** 2, bs_weight, user_weight, forward[n]
            )
            drive = bs_root[n] * user_root[n] * math.sqrt(forward[n] * senders)
            cost_down, cost_up = snr_costs(path, drive, 1 / drive)
            down[n], up[n] = gap_down * cost_down, gap_up * cost_up
            opening[n] = drive if max(bs_root[n], user_root[n]) < DEAD_ROOT else math.inf
        # Once for a short group's lesser noise, and once so that it goes to a user with few bits.
        down[-1], up[-1] = down[-1] / costs.last_share**2, up[-1] / costs.last_share**2
        vector_log(down, costs.log_floor[2 * user])
        vector_log(up, costs.log_floor[2 * user + 1])


@inline_kernel
def _keep_cheaper(
    terms: tuple[float, float, float],
    bs_root: Floats,
    user_root: Floats,
    relay: int,
    least: Floats,
    best: Ints,
) -> None:
    for n in range(len(least)):
        cost = mixed_cost(terms, bs_root[n], user_root[n])
        best[n] = relay if cost < least[n] else best[n]
        least[n] = min(cost, least[n])


@inline_kernel
def vector_log(values: Floats, logs: Floats) -> None:
    for n in range(len(values)):
        logs[n] = inline_log(values[n])


@inline_kernel
def tabulate_gains(
    costs: Costs, user: int, log_level: Floats, max_nats: Floats, gain_w: Floats
) -> None:
    """What each subcarrier would gain this user at its water levels: worth, less power."""
    opening = costs.opening[user]
    for n in range(len(gain_w)):
        gain_w[n] = -opening[n]
    for link in range(2 * user, 2 * user + 2):
        most_nats, height = max_nats[link], log_level[link]
        if most_nats > 0:
            level, most_snr = math.exp(height), math.expm1(most_nats)
            floor, log_floor = costs.floor[link], costs.log_floor[link]
            for n in range(len(gain_w)):
                nats = min(max(height - log_floor[n], 0.0), most_nats)
                gain_w[n] += level * nats - min(max(level - floor[n], 0.0), floor[n] * most_snr)
