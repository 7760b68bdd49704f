"""Node weights: the Lagrange multipliers of the power caps, added to each node's own weight.

A higher weight first shifts power to other nodes. Then it lifts water levels past what the least
valuable bits are worth, so that those are the ones to stay behind.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import node_powers
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.assignment import Assignment
from service.scheduling.costs import Costs, Links, link_of, relay_node
from service.scheduling.counts import FlatCell, flat_snr
from service.scheduling.demand import Demand

MAX_WEIGHT = 1e40
RELAY_BALANCING = 0.5  # A relay's step away from the others, for each unit of excess over theirs.
LARGEST_STEP = 2.5
BOLDER = 2.5


class Steering(NamedTuple):
    """By node, and in one more place for the relays together. An excess is log(power / cap)."""

    last_excess: Floats
    last_step: Floats


def new_steering(nodes: int) -> Steering:
    return Steering(*np.zeros((2, nodes + 1)))


@kernel
def estimate_node_w(
    links: Links,
    costs: Costs,
    demand: Demand,
    weights: Floats,
    assignment: Assignment,
    flat: FlatCell,
) -> Floats:
    """Each user at its flat channel's count and levels, on subcarriers like those that it holds."""
    node_w = np.zeros(len(weights))
    for user in range(len(flat.counts)):
        held, down, up = assignment.held[user], 2 * user, 2 * user + 1
        level_down = math.exp(flat.log_floor[down]) * (1 + flat_snr(demand, flat, down))
        level_up = math.exp(flat.log_floor[up]) * (1 + flat_snr(demand, flat, up))
        most_down, most_up = math.expm1(demand.max_nats[down]), math.expm1(demand.max_nats[up])
        for n in assignment.members[user, :held]:
            if costs.opening[user, n] == math.inf:
                continue
            snr_down = min(max(level_down / costs.floor[down, n] - 1, 0.0), most_down)
            snr_up = min(max(level_up / costs.floor[up, n] - 1, 0.0), most_up)
            relay, scale = costs.relay[user, n], flat.counts[user] / held
            link = link_of(links, weights, n, user, relay)
            bs_w, user_w, relay_w = node_powers(
                link,
                costs.opening[user, n],
                links.snr_gap[down] * snr_down,
                links.snr_gap[up] * snr_up,
            )
            node_w[0] += scale * bs_w
            node_w[1 + user] += scale * user_w
            node_w[relay_node(links, relay)] += scale * relay_w
    for node in range(len(weights)):
        node_w[node] /= weights[node]
    return node_w


@kernel
def steer(
    links: Links, node_w: Floats, weights: Floats, steering: Steering, may_fall: bool
) -> tuple[Floats, float]:
    """The next weights, and the largest excess or slack that speaks against the present ones."""
    stepped, excess, worst = weights.copy(), np.zeros(len(weights)), 0.0
    first_relay, pooled_w, pooled_cap_w = relay_node(links, 0), 0.0, 0.0
    for node in range(len(weights)):
        is_raised = weights[node] > links.own_weights[node]
        if node_w[node] > links.max_power_w[node] or (is_raised and may_fall):
            excess[node] = math.log(max(node_w[node] / links.max_power_w[node], 0.1))
            worst = max(
                worst, abs(excess[node]) * (1.0 if node == 0 or node >= first_relay else 0.3)
            )
            if node >= first_relay:
                pooled_w += weights[node] * node_w[node]
                pooled_cap_w += weights[node] * links.max_power_w[node]
    pooled = math.log(max(pooled_w / pooled_cap_w, 0.1)) if pooled_cap_w else 0.0
    pooled_step = _step(steering, len(weights), pooled)
    for node in range(len(weights)):
        if node < first_relay:
            step = _step(steering, node, excess[node])
        elif excess[node]:
            step = pooled_step + _step(steering, node, RELAY_BALANCING * (excess[node] - pooled))
        else:
            step = _step(steering, node, 0.0)
        stepped[node] = min(
            max(weights[node] * math.exp(step), links.own_weights[node]), MAX_WEIGHT
        )
    return stepped, worst


@inline_kernel
def _step(steering: Steering, place: int, excess: float) -> float:
    """Power falls at most as fast as a weight rises, and between two priorities not at all. So a
    step of the excess is safe, and where the last step did little, the next is bolder."""
    last_excess, last_step, step = steering.last_excess[place], steering.last_step[place], excess
    if excess * last_excess > 0:
        secant = (
            last_step
            * excess
            / max(abs(last_excess) - abs(excess), 1e-9)
            * math.copysign(1.0, excess)
        )
        step = math.copysign(max(abs(excess), min(abs(secant), BOLDER * abs(last_step))), excess)
    elif excess * last_excess < 0:
        step = -last_step * abs(excess) / (abs(excess) + abs(last_excess))
    step = min(max(step, -LARGEST_STEP), LARGEST_STEP)
    steering.last_excess[place], steering.last_step[place] = excess, step
    return float(step)
