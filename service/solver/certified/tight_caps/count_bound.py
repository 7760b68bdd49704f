"""A tighter proof that the caps cannot hold: each service has a whole number of subcarriers.

The dual function lets a service hold 2.5 subcarriers, which at a high load takes far less power
than 2 and 3 would in turn. Here each subcarrier has a price instead, and a service that holds k
pays for its k cheapest. Dynamic programming then finds the cheapest counts that fill the band.
Each user's cap is priced anew for each count, which rules out the counts that would break it.
"""

import functools
import math

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import kernel
from service.solver.certified import tuning
from service.solver.certified.bound import least_link_value, term_table
from service.solver.certified.filling import Filling, fill_service, new_filling
from service.solver.certified.task import Task
from service.solver.instance import OFF, Instance, is_alive, link_at

COUNT_STEPS = np.array([0, 0, 1, 1, 2, 2, 3, 0, -1, -1, -2, -2])  # Twice each, to let it settle.
ROUNDING_ALLOWANCE = 1e-9


def counts_rule_out(task: Task, multipliers: Floats, price_w: Floats, held: Ints) -> bool:
    """Holds for any arguments, given weight zero on each node without a cap.

    `price_w` is by subcarrier, and `held` is a likely count for each service.
    """
    instance, flows = task.instance, task.instance.demand_nats.size
    cap_w = np.where(task.caps.max_power_w < math.inf, task.caps.max_power_w, 0.0)
    allowed_w, filling = float(multipliers[flows:] @ cap_w), new_filling(instance)
    total_w = np.append(0.0, np.full(len(price_w), math.inf))  # By the count of the users so far.
    for user in np.unique(instance.user).tolist():
        node, user_w = 1 + user, np.full(len(total_w), -math.inf)
        weight, trial = multipliers[flows + node], multipliers.copy()
        for factor in tuning.USER_WEIGHT_FACTORS if cap_w[node] else (1.0,):
            least_weight = 0.01 * allowed_w / cap_w[node] if factor > 1 else 0.0
            trial[flows + node] = factor * max(weight, least_weight)
            costs_w = []
            for service in np.flatnonzero(instance.user == user).tolist():
                if task.out_of_time():
                    return False
                counts = np.clip(held[service] + COUNT_STEPS, instance.needed[service], None)
                costs_w.append(_service_w(instance, trial, service, price_w, counts, filling))
            raised_w = (trial[flows + node] * (1 + ROUNDING_ALLOWANCE) - weight) * cap_w[node]
            user_w = np.maximum(user_w, functools.reduce(_together_w, costs_w) - raised_w)
        total_w = _together_w(total_w, user_w)
    return bool(total_w[-1] > (allowed_w + price_w.sum()) * (1 + ROUNDING_ALLOWANCE))


@kernel
def _service_w(
    instance: Instance,
    multipliers: Floats,
    service: int,
    price_w: Floats,
    counts: Ints,
    filling: Filling,
) -> Floats:
    """By count: a bound on the service's weighted power plus its subcarriers' prices.

    Any pair of rate multipliers gives one for every count. Those that suit `counts` are tried.
    """
    multipliers, (subcarriers, relays) = multipliers.copy(), instance.bs_loss.shape
    weights, user = multipliers[2 * len(instance.user) :], instance.user[service]
    least_w, cost_w = np.zeros(subcarriers + 1), np.empty(subcarriers)
    least_w[: instance.needed[service]] = math.inf
    genes, no_relays = np.empty(subcarriers, np.int32), np.empty((0, 0, 0), np.int32)
    positive = np.maximum(weights, 1e-12 * weights.max())  # Water filling takes their logarithm.
    for count in counts:
        terms, total_w = term_table(instance, multipliers), 0.0
        for flow in range(2 * service, 2 * service + 2):
            total_w += multipliers[flow] * instance.demand_nats[service, flow % 2]
        if not total_w < 1e200:
            break
        for n in range(subcarriers):
            value_w, genes[n] = 0.0, OFF
            for relay in range(relays):
                if is_alive(instance, n, user, relay):
                    link, slack_w = (
                        link_at(instance, weights, n, user, relay),
                        2e-4 * total_w / count,
                    )
                    link_w = least_link_value(
                        link, terms, service, instance.snr_gap, value_w, slack_w
                    )
                    if link_w < value_w or genes[n] == OFF:
                        value_w, genes[n] = link_w, service * relays + relay
            cost_w[n] = value_w + price_w[n]
        total_w *= 1 - ROUNDING_ALLOWANCE
        for place, n in enumerate(np.argsort(cost_w)):
            total_w += cost_w[n]
            least_w[place + 1] = max(least_w[place + 1], total_w)
            genes[n] = genes[n] if place < count else OFF
        fill_service(instance, positive, no_relays, genes, service, filling, 1e-4)
        for flow in range(2 * service, 2 * service + 2):
            multipliers[flow] = filling.multiplier[service, flow % 2]
    return least_w


@kernel
def _together_w(first_w: Floats, second_w: Floats) -> Floats:
    """By count: the least sum of two costs whose counts add up to it."""
    least_w = np.full(len(first_w), math.inf)
    for first in range(len(first_w)):
        for second in range(len(first_w) - first):
            both_w = first_w[first] + second_w[second]
            least_w[first + second] = min(least_w[first + second], both_w)
    return least_w
