"""Where the search starts: a first assignment, and the multipliers that it suggests."""

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import kernel
from service.model.link import best_drive, snr_costs
from service.solver.instance import Instance, Rates, link_at


@kernel
def interleaved_assignment(instance: Instance, order: Ints) -> Ints:
    """Subcarriers in proportion to the demands, each service's spread evenly along `order`."""
    demand_nats, spare = instance.demand_nats.sum(axis=1), len(order) - instance.needed.sum()
    count = instance.needed + spare * demand_nats / demand_nats.sum()
    owner = np.empty(len(order), np.int32)
    credit = np.zeros(len(count))
    for n in order:
        richest = 0
        for service in range(len(count)):
            credit[service] += count[service]
            if credit[service] > credit[richest]:
                richest = service
        owner[n] = richest
        credit[richest] -= len(order)
    return owner


@kernel
def starting_multipliers(instance: Instance, weights: Floats, rates: Rates) -> Floats:
    """The water levels of a filled assignment, then its node weights."""
    services = len(instance.user)
    multipliers = np.zeros(2 * services + len(weights))
    for node in range(len(weights)):
        multipliers[2 * services + node] = weights[node]
    for n in range(len(rates.snr)):
        snr = rates.snr[n, 0], rates.snr[n, 1]
        if snr[0] + snr[1] > 0:
            service = rates.service[n]
            link = link_at(instance, weights, n, instance.user[service], rates.relay[n])
            drive = best_drive(link, *snr)
            costs = snr_costs(link, drive, 1 / drive)
            for direction in range(2):
                flow = 2 * service + direction
                if snr[direction] > 0:
                    level = costs[direction] * (snr[direction] + instance.snr_gap)
                    multipliers[flow] = max(multipliers[flow], level)
    return multipliers
