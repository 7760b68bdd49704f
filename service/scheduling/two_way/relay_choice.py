"""Which relays are worth keeping awake for a load."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import Costs, Hops, relay_node
from service.scheduling.two_way.window import plan_window, window_costs


class AwakeCosts(NamedTuple):
    """In watts, weighted as radiated power is."""

    others_w: float  # The base station and the users, in the window.
    relay_w: float  # Each relay, in the window,
    standby_w: float  # and all the time, for waking with the cell.


def choose_relays(
    sample: Hops,
    subcarriers: int,
    nats: Floats,
    shared_nats: Floats,
    costs: AwakeCosts,
    awake: Ints,
    is_reserve: Bools,
) -> Ints:
    """Drop the least used relay while that saves energy and leaves room in the frame. By link,
    `nats` are needed in each frame, and `shared_nats` soon. The reserve stands by in any case."""
    best_gain = ((sample.bs_root + sample.user_root)[:, awake] ** -2.0).mean(axis=2).max(axis=1)
    first_relay = 1 + len(best_gain)
    # A load that all the power could not nearly carry keeps no relay awake.
    power_w = min(sample.max_power_w[0] + sample.max_power_w[first_relay + awake].sum(), 1e30)
    most_nats = subcarriers * np.log1p(best_gain * (power_w / subcarriers)).repeat(2)
    nats = np.maximum(
        nats * (tuning.HOPELESS_SHARE * nats < most_nats), np.minimum(shared_nats, most_nats)
    )
    return _drop_relays(
        sample, window_costs(sample, nats), subcarriers, nats, costs, awake, is_reserve
    )


@kernel
def _drop_relays(
    sample: Hops,
    table: Costs,
    subcarriers: int,
    nats: Floats,
    costs: AwakeCosts,
    awake: Ints,
    is_reserve: Bools,
) -> Ints:
    kept, fewer, least_w = awake, awake, math.inf
    while len(fewer):
        awake_w = costs.others_w + len(fewer) * costs.relay_w
        window = plan_window(_through(sample, fewer), table, subcarriers, nats, awake_w)
        cost_w, least_use_w, least_used = window.cost_w, math.inf, fewer[0]
        for place, relay in enumerate(fewer):
            node = relay_node(sample, place)
            use_w = window.node_w[node] * window.weights[node] + costs.standby_w * is_reserve[relay]
            cost_w += 0.0 if is_reserve[relay] else costs.standby_w
            if use_w < least_use_w:
                least_use_w, least_used = use_w, relay
        is_better = cost_w <= least_w and window.share <= tuning.FULLEST_FRAME
        if len(fewer) < len(awake) and not is_better:
            break
        kept, fewer, least_w = fewer, fewer[fewer != least_used], cost_w
    return kept


@kernel
def _through(hops: Hops, relays: Ints) -> Hops:
    users, _, columns = hops.user_root.shape
    bs_root, user_root = np.empty((len(relays), columns)), np.empty((users, len(relays), columns))
    nodes = 1 + users + len(relays)
    own_weights, max_power_w = hops.own_weights[:nodes].copy(), hops.max_power_w[:nodes].copy()
    for place, relay in enumerate(relays):
        own_weights[relay_node(hops, place)] = hops.own_weights[relay_node(hops, relay)]
        max_power_w[relay_node(hops, place)] = hops.max_power_w[relay_node(hops, relay)]
        for n in range(columns):
            bs_root[place, n] = hops.bs_root[relay, n]
            for user in range(users):
                user_root[user, place, n] = hops.user_root[user, relay, n]
    return Hops(bs_root, user_root, hops.snr_gap, hops.max_nats, own_weights, max_power_w)
