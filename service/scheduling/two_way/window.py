"""The window of least energy for some bits, when being awake has a price.

A unit of time costs what the awake nodes draw, less what their caps are worth in it. That is a
price on each subcarrier, at which each user has one rate of least energy for each bit. The window
is as long as all users take at those rates. A sample of the band stands for all of it.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import node_powers
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import Costs, Hops, new_costs, path_of, relay_node, tabulate
from service.scheduling.two_way.counts import FlatCell, new_flat_cell
from service.scheduling.two_way.dual_prices import new_steering, steer

NEWTON_STEPS = 5


class Window(NamedTuple):
    share: float  # Of the frame; above 1 if the bits do not fit at their efficient rates.
    cost_w: float  # Weighted watts, as if spread over the whole frame.
    log_level: Floats  # (links,): the water levels at those rates
    weights: Floats  # (nodes,)
    node_w: Floats  # (nodes,): radiated in the window


def sample_columns(subcarriers: int) -> slice:
    """A narrow band is taken whole: half of it would save little, and can misjudge a cap."""
    step = subcarriers // tuning.SAMPLED_SUBCARRIERS
    step = step if step > 2 else 1
    return slice(step // 2, None, step)


def window_costs(sample: Hops, nats: Floats) -> Costs:
    """Room for `plan_window` to work in, through any of the sample's relays."""
    return new_costs(sample, (nats[::2] + 1e-300) / (nats[::2] + nats[1::2] + 2e-300))


@kernel
def plan_window(hops: Hops, costs: Costs, subcarriers: int, nats: Floats, awake_w: float) -> Window:
    """`hops` is a sample, and `nats` by link. `awake_w` is weighted as radiated power is, by the
    time spent sending. Each step's cost is a lower bound, so the greatest is the truest."""
    steering = new_steering(len(hops.own_weights))
    best = window = _at_weights(hops, costs, subcarriers, nats, awake_w, hops.own_weights)
    for _ in range(tuning.WINDOW_STEPS - 1):
        weights, worst = steer(hops, window.node_w, window.weights, steering)
        if worst < tuning.CAP_TOLERANCE:
            break
        window = _at_weights(hops, costs, subcarriers, nats, awake_w, weights)
        if window.cost_w > best.cost_w:
            best = window
    return best


@kernel
def _at_weights(
    hops: Hops, costs: Costs, subcarriers: int, nats: Floats, awake_w: float, weights: Floats
) -> Window:
    tabulate(hops, weights, costs)
    flat, caps_w = new_flat_cell(costs), 0.0
    for node, weight in enumerate(weights):
        if weight > hops.own_weights[node]:
            caps_w += (weight - hops.own_weights[node]) * hops.max_power_w[node]
    time_price_w = max(awake_w - caps_w, 0.01 * awake_w) / subcarriers
    log_level, node_w = np.empty(len(nats)), np.zeros(len(weights))
    total = cost_w = 0.0
    for user in range(len(flat.usable)):
        down, up = 2 * user, 2 * user + 1
        most = max(nats[down], nats[up])
        if most == 0 or flat.usable[user] == 0:
            cost_w += math.inf if most else 0.0
            log_level[down], log_level[up] = flat.log_floor[down], flat.log_floor[up]
            continue
        floors = math.exp(flat.log_floor[down]), math.exp(flat.log_floor[up])
        fixed_w, shares = time_price_w + flat.opening[user], (nats[down] / most, nats[up] / most)
        rate = _efficient_nats(floors, shares, fixed_w, hops.max_nats)
        snr = math.expm1(rate * shares[0]), math.expm1(rate * shares[1])
        column_w, count = fixed_w + floors[0] * snr[0] + floors[1] * snr[1], most / rate
        total, cost_w = total + count, cost_w + count * column_w
        for side in range(2):  # At the highest rate, the level is the mean cost of a nat.
            level = max(floors[side] * (1 + snr[side]), column_w / (rate * sum(shares)))
            log_level[down + side] = math.log(level)
        _add_powers(hops, costs, flat, weights, user, snr, count, node_w)
    share = total / subcarriers
    cost_w += share * (awake_w - caps_w - time_price_w * subcarriers)
    return Window(share, cost_w, log_level, weights, node_w / (weights * max(share, 1e-300)))


@inline_kernel
def _efficient_nats(
    floors: tuple[float, float], shares: tuple[float, float], fixed_w: float, max_nats: float
) -> float:
    """The x that minimises (fixed + Σ floor · (e^(share · x) - 1)) / x, by Newton from above."""
    ratio = fixed_w / (floors[0] if shares[0] == 1 else floors[1])
    nats = min(math.sqrt(2 * ratio), 1 + math.log1p(ratio))
    for _ in range(NEWTON_STEPS * (nats > 1e-4)):
        surplus_w, slope = -fixed_w, 0.0
        for side in range(2):
            own = shares[side] * nats
            level = floors[side] * math.exp(own)
            surplus_w += level * (own - 1) + floors[side]
            slope += level * own * shares[side]
        nats = max(nats - surplus_w / slope, nats / 4)
    return min(nats, max_nats)


@inline_kernel
def _add_powers(
    hops: Hops,
    costs: Costs,
    flat: FlatCell,
    weights: Floats,
    user: int,
    snr: tuple[float, float],
    count: float,
    node_w: Floats,
) -> None:
    """Of `count` subcarriers like the user's better ones."""
    down, up = 2 * user, 2 * user + 1
    scale = 0.0
    for is_counted in (False, True):
        for n in range(costs.opening.shape[1]):
            above = costs.log_floor[down, n] - flat.log_floor[down]
            above += costs.log_floor[up, n] - flat.log_floor[up]
            if above > tuning.BETTER_WIDTH or costs.opening[user, n] == math.inf:
                continue
            if not is_counted:
                scale += 1
                continue
            relay = costs.relay[user, n]
            snr_down, snr_up = hops.snr_gap[down] * snr[0], hops.snr_gap[up] * snr[1]
            path = path_of(hops, weights, n, user, relay)
            bs_w, user_w, relay_w = node_powers(path, costs.opening[user, n], snr_down, snr_up)
            node_w[0] += count / scale * bs_w
            node_w[1 + user] += count / scale * user_w
            node_w[relay_node(hops, relay)] += count / scale * relay_w
