"""Which relays are worth keeping awake for a load."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling import tuning
from service.scheduling.two_way.costs import Hops
from service.scheduling.two_way.window import Window, plan_window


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

    def plan(relays: Ints) -> tuple[Window, float]:
        nodes = np.concatenate([np.arange(first_relay), first_relay + relays])
        hops = sample._replace(
            bs_root=sample.bs_root[relays],
            user_root=sample.user_root.take(relays, axis=1),
            own_weights=sample.own_weights[nodes],
            max_power_w=sample.max_power_w[nodes],
        )
        window = plan_window(hops, subcarriers, nats, costs.others_w + len(relays) * costs.relay_w)
        return window, window.cost_w + np.count_nonzero(~is_reserve[relays]) * costs.standby_w

    kept = awake
    window, least_w = plan(kept)
    while len(kept) > 1:
        use_w = (window.node_w * window.weights)[first_relay:]
        fewer = np.delete(kept, (use_w + costs.standby_w * is_reserve[kept]).argmin())
        trial, cost_w = plan(fewer)
        if not (cost_w <= least_w and trial.share <= tuning.FULLEST_FRAME):
            break
        kept, window, least_w = fewer, trial, cost_w
    return kept
