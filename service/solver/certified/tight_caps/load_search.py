"""A search for any allocation within the caps, by the exponential method of multipliers.

A node's load is its power over its cap. Random moves are kept if they lower a weighted sum of high
powers of the loads, and between rounds the weights follow the loads.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import best_drive, high_rate_costs, node_powers
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, kernel
from service.solver.certified import tuning
from service.solver.certified.filling import Filling, fill_service
from service.solver.instance import OFF, Instance, link_at, senders


class LoadSearch(NamedTuple):
    """The search changes these in place."""

    genes: Ints
    weights: Floats  # (nodes,)
    load: Floats  # (services + 1, nodes); the last row, for OFF, is zero
    max_power_w: Floats
    filling: Filling


def measure_loads(instance: Instance, search: LoadSearch) -> None:
    for service in range(len(instance.user)):
        refill_service(instance, search, service)


@kernel
def lower_loads(
    instance: Instance, search: LoadSearch, price_w: Floats, temperature: float, draws: Floats
) -> None:
    """Try one move for each row of `draws` (moves, 5), which are uniform in [0, 1).

    A node's penalty is `price_w` times its load to the power SHARPNESS.
    """
    genes, load, relays = search.genes, search.load, instance.bs_loss.shape[1]
    penalty_w, saved = _penalty_w(load, price_w), np.empty((2, len(price_w)))
    temperature_w = temperature * tuning.SHARPNESS * penalty_w / len(genes)
    for place, partner_place, kind, relay_draw, chance in draws:
        n, partner = int(place * len(genes)), int(partner_place * len(genes))
        gene, partner_gene = genes[n], genes[partner]
        # Change the relay, give the subcarrier to the partner's service, or swap the two.
        giver = gene // relays
        taker = giver if kind < 0.2 else partner_gene // relays
        genes[n] = _gene(instance, search.weights, n, taker, relay_draw)
        if kind > 0.5 and taker != giver:
            genes[partner] = _gene(instance, search.weights, partner, giver, relay_draw)
        if genes[n] == gene and genes[partner] == partner_gene:
            continue
        for node in range(len(price_w)):
            saved[0, node], saved[1, node] = load[giver, node], load[taker, node]
        is_valid = refill_service(instance, search, giver)
        is_valid = is_valid and (taker == giver or refill_service(instance, search, taker))
        changed_w = _penalty_w(load, price_w) if is_valid else math.inf
        if changed_w < penalty_w - temperature_w * math.log1p(-chance):
            penalty_w = changed_w
        else:
            genes[partner], genes[n] = partner_gene, gene
            for node in range(len(price_w)):
                load[giver, node], load[taker, node] = saved[0, node], saved[1, node]


@hot_kernel
def _penalty_w(load: Floats, price_w: Floats) -> float:
    penalty_w = 0.0
    for node in range(len(price_w)):
        total = 0.0
        for service in range(len(load)):
            total += load[service, node]
        penalty_w += price_w[node] * total**tuning.SHARPNESS
    return penalty_w


@hot_kernel
def _gene(instance: Instance, weights: Floats, n: int, service: int, draw: float) -> int:
    """Through one of the service's better relays, at random."""
    if service == OFF or not instance.usable[n, instance.user[service]]:
        return OFF
    relays, best, least = instance.bs_loss.shape[1], 0, math.inf
    for relay in range(relays):
        down, up = high_rate_costs(link_at(instance, weights, n, instance.user[service], relay))
        draw = draw * 37 % 1
        if (down + up) * (0.3 + draw) < least:
            best, least = relay, (down + up) * (0.3 + draw)
    return int(service * relays + best)


@kernel
def refill_service(instance: Instance, search: LoadSearch, service: int) -> bool:
    """Update the service's loads. False if it has too few subcarriers."""
    if service == OFF:
        return True
    genes, weights, load, max_power_w, filling = search
    user, relays, held = instance.user[service], instance.bs_loss.shape[1], 0
    for gene in genes:
        held += service * relays <= gene < (service + 1) * relays
    if held < instance.needed[service]:
        return False
    fill_service(instance, weights, np.empty((0, 0, 0), np.int32), genes, service, filling, 1e-3)
    load[service] = 0.0
    for n in range(len(genes)):
        relay, snr = genes[n] - service * relays, (filling.rates.snr[n, 0], filling.rates.snr[n, 1])
        if 0 <= relay < relays and snr[0] + snr[1] > 0:
            link = link_at(instance, weights, n, user, relay)
            sent_w = node_powers(link, best_drive(link, *snr), *snr)
            for role, node in enumerate(senders(instance, user, relay)):
                load[service, node] += sent_w[role] / weights[node] / max_power_w[node]
    return True
