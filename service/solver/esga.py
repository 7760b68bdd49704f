"""The elitist-selection genetic algorithm that every solver shares."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.search import SearchSettings

# Takes chromosomes (rows), may repair or improve them in place, and returns their costs (≥ 0).
Score = Callable[[Ints], Floats]


def evolve(
    population: Ints,
    score: Score,
    alleles: range,
    default_mutation_rate: float,
    settings: SearchSettings,
    rng: np.random.Generator,
) -> Iterator[Ints]:
    """Yield the elite of the first population, then of each generation."""
    given = settings.mutation_rate
    rates = settings.crossover_rate, default_mutation_rate if given is None else given
    costs = score(population)
    yield population[costs.argmin()]
    for _ in range(settings.generations):
        population = breed(population, costs, alleles.start, alleles.stop, *rates, rng)
        costs[0] = costs.min()
        costs[1:] = score(population[1:])
        yield population[costs.argmin()]


@kernel
def breed(
    parents: Ints,
    costs: Floats,
    first_allele: int,
    end_allele: int,
    crossover_rate: float,
    mutation_rate: float,
    rng: np.random.Generator,
) -> Ints:
    """The elite in row 0, then children by roulette, single-point crossover and mutation."""
    size, length = parents.shape
    elite = 0
    for row in range(size):
        if costs[row] < costs[elite]:
            elite = row
    wheel = np.empty(size)
    total = 0.0
    for row in range(size):
        total += costs[elite] / costs[row] if costs[row] > costs[elite] else 1.0
        wheel[row] = total

    children = np.empty_like(parents)
    for gene in range(length):
        children[0, gene] = parents[elite, gene]
    log_intact = math.log1p(-mutation_rate)
    for row in range(1, size):
        mother, father = _spin(wheel, rng.random()), _spin(wheel, rng.random())
        cut = 1 + int(rng.random() * (length - 1)) if rng.random() < crossover_rate else length
        for gene in range(length):
            children[row, gene] = parents[mother if gene < cut else father, gene]
        # The gaps between mutations are geometric, which spares a draw for every gene.
        position = -1.0
        while mutation_rate > 0:
            position += 1 + np.floor(math.log1p(-rng.random()) / log_intact)
            if position >= length:
                break
            allele = first_allele + int(rng.random() * (end_allele - first_allele))
            children[row, int(position)] = allele
    return children


@kernel
def _spin(wheel: Floats, draw: float) -> int:
    low, high = 0, len(wheel) - 1
    while low < high:
        middle = (low + high) // 2
        if wheel[middle] > draw * wheel[-1]:
            high = middle
        else:
            low = middle + 1
    return low
