"""The paper's Algorithm 1 (`mtwf`) and its baselines, which differ only in how they set rates.

mtwf   water-fills both directions on the integrated noise channel η
mwf    water-fills each direction on its own first hop
ma     splits each demand evenly
mga    searches the split with a second, inner genetic algorithm
"""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import kernel
from service.model.evaluation import evaluate
from service.model.problem import Allocation
from service.solver.assignment import high_rate_floors, repair
from service.solver.esga import breed, evolve
from service.solver.instance import OFF, Instance, Rates, Reduction
from service.solver.relays import shortlist_relays
from service.solver.search import OutOfTime, SearchSettings, Solution, StopReason
from service.solver.virtual_service import virtual_service_power_w
from service.solver.water_filling import water_fill

RATE_POPULATION = 20
RATE_LEVELS = 64
RATE_CROSSOVER = 0.8
GENES_BETWEEN_CLOCK_CHECKS = 100_000


class RateRule(NamedTuple):
    floors: Floats  # (subcarriers, users): η, by which all four are scored
    log_floors: Floats  # (subcarriers, users, directions): what the water is poured on
    inner_generations: int  # Zero for the rules that water-fill.


class Elite(NamedTuple):
    """The best chromosome so far. Its rates are kept because `mga` would not find them again."""

    power_w: Floats  # (1,), by the high-rate approximation
    owner: Ints
    nats: Floats  # (subcarriers, directions)


class PaperSearch:
    def __init__(self, reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime):
        self._reduction, self._settings, self._out_of_time = reduction, settings, out_of_time
        self._instance = instance = reduction.instance
        self._rng = np.random.default_rng(settings.seed)
        self._weights = np.ones(len(reduction.problem.nodes))
        shortlist = shortlist_relays(instance, self._weights, 1.0, 1)
        self._relay = shortlist[:, :, 0]
        floors = high_rate_floors(instance, self._weights, shortlist)
        inner_generations = settings.rate_generations if settings.algorithm == "mga" else 0
        self._rule = RateRule(floors, self._log_floors(floors), inner_generations)
        self._virtual_w = virtual_service_power_w(
            floors, instance.demand_nats, instance.snr_gap, instance.max_nats
        )
        length = len(floors)
        self._elite = Elite(np.full(1, math.inf), np.zeros(length, np.int32), np.zeros((length, 2)))

    def run(self) -> Solution:
        settings, services, length = self._settings, len(self._instance.user), len(self._relay)
        population = self._rng.integers(0, services, (settings.population, length), np.int32)
        if settings.warm_start is not None:
            owner = self._reduction.owners(settings.warm_start)
            population[0] = np.where(owner == OFF, population[0], owner)
        elites = evolve(
            population,
            self.equivalent_objective,
            alleles=range(services),
            crossover_rate=settings.crossover_rate,
            mutation_rate=1 / length if settings.mutation_rate is None else settings.mutation_rate,
            rng=self._rng,
        )
        history_w = []
        stop_reason: StopReason = "generation_limit"
        for generation, _ in enumerate(elites):
            if settings.history:
                history_w.append(evaluate(self._reduction.problem, self._best()).total_power_w)
            if self._out_of_time():
                stop_reason = "time_limit"
                break
            if generation == settings.generations:
                break
        return Solution(self._best(), stop_reason, history_w)

    def equivalent_objective(self, population: Ints) -> Floats:
        """Σ max(B*, η)·(e^(u - u*) - 1) over subcarriers and directions, for each chromosome.

        The star marks the virtual service. Since max(B*, η) = η·e^u*, the sum is the approximate
        power less the virtual service's, and that is how it is computed.
        """
        effort = population.shape[1] * max(1, RATE_POPULATION * self._rule.inner_generations)
        rows = max(1, GENES_BETWEEN_CLOCK_CHECKS // effort)
        power_w = np.full(len(population), math.inf)
        for start in range(0, len(population), rows):
            power_w[start : start + rows] = _approximate_powers(
                self._instance, self._rule, population[start : start + rows], self._elite, self._rng
            )
            if self._out_of_time():
                break
        excess_w: Floats = np.maximum(power_w - self._virtual_w, 0.0)
        return excess_w

    def _log_floors(self, floors: Floats) -> Floats:
        if self._settings.algorithm == "mwf":
            n, user = np.indices(self._relay.shape)
            down = self._instance.bs_loss[n, self._relay]
            up = self._instance.user_loss[n, user, self._relay]
        else:  # Level floors give an even split.
            down = up = floors if self._settings.algorithm == "mtwf" else np.ones_like(floors)
        log_floors: Floats = np.log(np.dstack([down, up]))
        return log_floors

    def _best(self) -> Allocation:
        owner = self._elite.owner
        relay = self._relay[np.arange(len(owner)), self._instance.user[owner]]
        snr = self._instance.snr_gap * np.expm1(self._elite.nats)
        return self._reduction.allocation(Rates(owner, relay, snr), self._weights)


@kernel
def _approximate_powers(
    instance: Instance, rule: RateRule, population: Ints, elite: Elite, rng: np.random.Generator
) -> Floats:
    """Repair each chromosome, set its rates by the rule, and return its Σ η·snr."""
    length, services = population.shape[1], len(instance.user)
    power_w = np.zeros(len(population))
    reached = np.empty(services, np.bool_)
    first, following = np.empty(services, np.int32), np.empty(length, np.int32)
    floors, log_floors, filled = np.empty(length), np.empty(length), np.empty(length)
    nats = np.empty((length, 2))
    for row in range(len(population)):
        owner = population[row]
        repair(instance, owner, int(rng.random() * length), reached)
        first[:] = OFF  # One linked list of subcarriers for each service.
        for n in range(length):
            nats[n, 0] = nats[n, 1] = 0.0
            if owner[n] != OFF:
                following[n], first[owner[n]] = first[owner[n]], n
        for service in range(services):
            user = instance.user[service]
            for direction in range(2):
                count, n = 0, first[service]
                while n != OFF:
                    floors[count] = rule.floors[n, user]
                    log_floors[count] = rule.log_floors[n, user, direction]
                    count, n = count + 1, following[n]
                demand_nats = instance.demand_nats[service, direction]
                water_fill(log_floors, count, demand_nats, instance.max_nats, filled)
                if rule.inner_generations > 0 and demand_nats > 0 and count > 1:
                    generations, max_nats = rule.inner_generations, instance.max_nats
                    _evolve_split(floors[:count], demand_nats, max_nats, generations, rng, filled)
                n = first[service]
                for i in range(count):
                    power_w[row] += instance.snr_gap * floors[i] * math.expm1(filled[i])
                    nats[n, direction], n = filled[i], following[n]
        if power_w[row] < elite.power_w[0]:
            elite.power_w[0] = power_w[row]
            for n in range(length):
                elite.owner[n], elite.nats[n, 0], elite.nats[n, 1] = (
                    owner[n],
                    nats[n, 0],
                    nats[n, 1],
                )
    return power_w


@kernel
def _evolve_split(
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
