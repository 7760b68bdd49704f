"""The dual prices of the power caps. A node's weight is its own, 1 / efficiency, plus that price.

A higher weight first shifts power to other nodes. Then it lifts water levels past what the least
valuable bits are worth, so that those are the ones to stay behind.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import node_powers
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.assignment import Assignment
from service.scheduling.two_way.costs import Costs, Hops, path_of, relay_node
from service.scheduling.two_way.counts import FlatCell, flat_snr
from service.scheduling.two_way.curves import Curves

MAX_WEIGHT = 1e40


class Steering(NamedTuple):
    """By node, and in one more place for the relays together. An excess is log(power / cap)."""

    last_excess: Floats
    last_step: Floats


@kernel
def new_steering(nodes: int) -> Steering:
    return Steering(np.zeros(nodes + 1), np.zeros(nodes + 1))


@kernel
def estimate_node_w(
    hops: Hops,
    costs: Costs,
    curves: Curves,
    weights: Floats,
    assignment: Assignment,
    flat: FlatCell,
) -> Floats:
    """Each user at its flat channel's count and levels, on subcarriers like those that it holds."""
    node_w = np.zeros(len(weights))
    for user in range(len(flat.counts)):
        held, down, up = assignment.held[user], 2 * user, 2 * user + 1
        level_down = math.exp(flat.log_floor[down]) * (1 + flat_snr(curves, flat, down))
        level_up = math.exp(flat.log_floor[up]) * (1 + flat_snr(curves, flat, up))
        most_down, most_up = math.expm1(curves.max_nats[down]), math.expm1(curves.max_nats[up])
        for n in assignment.members[user, :held]:
            if costs.opening[user, n] == math.inf:
                continue
            snr_down = min(max(level_down / costs.floor[down, n] - 1, 0.0), most_down)
            snr_up = min(max(level_up / costs.floor[up, n] - 1, 0.0), most_up)
            relay, scale = costs.relay[user, n], flat.counts[user] / held
            path = path_of(hops, weights, n, user, relay)
            bs_w, user_w, relay_w = node_powers(
                path,
                costs.opening[user, n],
                hops.snr_gap[down] * snr_down,
                hops.snr_gap[up] * snr_up,
            )
            node_w[0] += scale * bs_w
            node_w[1 + user] += scale * user_w
            node_w[relay_node(hops, relay)] += scale * relay_w
    for node in range(len(weights)):
        node_w[node] /= weights[node]
    return node_w


@kernel
def steer(hops: Hops, node_w: Floats, weights: Floats, steering: Steering) -> tuple[Floats, float]:
    """The next weights, and the largest excess or slack that speaks against the present ones."""
    stepped, excess, worst = weights.copy(), np.zeros(len(weights)), 0.0
    first_relay, pooled_w, pooled_cap_w = relay_node(hops, 0), 0.0, 0.0
    for node in range(len(weights)):
        is_raised = weights[node] > hops.own_weights[node]
        if node_w[node] > hops.max_power_w[node] or is_raised:
            excess[node] = math.log(max(node_w[node] / hops.max_power_w[node], 0.1))
            worst = max(
                worst, abs(excess[node]) * (1.0 if node == 0 or node >= first_relay else 0.3)
            )
            if node >= first_relay:
                pooled_w += weights[node] * node_w[node]
                pooled_cap_w += weights[node] * hops.max_power_w[node]
    pooled = math.log(max(pooled_w / pooled_cap_w, 0.1)) if pooled_cap_w else 0.0
    pooled_step = _step(steering, len(weights), pooled)
    for node in range(len(weights)):
        if node < first_relay:
            step = _step(steering, node, excess[node])
        elif excess[node]:
            step = pooled_step + _step(
                steering, node, tuning.RELAY_BALANCING * (excess[node] - pooled)
            )
        else:
            step = _step(steering, node, 0.0)
        stepped[node] = min(max(weights[node] * math.exp(step), hops.own_weights[node]), MAX_WEIGHT)
    return stepped, worst


@inline_kernel
def _step(steering: Steering, place: int, excess: float) -> float:
    """Power falls at most as fast as a weight rises, and between two priorities not at all. So a
    step of the excess is safe, and where the last step did little, the next is longer."""
    last_excess, last_step, step = steering.last_excess[place], steering.last_step[place], excess
    if excess * last_excess > 0:
        secant = (
            last_step
            * excess
            / max(abs(last_excess) - abs(excess), 1e-9)
            * math.copysign(1.0, excess)
        )
        step = math.copysign(
            max(abs(excess), min(abs(secant), tuning.STEP_GROWTH * abs(last_step))), excess
        )
    elif excess * last_excess < 0:
        step = -last_step * abs(excess) / (abs(excess) + abs(last_excess))
    step = min(max(step, -tuning.LARGEST_STEP), tuning.LARGEST_STEP)
    steering.last_excess[place], steering.last_step[place] = excess, step
    return float(step)
