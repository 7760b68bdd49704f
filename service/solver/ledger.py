"""An estimate of an assignment's power that a move or a swap updates in constant time.

At the dual's prices, each subcarrier's option has a known value and carries known nats. The power
is then the dual's value, plus each subcarrier's regret against its winner, plus a penalty for
every demand or cap that those nats and powers miss: the cost of moving the water level to fit.
"""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import as_index, inline_kernel, kernel
from service.model.link import node_powers
from service.solver.instance import OFF, Instance, link_at, senders
from service.solver.market import DRIVE, NATS_DOWN, SNR_DOWN, SNR_UP, VALUE, Caps, Market

# How a node's power typically answers its weight: d ln(power) / d ln(weight), negated.
NODE_ELASTICITY = 0.3

# Columns of Ledger.services.
PRICE, MAX_NATS, SHORTFALL, FREE = 0, 2, 4, 6  # Each for the downlink, and next for the uplink.
PENALTY, SPARE = 8, 9
# Columns of Ledger.nodes.
CAP, LEAST_STEP, EXCESS, PENDING = range(4)


class Ledger(NamedTuple):
    option: Ints  # (subcarriers,): the chosen option, or OFF
    services: Floats  # (services + 1, columns); the last row, for OFF, is never penalised
    nodes: Floats  # (nodes, columns), in weighted watts


class Catalogue(NamedTuple):
    """What the ledger looks up about the options, fixed while the prices are."""

    best_option: Ints  # (subcarriers, services + 1): through the best relay; OFF where none
    sender: Ints  # (options + 1, 3), and empty unless caps are priced
    sent_w: Floats  # (options + 1, 3), weighted


@kernel
def make_catalogue(instance: Instance, caps: Caps, market: Market, prices: Floats) -> Catalogue:
    table, weights = market.table, prices[2 * len(instance.user) :]
    best_option = np.full((len(market.winner), len(instance.user) + 1), OFF, np.int32)
    rows = len(table) if caps.priced else 0
    sender, sent_w = np.zeros((rows, 3), np.int32), np.zeros((rows, 3))
    for n in range(len(best_option)):
        for option in range(market.first[n], market.first[n + 1]):
            service, relay = market.service[option], market.relay[option]
            best, drive = best_option[n, service], table[option, DRIVE]
            if best == OFF or (
                drive > 0 and (table[option, VALUE] < table[best, VALUE] or table[best, DRIVE] == 0)
            ):
                best_option[n, service] = option
            if caps.priced and drive > 0:
                link = link_at(instance, weights, n, instance.user[service], relay)
                powers_w = node_powers(link, drive, table[option, SNR_DOWN], table[option, SNR_UP])
                nodes = senders(instance, instance.user[service], relay)
                for role in range(3):
                    sender[option, role], sent_w[option, role] = nodes[role], powers_w[role]
    return Catalogue(best_option, sender, sent_w)


@kernel
def open_ledger(
    instance: Instance,
    caps: Caps,
    market: Market,
    catalogue: Catalogue,
    prices: Floats,
    genes: Ints,
) -> tuple[Ledger, float]:
    """The ledger of a repaired chromosome, and its estimated power above the dual's value."""
    services, relays = len(instance.user), instance.bs_loss.shape[1]
    ledger = Ledger(
        np.full(len(genes), OFF, np.int32),
        np.zeros((services + 1, 10)),
        np.zeros((len(caps.weights) if caps.priced else 0, 4)),
    )
    ledger.services[OFF, SPARE] = math.inf
    for service in range(services):
        ledger.services[service, SPARE] = -instance.needed[service]
        for direction in range(2):
            demand_nats = instance.demand_nats[service, direction]
            ledger.services[service, PRICE + direction] = prices[2 * service + direction]
            ledger.services[service, MAX_NATS + direction] = min(demand_nats, instance.max_nats)
            ledger.services[service, SHORTFALL + direction] = demand_nats
    for node in range(len(ledger.nodes)):
        weight = prices[2 * services + node]
        ledger.nodes[node, CAP] = weight * caps.max_power_w[node]
        ledger.nodes[node, EXCESS] = -ledger.nodes[node, CAP]
        ledger.nodes[node, LEAST_STEP] = caps.weights[node] / weight - 1

    estimate_w = 0.0
    for n in range(len(genes)):
        chosen = OFF
        for option in range(market.first[n], market.first[n + 1]):
            if market.service[option] * relays + market.relay[option] == genes[n]:
                chosen = option
        reassign(ledger, market, catalogue, n, chosen)
        estimate_w += market.table[chosen, VALUE] - min(market.table[market.winner[n], VALUE], 0.0)
    for service in range(services):
        estimate_w += update_penalty(ledger, market.table, service)
    for node in range(len(ledger.nodes)):
        estimate_w += _node_penalty(ledger.nodes, node, 0.0)
    return ledger, estimate_w


