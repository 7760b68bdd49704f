"""Where the search starts: a first assignment, and the multipliers that it suggests."""

import math

import numpy as np

from service.model.link import best_drive, snr_costs
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.instance import OFF, Instance, Rates, link_at


@kernel
def first_assignment(instance: Instance, floors: Floats, ranking: Ints) -> Ints:
    """In turns, each service takes the best subcarrier left by its user's row of `ranking`.

    It gets as many turns as would suit flat channels, spread evenly.
    """
    count, subcarriers = _flat_channel_counts(instance, floors), len(floors)
    owner, place = np.full(subcarriers, OFF, np.int32), np.zeros(len(ranking), np.int32)
    credit = np.zeros(len(count))
    for _ in range(subcarriers):
        richest = 0
        for service in range(len(count)):
            credit[service] += count[service]
            if credit[service] > credit[richest]:
                richest = service
        user = instance.user[richest]
        while owner[ranking[user, place[user]]] != OFF:
            place[user] += 1
        owner[ranking[user, place[user]]] = richest
        credit[richest] -= subcarriers
    return owner


@kernel
def _flat_channel_counts(instance: Instance, floors: Floats) -> Floats:
    """Give each next subcarrier to the service that would save the most by it."""
    typical_floor = np.empty(floors.shape[1])
    for user in range(floors.shape[1]):
        log_sum, usable = 0.0, 0
        for n in range(len(floors)):
            if instance.usable[n, user]:
                log_sum += math.log(floors[n, user])
                usable += 1
        typical_floor[user] = math.exp(log_sum / usable)

    count = np.empty(len(instance.user))
    saving = np.empty(len(count))
    spare = len(floors)
    for service in range(len(count)):
        count[service] = instance.needed[service]
        spare -= instance.needed[service]
        saving[service] = _saving(instance, typical_floor, service, count[service])
    for _ in range(spare):
        neediest = 0
        for service in range(len(count)):
            if saving[service] > saving[neediest]:
                neediest = service
        count[neediest] += 1
        saving[neediest] = _saving(instance, typical_floor, neediest, count[neediest])
    return count


@kernel
def _saving(instance: Instance, typical_floor: Floats, service: int, count: float) -> float:
    """The slope of count·η·(e^(demand / count) - 1), half a subcarrier further on."""
    slope = 0.0
    for direction in range(2):
        nats = instance.demand_nats[service, direction] / (count + 0.5)
        slope += math.expm1(nats) * (nats - 1) + nats
    return float(typical_floor[instance.user[service]] * slope)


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
