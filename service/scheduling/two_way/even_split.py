"""Users and relays for a few subcarriers, when the caps bind.

Dual prices fail there: a relay has two or three subcarriers, so the least change of price moves
half of its load to another. This search does without them. It spreads each node's cap evenly over
its subcarriers, and changes one subcarrier, or swaps two, while that saves bits.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.assignment import Assignment, transfer
from service.scheduling.two_way.costs import OFF, Hops, is_alive, relay_node
from service.scheduling.two_way.curves import Curves, forgone_by


class Split(NamedTuple):
    hops: Hops
    curves: Curves
    downlink_share: Floats  # (users,): of a relay's power on the user's subcarriers
    has_one_rate: bool  # A modem's grant does, and fares as the harmonic mean of its SNRs.
    least_columns: Ints  # (users,)


def is_small(hops: Hops) -> bool:
    users, relays, subcarriers = hops.user_root.shape
    work: int = users * relays * subcarriers * (users + subcarriers)
    return work <= tuning.MOST_EVEN_SPLIT_WORK


@kernel
def choose_paths(split: Split, assignment: Assignment, relay: Ints) -> Floats:
    """Changes the present owners and relays. Returns the nats that each link then carries."""
    users, relays, subcarriers = split.hops.user_root.shape
    owner, sharers = assignment.owner.copy(), np.empty(1 + users + relays)
    nats = np.empty(2 * users)
    least_w = _forgone_w(split, owner, relay, sharers, nats)
    for _ in range(tuning.EVEN_SPLIT_PASSES):
        before_w = least_w
        for n in range(subcarriers):
            best = owner[n], relay[n]
            for user in range(OFF, users):
                for other in range(1 if user == OFF else relays):
                    if user == OFF or is_alive(split.hops, n, user, other):
                        owner[n], relay[n] = user, other
                        cost_w = _forgone_w(split, owner, relay, sharers, nats)
                        if cost_w < least_w:
                            least_w, best = cost_w, (owner[n], relay[n])
            owner[n], relay[n] = best
            for step in range(1, 1 + min(users * relays, subcarriers // 2)):  # As many as changes.
                for swaps_users, swaps_relays in ((True, True), (True, False), (False, True)):
                    m = (n + step) % subcarriers
                    _swap(owner, relay, n, m, swaps_users, swaps_relays)
                    cost_w = math.inf
                    if _is_usable(split, owner, relay, n) and _is_usable(split, owner, relay, m):
                        cost_w = _forgone_w(split, owner, relay, sharers, nats)
                    if cost_w < least_w:
                        least_w = cost_w
                    else:
                        _swap(owner, relay, n, m, swaps_users, swaps_relays)
        if least_w == before_w:
            break
    for n in range(subcarriers):
        transfer(assignment, n, owner[n])
    _forgone_w(split, owner, relay, sharers, nats)
    return nats


@inline_kernel
def _swap(owner: Ints, relay: Ints, n: int, m: int, users: bool, relays: bool) -> None:
    if users:
        owner[n], owner[m] = owner[m], owner[n]
    if relays:
        relay[n], relay[m] = relay[m], relay[n]


@inline_kernel
def _is_usable(split: Split, owner: Ints, relay: Ints, n: int) -> bool:
    return bool(owner[n] == OFF or is_alive(split.hops, n, owner[n], relay[n]))


@hot_kernel
def _forgone_w(split: Split, owner: Ints, relay: Ints, sharers: Floats, nats: Floats) -> float:
    """What the bits that stay behind are worth. It fills the last two arrays."""
    hops, curves, downlink_share, has_one_rate, least_columns = split
    sharers[:], nats[:] = 0.0, 0.0
    for n, user in enumerate(owner):
        if user != OFF:
            sharers[0] += curves.max_nats[2 * user] > 0
            sharers[1 + user] += 1
            sharers[relay_node(hops, relay[n])] += 1
    for n, user in enumerate(owner):
        for direction in range(0 if user == OFF else 2):
            link, sender = 2 * user + direction, (1 + user) * direction
            roots = hops.bs_root[relay[n], n], hops.user_root[user, relay[n], n]
            node, share = relay_node(hops, relay[n]), abs(direction - downlink_share[user]) + 1e-9
            first = roots[direction] ** 2 * sharers[sender] / hops.max_power_w[sender]
            second = roots[1 - direction] ** 2 * sharers[node] / (share * hops.max_power_w[node])
            inverse_snr = first + second + first * second
            nats[link] += inverse_snr if has_one_rate else _nats(hops, link, inverse_snr)
    forgone_w = 0.0
    for link in range(len(nats)):
        count = sharers[1 + link // 2]
        if count < least_columns[link // 2]:
            forgone_w = math.inf
        if has_one_rate and count > 0:
            nats[link] = count * _nats(hops, link, nats[link] / count)
        forgone_w += forgone_by(curves, link, tuning.EVEN_SPLIT_TRUST * nats[link])
    return forgone_w


@inline_kernel
def _nats(hops: Hops, link: int, inverse_snr: float) -> float:
    return min(math.log1p(1 / (inverse_snr * hops.snr_gap[link])), hops.max_nats)