@inline_kernel
def reassign(ledger: Ledger, market: Market, catalogue: Catalogue, n: int, option: int) -> None:
    """Book a change of option. The services' penalties wait for `update_penalty`."""
    accounts = ledger.services
    for booked, sign in ((as_index(ledger.option[n]), -1.0), (as_index(option), 1.0)):
        service = market.service[booked]
        accounts[service, SPARE] += sign
        for direction in range(2):
            nats = market.table[booked, NATS_DOWN + direction]
            accounts[service, SHORTFALL + direction] -= sign * nats
            if 0 < nats < accounts[service, MAX_NATS + direction]:
                accounts[service, FREE + direction] += sign
        for role in range(3 if len(ledger.nodes) else 0):
            node = catalogue.sender[booked, role]
            ledger.nodes[node, EXCESS] += sign * catalogue.sent_w[booked, role]
    ledger.option[n] = option


@inline_kernel
def update_penalty(ledger: Ledger, table: Floats, service: int) -> float:
    penalty_w = service_penalty(ledger.services, table, service, OFF, OFF)
    ledger.services[service, PENALTY] = penalty_w
    return penalty_w


@inline_kernel
def service_penalty(accounts: Floats, table: Floats, service: int, lost: int, gained: int) -> float:
    """A service's penalty if it gave up one option and took another."""
    if service == OFF:
        return 0.0
    penalty_w = 0.0
    for direction in range(2):
        max_nats = accounts[service, MAX_NATS + direction]
        lost_nats = table[lost, NATS_DOWN + direction]
        gained_nats = table[gained, NATS_DOWN + direction]
        shortfall = accounts[service, SHORTFALL + direction] + lost_nats - gained_nats
        free = accounts[service, FREE + direction]
        free += (0 < gained_nats < max_nats) - (0 < lost_nats < max_nats)
        if free < 0.5 and shortfall < 0:
            penalty_nats = -shortfall  # Paid for at full price, and not needed.
        else:
            # The level moves by e^rise, spread over the subcarriers that are neither dry nor full.
            rise = shortfall / max(free, 1.0)
            if abs(rise) < 0.3:
                penalty_nats = shortfall * rise * (0.5 + rise / 6)
            else:
                penalty_nats = max(free, 1.0) * (math.exp(min(rise, 50.0)) - 1 - rise)
        penalty_w += accounts[service, PRICE + direction] * penalty_nats
    return penalty_w


@inline_kernel
def node_penalties(
    nodes: Floats, catalogue: Catalogue, options: tuple[int, int, int, int]
) -> tuple[float, float]:
    """The touched nodes' penalty before and after the first two options give way to the others."""
    before_w = after_w = 0.0
    for i in range(4):
        for role in range(3):
            sent_w = catalogue.sent_w[options[i], role]
            nodes[catalogue.sender[options[i], role], PENDING] += -sent_w if i < 2 else sent_w
    for i in range(4):
        for role in range(3):
            node = catalogue.sender[options[i], role]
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
