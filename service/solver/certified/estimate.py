"""An estimate of an assignment's power that a move updates in constant time.

At the dual's multipliers, each candidate has a known value and carries known nats. The power is
then the dual's value, plus each subcarrier's regret against its best candidate, plus a penalty for
every demand or cap that those nats and powers miss: the cost of moving the water level to fit.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import node_powers
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, inline_kernel, kernel
from service.solver.certified.candidates import (
    DRIVE,
    NATS_DOWN,
    SNR_DOWN,
    SNR_UP,
    VALUE,
    Candidates,
)
from service.solver.certified.dual_function import Caps
from service.solver.certified.tuning import NODE_ELASTICITY
from service.solver.instance import OFF, Instance, link_at, senders

# Columns of Estimate.services.
MULTIPLIER, MAX_NATS, SHORTFALL, FREE = 0, 2, 4, 6  # The downlink's; the uplink's is the next.
PENALTY, SPARE = 8, 9
# Columns of Estimate.nodes.
CAP, LEAST_STEP, EXCESS, PENDING = range(4)


class Estimate(NamedTuple):
    chosen: Ints  # (subcarriers,): a candidate, or OFF
    services: Floats  # (services + 1, columns); the last row, for OFF, is never penalised
    nodes: Floats  # (nodes, columns), in weighted watts


class Lookup(NamedTuple):
    """What the estimate looks up about the candidates, fixed while the multipliers are."""

    by_service: Ints  # (subcarriers, services + 1): through the best relay; OFF where none
    sender: Ints  # (candidates + 1, 3), and empty unless caps are enforced
    sent_w: Floats  # (candidates + 1, 3), weighted


@kernel
def new_lookup(
    instance: Instance, caps: Caps, candidates: Candidates, multipliers: Floats
) -> Lookup:
    table, weights = candidates.table, multipliers[2 * len(instance.user) :]
    by_service = np.full((len(candidates.best), len(instance.user) + 1), OFF, np.int32)
    rows = len(table) if caps.enforced else 0
    sender, sent_w = np.zeros((rows, 3), np.int32), np.zeros((rows, 3))
    for n in range(len(by_service)):
        for row in range(candidates.first[n], candidates.first[n + 1]):
            service, relay = candidates.service[row], candidates.relay[row]
            best, drive = by_service[n, service], table[row, DRIVE]
            if best == OFF or (
                drive > 0 and (table[row, VALUE] < table[best, VALUE] or table[best, DRIVE] == 0)
            ):
                by_service[n, service] = row
            if caps.enforced and drive > 0:
                link = link_at(instance, weights, n, instance.user[service], relay)
                powers_w = node_powers(link, drive, table[row, SNR_DOWN], table[row, SNR_UP])
                nodes = senders(instance, instance.user[service], relay)
                for role in range(3):
                    sender[row, role], sent_w[row, role] = nodes[role], powers_w[role]
    return Lookup(by_service, sender, sent_w)


@kernel
def new_estimate(
    instance: Instance,
    caps: Caps,
    candidates: Candidates,
    lookup: Lookup,
    multipliers: Floats,
    genes: Ints,
) -> tuple[Estimate, float]:
    """The estimate of a repaired chromosome, and its estimated power above the dual's value."""
    services, relays = len(instance.user), instance.bs_loss.shape[1]
    estimate = Estimate(
        np.full(len(genes), OFF, np.int32),
        np.zeros((services + 1, 10)),
        np.zeros((len(caps.weights) if caps.enforced else 0, 4)),
    )
    estimate.services[OFF, SPARE] = math.inf
    for service in range(services):
        estimate.services[service, SPARE] = -instance.needed[service]
        for direction in range(2):
            demand_nats, own = instance.demand_nats[service, direction], estimate.services[service]
            own[MULTIPLIER + direction] = multipliers[2 * service + direction]
            own[MAX_NATS + direction] = min(demand_nats, instance.max_nats)
            own[SHORTFALL + direction] = demand_nats
    for node in range(len(estimate.nodes)):
        weight = multipliers[2 * services + node]
        estimate.nodes[node, CAP] = weight * caps.max_power_w[node]
        estimate.nodes[node, EXCESS] = -estimate.nodes[node, CAP]
        estimate.nodes[node, LEAST_STEP] = caps.weights[node] / weight - 1

    estimate_w = 0.0
    for n in range(len(genes)):
        chosen = OFF
        for row in range(candidates.first[n], candidates.first[n + 1]):
            if candidates.service[row] * relays + candidates.relay[row] == genes[n]:
                chosen = row
        reassign(estimate, candidates, lookup, n, chosen)
        estimate_w += candidates.table[chosen, VALUE] - min(
            candidates.table[candidates.best[n], VALUE], 0.0
        )
    for service in range(services):
        estimate_w += update_penalty(estimate, candidates.table, service)
    for node in range(len(estimate.nodes)):
        estimate_w += _node_penalty(estimate.nodes, node, 0.0)
    return estimate, estimate_w


