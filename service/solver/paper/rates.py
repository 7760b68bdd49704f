"""Two-way water filling: each service fills each direction on the subcarriers that it holds."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.numerics.water_filling import water_fill
from service.solver.instance import OFF, Instance
from service.solver.paper.baselines import evolve_split


class RateRule(NamedTuple):
    eta: Floats  # (subcarriers, users)
    log_floors: Floats  # (subcarriers, users, directions): ln η, or what a baseline fills on
    inner_generations: int  # Zero but for MGA.


@kernel
def set_rates(
    instance: Instance, rule: RateRule, owner: Ints, rng: np.random.Generator, nats: Floats
) -> None:
    """Write ln(1 + snr / gap) for each subcarrier and direction of a valid assignment."""
    first, following = np.full(len(instance.user), OFF), np.empty_like(owner)
    for n in range(len(owner)):  # One linked list of subcarriers for each service.
        nats[n, 0] = nats[n, 1] = 0.0
        if owner[n] != OFF:
            following[n], first[owner[n]] = first[owner[n]], n
    eta, log_floors, filled = np.empty(len(owner)), np.empty(len(owner)), np.empty(len(owner))
    for service, user in enumerate(instance.user):
        for direction in range(2):
            count, n = 0, first[service]
            while n != OFF:
                eta[count], log_floors[count] = (
                    rule.eta[n, user],
                    rule.log_floors[n, user, direction],
                )
                count, n = count + 1, following[n]
            demand_nats, max_nats = instance.demand_nats[service, direction], instance.max_nats
            water_fill(log_floors, count, demand_nats, max_nats, filled)
            if rule.inner_generations > 0 and demand_nats > 0 and count > 1:
                evolve_split(
                    eta[:count], demand_nats, max_nats, rule.inner_generations, rng, filled
                )
            n = first[service]
            for i in range(count):
                nats[n, direction], n = filled[i], following[n]
