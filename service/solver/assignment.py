"""Make an assignment valid: each service on enough subcarriers that its user can use."""

import math

import numpy as np

from service.arrays import Bools, Floats, Ints
from service.compiled import kernel
from service.model.link import high_rate_costs
from service.solver.instance import OFF, Instance, link_at


@kernel
def repair(instance: Instance, owner: Ints, start: int, reached: Bools) -> bool:
    """Change `owner` (a service or OFF for each subcarrier) in place, searching from `start`.

    False means that no valid assignment exists. `reached` then marks a set of services that
    together need more subcarriers than they can use, which proves it (Hall's theorem).
    """
    held = np.zeros(len(instance.user), np.int32)
    for n in range(len(owner)):
        if owner[n] != OFF and instance.usable[n, instance.user[owner[n]]]:
            held[owner[n]] += 1
        else:
            owner[n] = OFF
    for service in range(len(held)):
        while held[service] < instance.needed[service]:
            start = _augment(instance, owner, held, service, start, reached)
            if start < 0:
                return False
    return True


@kernel
def _augment(
    instance: Instance, owner: Ints, held: Ints, short: int, start: int, reached: Bools
) -> int:
    """Get `short` one more subcarrier, through a chain of exchanges if need be.

    Returns the spare subcarrier that ended the chain, or -1.
    """
    queue = np.empty(len(held), np.int32)
    gives_up = np.empty(len(held), np.int32)
    gives_to = np.empty(len(held), np.int32)
    searched = np.zeros(instance.usable.shape[1], np.bool_)
    reached[:] = False
    queue[0], reached[short] = short, True
    head, tail = 0, 1
    while head < tail:
        taker = queue[head]
        head += 1
        user = instance.user[taker]
        if searched[user]:
            continue
        searched[user] = True
        for step in range(len(owner)):
            n = (start + step) % len(owner)
            holder = owner[n]
            if not instance.usable[n, user]:
                continue
            if holder == OFF or held[holder] > instance.needed[holder]:
                if holder != OFF:
                    held[holder] -= 1
                held[short] += 1
                owner[n] = taker
                while taker != short:
                    owner[gives_up[taker]] = gives_to[taker]
                    taker = gives_to[taker]
                return n
            if not reached[holder]:
                reached[holder], gives_up[holder], gives_to[holder] = True, n, taker
                queue[tail] = holder
                tail += 1
    return -1


@kernel
def repair_genes(instance: Instance, shortlist: Ints, genes: Ints, start: int) -> None:
    """Repair a chromosome of a feasible instance, and put every gene on a shortlisted relay."""
    relays = instance.bs_loss.shape[1]
    owner = np.empty(len(genes), np.int32)
    for n in range(len(genes)):
        owner[n] = genes[n] // relays  # Floor division keeps OFF.
    repair(instance, owner, start, np.empty(len(instance.user), np.bool_))
    for n in range(len(genes)):
        if owner[n] == OFF:
            genes[n] = OFF
            continue
        user = instance.user[owner[n]]
        relay = shortlist[n, user, 0]
        for place in range(1, shortlist.shape[2]):
            if shortlist[n, user, place] == genes[n] % relays:
                relay = shortlist[n, user, place]
        genes[n] = owner[n] * relays + relay


@kernel
def high_rate_floors(instance: Instance, weights: Floats, shortlist: Ints) -> Floats:
    """η at the first shortlisted relay, the lesser of both directions: (subcarriers, users)."""
    floors = np.empty(instance.usable.shape)
    for n in range(len(floors)):
        for user in range(instance.usable.shape[1]):
            floors[n, user] = math.inf
            if instance.usable[n, user]:
                link = link_at(instance, weights, n, user, shortlist[n, user, 0])
                floors[n, user] = min(high_rate_costs(link))
    return floors


@kernel
def deal_subcarriers(instance: Instance, floors: Floats, order: Ints) -> Ints:
    """A first assignment: counts that would suit flat channels, dealt out evenly along `order`."""
    count = _flat_channel_counts(instance, floors)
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
