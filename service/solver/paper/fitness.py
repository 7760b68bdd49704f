"""The fitness of ESGA: the paper's equivalent objective."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.numerics.compiled import kernel
from service.solver.assignment import repair
from service.solver.instance import OFF, Instance
from service.solver.paper.baselines import RATE_POPULATION
from service.solver.paper.rates import RateRule, set_rates
from service.solver.virtual_service import virtual_service_power_w

GENES_BETWEEN_CLOCK_CHECKS = 100_000


class Elite(NamedTuple):
    """The best chromosome so far. Its rates are kept because MGA would not find them again."""

    power_w: Floats  # (1,), by the high-rate approximation
    owner: Ints
    nats: Floats  # (subcarriers, directions)


class EquivalentObjective:
    """Σ max(B*, η)·(e^(u - u*) - 1) over subcarriers and directions, for each chromosome.

    The star marks the virtual service. Since max(B*, η) = η·e^u*, the sum is the approximate
    power less the virtual service's, and that is how it is computed.
    """

    def __init__(
        self, instance: Instance, rule: RateRule, rng: np.random.Generator, out_of_time: OutOfTime
    ) -> None:
        self._instance, self._rule, self._rng, self._out_of_time = instance, rule, rng, out_of_time
        self._virtual_w = virtual_service_power_w(instance, rule.eta)
        length = len(rule.eta)
        self.elite = Elite(np.full(1, math.inf), np.zeros(length, np.int32), np.zeros((length, 2)))

    def __call__(self, population: Ints) -> Floats:
        effort = population.shape[1] * max(1, RATE_POPULATION * self._rule.inner_generations)
        rows = max(1, GENES_BETWEEN_CLOCK_CHECKS // effort)
        power_w = np.full(len(population), math.inf)
        for start in range(0, len(population), rows):
            power_w[start : start + rows] = _approximate_powers(
                self._instance, self._rule, population[start : start + rows], self.elite, self._rng
            )
            if self._out_of_time():
                break
        excess_w: Floats = np.maximum(power_w - self._virtual_w, 0.0)
        return excess_w


@kernel
def _approximate_powers(
    instance: Instance, rule: RateRule, population: Ints, elite: Elite, rng: np.random.Generator
) -> Floats:
    """Repair each chromosome, set its rates, and return its Σ η·snr."""
    power_w, nats = np.zeros(len(population)), np.empty_like(elite.nats)
    reached = np.empty(len(instance.user), np.bool_)
    for row in range(len(population)):
        owner = population[row]
        repair(instance, owner, int(rng.random() * len(owner)), reached)
        set_rates(instance, rule, owner, rng, nats)
        for n in range(len(owner)):
            if owner[n] != OFF:
                snr = instance.snr_gap * (math.expm1(nats[n, 0]) + math.expm1(nats[n, 1]))
                power_w[row] += rule.eta[n, instance.user[owner[n]]] * snr
        if power_w[row] < elite.power_w[0]:
            elite.power_w[0] = power_w[row]
            for n in range(len(owner)):
                elite.owner[n] = owner[n]
                elite.nats[n, 0], elite.nats[n, 1] = nats[n, 0], nats[n, 1]
    return power_w
