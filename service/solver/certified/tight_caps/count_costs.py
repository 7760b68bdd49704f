"""Lower bounds on what each service pays for any set of subcarriers, at given node weights.

A pair of rate multipliers gives one: a constant, plus a value for each subcarrier in the set. It
holds for every set, and is tight for the count that the multipliers suit, so several are kept. A
user's weight may be chosen anew for each count, which rules out the counts that break its cap.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.certified import tuning
from service.solver.certified.bound import least_link_value, term_table
from service.solver.certified.filling import Filling, fill_service, new_filling
from service.solver.certified.task import Task
from service.solver.instance import OFF, Instance, is_alive, link_at

# From a service's likely count. Twice each, since the first water levels of a count are far off.
COUNT_STEPS = np.array([0, 0, 1, 1, 2, 2, 3, 3, 0, -1, -1, -2, -2, -3, -3])
ROUNDING_ALLOWANCE = 1e-9


class CountCosts(NamedTuple):
    """By choice of the user's weight, service, and bound. The last bound is plain zero."""

    constant_w: Floats  # (choices, services, bounds)
    value_w: Floats  # (choices, services, bounds, subcarriers)
    genes: Ints  # Likewise: the service through the relay that has this value.
    user_weight: Floats  # (choices, users)
    allowed_w: Floats  # (choices, users): the user's weighted cap
    shared_allowed_w: float  # The weighted caps of the base station and the relays.


def tabulate_counts(
    task: Task, multipliers: Floats, price_w: Floats, held: Ints
) -> CountCosts | None:
    """Holds for any arguments, given weight zero on each node without a cap. None if time is up.

    `price_w` is by subcarrier, and `held` is a likely count for each service.
    """
    instance, flows = task.instance, task.instance.demand_nats.size
    weights, users = multipliers[flows:], slice(1, 1 + instance.usable.shape[1])
    cap_w = np.where(task.caps.max_power_w < math.inf, task.caps.max_power_w, 0.0)
    factors = np.array(tuning.USER_WEIGHT_FACTORS)[:, None]
    least_weight = 0.01 * (weights @ cap_w) / task.caps.max_power_w[users] * (factors > 1)
    user_weight = factors * np.maximum(weights[users], least_weight)
    shape = len(factors), len(instance.user), len(COUNT_STEPS) + 1, len(price_w)
    costs = CountCosts(
        np.zeros(shape[:3]),
        np.zeros(shape),
        np.full(shape, OFF, np.int32),
        user_weight,
        user_weight * cap_w[users],
        float(np.delete(weights * cap_w, users).sum()),
    )
    filling = new_filling(instance)
    for choice, service in np.ndindex(shape[:2]):
        if task.out_of_time():
            return None
        trial = multipliers.copy()
        trial[flows:][users] = user_weight[choice]
        counts = np.maximum(held[service] + COUNT_STEPS, instance.needed[service])
        row = choice, service
        rows = costs.constant_w[row], costs.value_w[row], costs.genes[row]
        _tabulate_service(instance, trial, service, price_w, counts, filling, *rows)
    return costs


@kernel
def _tabulate_service(
    instance: Instance,
    multipliers: Floats,
    service: int,
    price_w: Floats,
    counts: Ints,
    filling: Filling,
    constant_w: Floats,
    value_w: Floats,
    genes: Ints,
) -> None:
    """The water levels on the subcarriers that one bound finds cheapest give the next bound."""
    (subcarriers, relays), user = instance.bs_loss.shape, instance.user[service]
    weights = multipliers[2 * len(instance.user) :]
    positive = np.maximum(weights, 1e-12 * weights.max())  # Water filling takes their logarithm.
    chosen, no_relays = np.empty(subcarriers, np.int32), np.empty((0, 0, 0), np.int32)
    for bound, count in enumerate(counts):
        terms, total_w = term_table(instance, multipliers), 0.0
        for flow in range(2 * service, 2 * service + 2):
            total_w += multipliers[flow] * instance.demand_nats[service, flow % 2]
        if not total_w < 1e200:
            return
        constant_w[bound] = total_w * (1 - ROUNDING_ALLOWANCE)
        slack_w = 2e-4 * total_w / count
        for n in range(subcarriers):
            least_w, chosen[n] = 0.0, OFF
            for relay in range(relays):
                if is_alive(instance, n, user, relay):
                    link = link_at(instance, weights, n, user, relay)
                    link_w = least_link_value(
                        link, terms, service, instance.snr_gap, least_w, slack_w
                    )
                    if link_w < least_w or chosen[n] == OFF:
                        least_w, chosen[n] = link_w, service * relays + relay
            value_w[bound, n], genes[bound, n] = least_w, chosen[n]
        for n in np.argsort(value_w[bound] + price_w)[count:]:
            chosen[n] = OFF
        fill_service(instance, positive, no_relays, chosen, service, filling, 1e-4)
        for flow in range(2 * service, 2 * service + 2):
            multipliers[flow] = filling.multiplier[service, flow % 2]
