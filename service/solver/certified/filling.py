"""Two-way water filling on the exact power, for a given assignment.

At fixed drives the power is linear in the SNRs, so each direction is plain water filling. At fixed
SNRs the best relay and drive have a closed form. Alternating the two never raises the power, and
every step meets the demands exactly. A subcarrier that cannot pay for its drive dries out.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import high_rate_costs, least_power, snr_costs
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.numerics.water_filling import water_fill
from service.solver.instance import OFF, Instance, Rates, link_at
from service.solver.relays import END

MAX_ROUNDS = 60


class Filling(NamedTuple):
    """The result of the latest fill, and the scratch space that it needs."""

    rates: Rates
    multiplier: Floats  # (services, directions): the watts that one more nat would cost
    members: Ints
    log_floors: Floats  # (directions, members)
    nats: Floats  # (directions, members)
    work: Floats  # (1,): subcarriers visited so far, the clock that makes answers repeat


def new_filling(instance: Instance) -> Filling:
    subcarriers, services = len(instance.usable), len(instance.user)
    service, relay, members = np.zeros((3, subcarriers), np.int32)
    return Filling(
        Rates(service, relay, np.zeros((subcarriers, 2))),
        np.zeros((services, 2)),
        members,
        np.empty((2, subcarriers)),
        np.empty((2, subcarriers)),
        np.zeros(1),
    )


@kernel
def fill_all(
    instance: Instance,
    weights: Floats,
    shortlist: Ints,
    genes: Ints,
    filling: Filling,
    tolerance: float,
) -> float:
    """Fill every service and return the weighted power."""
    for n in range(len(genes)):
        if genes[n] == OFF:
            filling.rates.snr[n, 0] = filling.rates.snr[n, 1] = 0.0
    total_w = 0.0
    for service in range(len(instance.user)):
        total_w += fill_service(instance, weights, shortlist, genes, service, filling, tolerance)
    return total_w


@kernel
def fill_service(
    instance: Instance,
    weights: Floats,
    shortlist: Ints,
    genes: Ints,
    service: int,
    filling: Filling,
    tolerance: float,
) -> float:
    """Fill one service until a round gains less than `tolerance`; return its weighted power.

    Each subcarrier starts on its gene's relay and may change to one of `shortlist`. A shortlist of
    length zero holds the relays fixed.
    """
    rates, _, members, log_floors, nats, _ = filling
    user, relays = instance.user[service], instance.bs_loss.shape[1]
    count = 0
    for n in range(len(genes)):
        relay = genes[n] - service * relays
        if 0 <= relay < relays:
            members[count], rates.service[n], rates.relay[n] = n, service, relay
            costs = high_rate_costs(link_at(instance, weights, n, user, relay))
            log_floors[0, count], log_floors[1, count] = _logs(costs)
            count += 1

    power_w = math.inf
    for _ in range(MAX_ROUNDS):
        for direction in range(2):
            demand_nats = instance.demand_nats[service, direction]
            log_level = water_fill(
                log_floors[direction], count, demand_nats, instance.max_nats, nats[direction]
            )
            filling.multiplier[service, direction] = instance.snr_gap * math.exp(log_level)
        filling.work[0] += count + 3
        previous_w, power_w, still_open = power_w, 0.0, 0
        for i in range(count):
            n = members[i]
            rates.snr[n, 0] = snr_down = instance.snr_gap * _expm1(nats[0, i])
            rates.snr[n, 1] = snr_up = instance.snr_gap * _expm1(nats[1, i])
            if snr_down + snr_up == 0:
                continue
            link = link_at(instance, weights, n, user, rates.relay[n])
            best_w, drive = least_power(link, snr_down, snr_up)
            for place in range(shortlist.shape[2]):
                rival = shortlist[n, user, place]
                if rival == END:
                    break
                if rival != rates.relay[n]:
                    rival_link = link_at(instance, weights, n, user, rival)
                    rival_w, rival_drive = least_power(rival_link, snr_down, snr_up)
                    if rival_w < best_w:
                        best_w, drive, link = rival_w, rival_drive, rival_link
                        rates.relay[n] = rival
            power_w += best_w
            members[still_open] = n
            log_floors[0, still_open], log_floors[1, still_open] = _logs(
                snr_costs(link, drive, 1 / drive)
            )
            still_open += 1
        count = still_open
        if previous_w - power_w <= tolerance * power_w:
            break
    return power_w


@inline_kernel
def _logs(costs: tuple[float, float]) -> tuple[float, float]:
    down = math.log(costs[0])
    return down, down if costs[0] == costs[1] else math.log(costs[1])


@inline_kernel
def _expm1(nats: float) -> float:
    """`exp` is the faster of the two, and as exact where nothing cancels."""
    return math.exp(nats) - 1 if nats > 0.01 else math.expm1(nats)
