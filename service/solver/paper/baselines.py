"""The baselines. Each differs from MTWF only in how it splits a demand over subcarriers.

MA splits it evenly, MWF fills each direction on its first hop, and MGA searches with a second GA.
"""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import kernel
from service.solver.esga import breed
from service.solver.instance import Instance
from service.solver.paper.relay_selection import Selection

RATE_POPULATION = 20
RATE_LEVELS = 64
RATE_CROSSOVER = 0.8


def baseline_floors(algorithm: str, instance: Instance, selection: Selection) -> Floats:
    """What the water is poured on in place of η: (subcarriers, users, directions)."""
    if algorithm != "mwf":
        return np.ones((*selection.eta.shape, 2))  # Level floors give an even split.
    n, user = np.indices(selection.relay.shape)
    first_hops = instance.bs_loss[n, selection.relay], instance.user_loss[n, user, selection.relay]
    return np.dstack(first_hops)


@kernel
def evolve_split(
    floors: Floats,
    demand_nats: float,
    max_nats: float,
    generations: int,
    rng: np.random.Generator,
    nats: Floats,
) -> None:
    """The inner algorithm of `mga`. A gene is a subcarrier's number of parts of the demand.

    `nats` is left as it is if every split that was tried would overflow.
    """
    population = np.empty((RATE_POPULATION, len(floors)), np.int32)
    for row in range(RATE_POPULATION):
        for i in range(len(floors)):
            population[row, i] = int(rng.random() * RATE_LEVELS)
    costs = np.empty(RATE_POPULATION)
    least = math.inf
    for _ in range(generations):
        for row in range(RATE_POPULATION):
            part_nats = demand_nats / population[row].sum()
            costs[row] = 0.0
            for i in range(len(floors)):
                share_nats = part_nats * population[row, i]
                costs[row] += (
                    floors[i] * math.expm1(share_nats) if share_nats <= max_nats else np.inf
                )
            if costs[row] < least:
                least = costs[row]
                for i in range(len(floors)):
                    nats[i] = part_nats * population[row, i]
        population = breed(population, costs, 0, RATE_LEVELS, RATE_CROSSOVER, 1 / len(floors), rng)
