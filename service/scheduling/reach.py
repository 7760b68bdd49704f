"""The most that a flow could carry in one frame if it had the whole cell to itself."""

import math

import numpy as np

from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import hot_kernel, kernel, summing_kernel
from service.scheduling.costs import DEAD_ROOT, Costs, Links, relay_node, vector_log

LOST_CAUSE_SHARE = 0.03  # Of the base station's and the relays' caps together.


@kernel
def reach_nats(links: Links, costs: Costs, weights: Floats, wanted_nats: Floats) -> Floats:
    """By flow: an upper bound, or any figure of at least `wanted_nats` if that is in reach."""
    reach, caps_w = np.zeros(len(wanted_nats)), weights * links.max_power_w
    floors, scratch = np.empty(costs.floor.shape[1]), np.empty(costs.floor.shape[1])
    relay_w = caps_w[relay_node(links, 0) :].min()
    for flow in range(len(reach)):
        if wanted_nats[flow] > 0:  # The usual case: a power that breaks no cap is enough.
            budget_w = 0.8 * min(caps_w[(1 + flow // 2) * (flow % 2)], relay_w)
            reach[flow] = _nats_for(links, costs, flow, budget_w, floors, scratch)
        if reach[flow] < wanted_nats[flow]:
            reach[flow] = _most_nats(links, flow, floors, scratch)
    return reach


@kernel
def cheap_nats(links: Links, costs: Costs, weights: Floats, has_missed: Bools) -> Floats:
    """By flow: what a small share of the cell's power carries, for those that have missed."""
    nats, caps_w = np.full(len(has_missed), math.inf), weights * links.max_power_w
    floors, scratch = np.empty(costs.floor.shape[1]), np.empty(costs.floor.shape[1])
    budget_w = LOST_CAUSE_SHARE * (caps_w[0] + caps_w[relay_node(links, 0) :].sum())
    for flow in range(len(nats)):
        if has_missed[flow]:
            own_w = caps_w[1 + flow // 2] if flow % 2 and caps_w[1 + flow // 2] < math.inf else 0.0
            nats[flow] = _nats_for(links, costs, flow, budget_w + own_w, floors, scratch)
    return nats


@hot_kernel
def _nats_for(
    links: Links, costs: Costs, flow: int, budget_w: float, floors: Floats, scratch: Floats
) -> float:
    for n in range(len(floors)):
        floors[n] = costs.floor[flow, n] if costs.opening[flow // 2, n] < math.inf else math.inf
    return _filled_nats(floors, budget_w, links.max_nats, scratch)


@kernel
def _most_nats(links: Links, flow: int, floors: Floats, scratch: Floats) -> float:
    """The least of three bounds: by the sender's cap, all relays' together, and each one's."""
    user, relays = flow // 2, len(links.bs_root)
    first_hop, second_hop = links.bs_root, links.user_root[user]
    if flow % 2:
        first_hop, second_hop = second_hop, first_hop
    sending, forwarding = np.full(len(floors), math.inf), np.full(len(floors), math.inf)
    by_each_relay = relays_w = 0.0
    for relay in range(relays):
        for n in range(len(floors)):
            is_dead = max(first_hop[relay, n], second_hop[relay, n]) >= DEAD_ROOT
            gap = math.inf if is_dead else links.snr_gap[flow]
            floors[n] = gap * second_hop[relay, n] ** 2
            sending[n] = min(sending[n], gap * first_hop[relay, n] ** 2)
            forwarding[n] = min(forwarding[n], floors[n])
        cap_w = links.max_power_w[relay_node(links, relay)]
        by_each_relay += _filled_nats(floors, cap_w, links.max_nats, scratch)
        relays_w += cap_w
    cap_w = links.max_power_w[(1 + user) * (flow % 2)]
    by_sender = _filled_nats(sending, cap_w, links.max_nats, scratch)
    return min(
        by_sender, by_each_relay, _filled_nats(forwarding, relays_w, links.max_nats, scratch)
    )


@summing_kernel
def _filled_nats(floors: Floats, budget_w: float, max_nats: float, scratch: Floats) -> float:
    """The nats of this much water, or of full subcarriers if that is less."""
    level, wet_before, alive = 1e300, len(floors) + 1, 0
    for floor in floors:
        alive += floor < math.inf
    if alive == 0 or budget_w == math.inf:
        return alive * max_nats
    while True:
        wet, ground = 0, 0.0
        for n in range(len(floors)):
            wet += floors[n] <= level
            ground += floors[n] if floors[n] <= level else 0.0
        if wet >= wet_before or wet == 0:
            break
        level, wet_before = (budget_w + ground) / wet, wet
    for n in range(len(floors)):
        scratch[n] = max(level / floors[n], 1.0)
    vector_log(scratch, scratch)
    nats = 1e-300  # Tells a link that is too weak from none at all.
    for n in range(len(floors)):
        nats += scratch[n] if floors[n] < level else 0.0
    return min(max(nats, 1e-300), alive * max_nats)