@inline_kernel
def reassign(estimate: Estimate, candidates: Candidates, lookup: Lookup, n: int, row: int) -> None:
    """Enter a change of candidate. The services' penalties wait for `update_penalty`."""
    services = estimate.services
    for entered, sign in ((as_index(estimate.chosen[n]), -1.0), (as_index(row), 1.0)):
        service = candidates.service[entered]
        services[service, SPARE] += sign
        for direction in range(2):
            nats = candidates.table[entered, NATS_DOWN + direction]
            services[service, SHORTFALL + direction] -= sign * nats
            if 0 < nats < services[service, MAX_NATS + direction]:
                services[service, FREE + direction] += sign
        for role in range(3 if len(estimate.nodes) else 0):
            node = lookup.sender[entered, role]
            estimate.nodes[node, EXCESS] += sign * lookup.sent_w[entered, role]
    estimate.chosen[n] = row


@inline_kernel
def update_penalty(estimate: Estimate, table: Floats, service: int) -> float:
    penalty_w = service_penalty(estimate.services, table, service, OFF, OFF)
    estimate.services[service, PENALTY] = penalty_w
    return penalty_w


@inline_kernel
def service_penalty(services: Floats, table: Floats, service: int, lost: int, gained: int) -> float:
    """A service's penalty if it gave up one candidate and took another."""
    if service == OFF:
        return 0.0
    penalty_w = 0.0
    for direction in range(2):
        max_nats = services[service, MAX_NATS + direction]
        lost_nats = table[lost, NATS_DOWN + direction]
        gained_nats = table[gained, NATS_DOWN + direction]
        shortfall = services[service, SHORTFALL + direction] + lost_nats - gained_nats
        free = services[service, FREE + direction]
        free += int(0 < gained_nats < max_nats) - int(0 < lost_nats < max_nats)
        if free < 0.5 and shortfall < 0:
            penalty_nats = -shortfall  # Paid for at full multiplier, and not needed.
        else:
            # The level moves by e^rise, spread over the subcarriers that are neither dry nor full.
            rise = shortfall / max(free, 1.0)
            if abs(rise) < 0.3:
                penalty_nats = shortfall * rise * (0.5 + rise / 6)
            else:
                penalty_nats = max(free, 1.0) * (math.exp(min(rise, 50.0)) - 1 - rise)
        penalty_w += services[service, MULTIPLIER + direction] * penalty_nats
    return penalty_w


@inline_kernel
def node_penalties(
    nodes: Floats, lookup: Lookup, rows: tuple[int, int, int, int]
) -> tuple[float, float]:
    """The touched nodes' penalty before and after two candidates give way to the last two."""
    before_w = after_w = 0.0
    for i in range(4):
        for role in range(3):
            sent_w = lookup.sent_w[rows[i], role]
            nodes[lookup.sender[rows[i], role], PENDING] += -sent_w if i < 2 else sent_w
    for i in range(4):
        for role in range(3):
            node = lookup.sender[rows[i], role]
            if nodes[node, PENDING] != 0:
                before_w += _node_penalty(nodes, node, 0.0)
                after_w += _node_penalty(nodes, node, nodes[node, PENDING])
                nodes[node, PENDING] = 0.0
    return before_w, after_w


@inline_kernel
def _node_penalty(nodes: Floats, node: int, change_w: float) -> float:
    """What the best relative step of the node's weight would add to the dual's value."""
    if nodes[node, CAP] == math.inf:
        return 0.0
    excess_w, stiffness_w = nodes[node, EXCESS] + change_w, NODE_ELASTICITY * nodes[node, CAP]
    step = max(excess_w / stiffness_w, nodes[node, LEAST_STEP])
    return float(step * (excess_w - 0.5 * step * stiffness_w))
