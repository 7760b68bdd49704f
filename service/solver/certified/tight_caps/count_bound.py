"""A tighter proof that the caps cannot hold: each service has a whole number of subcarriers.

The dual function lets a service hold 2.5 subcarriers, which at a high load takes far less power
than 2 and 3 would in turn. Here each subcarrier has a price instead, and a service that holds k
pays for its k cheapest. Dynamic programming finds the cheapest counts that fill the band, and the
prices of the subcarriers that several services then want are raised.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.solver.certified import tuning
from service.solver.certified.task import Task
from service.solver.certified.tight_caps.count_costs import ROUNDING_ALLOWANCE, CountCosts
from service.solver.instance import OFF, Instance


class CountBound(NamedTuple):
    excess: float  # Of the least weighted power over the weighted caps. Above 0, it is a proof.
    price_w: Floats  # (subcarriers,)
    genes: Ints  # (services, subcarriers): what each service takes; some subcarriers go twice
    user_weight: Floats  # (users,)


def best_count_bound(
    task: Task, costs: CountCosts, price_w: Floats, scale_w: float, steps: int
) -> CountBound:
    """Subgradient ascent on the prices, with Polyak's step. The excess is in units of `scale_w`."""
    best = bound = _count_bound(task.instance, costs, price_w, scale_w)
    length = 1.0
    for _ in range(steps):
        surplus = np.count_nonzero(bound.genes != OFF, axis=0) - 1
        if best.excess > 0 or not surplus.any() or task.out_of_time():
            break
        step_w = length * scale_w * (tuning.AIMED_EXCESS - best.excess) / (surplus @ surplus)
        bound = _count_bound(task.instance, costs, bound.price_w + step_w * surplus, scale_w)
        if bound.excess > best.excess:
            best = bound
        else:
            length *= tuning.PRICE_STEP_DECAY
    return best


def _count_bound(
    instance: Instance, costs: CountCosts, price_w: Floats, scale_w: float
) -> CountBound:
    priced_w, subcarriers = costs.value_w + price_w, len(price_w)
    # By choice of the user's weight, service, bound, and count from 0.
    bound_w = np.concatenate([costs.constant_w[..., None], np.sort(priced_w)], axis=3).cumsum(3)
    too_few: Bools = np.arange(subcarriers + 1) < instance.needed[:, None]
    service_w = np.where(too_few, math.inf, bound_w.max(axis=2))

    users = np.unique(instance.user)
    owned = [np.flatnonzero(instance.user == user) for user in users]
    user_w = np.array([[_totals_w(by[own])[-1] for by in service_w] for own in owned])
    user_w -= (1 + ROUNDING_ALLOWANCE) * costs.allowed_w.T[users, :, None]
    least_w, user_counts = _cheapest_counts(user_w.max(axis=1), subcarriers)

    genes = np.full((len(instance.user), subcarriers), OFF, np.int32)
    user_weight = np.zeros(costs.user_weight.shape[1])
    for user, own, by_choice_w, user_count in zip(users, owned, user_w, user_counts, strict=True):
        choice = by_choice_w[:, user_count].argmax()
        user_weight[user] = costs.user_weight[choice, user]
        _, counts = _cheapest_counts(service_w[choice, own], user_count)
        for service, count in zip(own, counts, strict=True):
            row = choice, service, bound_w[choice, service, :, count].argmax()
            taken = np.argsort(priced_w[row])[:count]
            genes[service, taken] = costs.genes[row][taken]
    allowed_w = costs.shared_allowed_w + price_w.sum()
    allowed_w += ROUNDING_ALLOWANCE * (costs.shared_allowed_w + np.abs(price_w).sum())
    return CountBound(float(least_w - allowed_w) / scale_w, price_w, genes, user_weight)


def _cheapest_counts(cost_w: Floats, total: int) -> tuple[float, list[int]]:
    """For costs by party and count: the least sum with `total` in all, and the counts for it."""
    totals_w, counts, left = _totals_w(cost_w), [0] * len(cost_w), total
    for party in range(len(cost_w) - 1, 0, -1):
        counts[party] = int(np.argmin(cost_w[party, : left + 1] + totals_w[party - 1, left::-1]))
        left -= counts[party]
    return float(totals_w[-1, total]), [left, *counts[1:]]


@kernel
def _totals_w(cost_w: Floats) -> Floats:
    """By party and count: the least cost of that party and those before it, with so many in all."""
    totals_w = np.full(cost_w.shape, math.inf)
    for count in range(cost_w.shape[1]):
        totals_w[0, count] = cost_w[0, count]
    for party in range(1, len(cost_w)):
        for own in range(cost_w.shape[1]):
            for before in range(cost_w.shape[1] - own):
                both_w = cost_w[party, own] + totals_w[party - 1, before]
                totals_w[party, own + before] = min(totals_w[party, own + before], both_w)
    return totals_w
