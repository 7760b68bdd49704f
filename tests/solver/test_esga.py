import numpy as np
import pytest

from service.solver.esga import breed


def children_of(costs, length=6, crossover_rate=0.0, mutation_rate=0.0):
    """Each parent's genes all hold its own row number, so a child shows its descent."""
    parents = np.repeat(np.arange(len(costs), dtype=np.int32)[:, None], length, axis=1)
    rng = np.random.default_rng(0)
    return breed(parents, np.array(costs, float), -2, -1, crossover_rate, mutation_rate, rng)


def test_the_elite_survives_untouched():
    children = children_of([5, 2, 7], crossover_rate=1.0, mutation_rate=1.0)
    assert children.tolist() == [[1] * 6, [-2] * 6, [-2] * 6]


def test_the_roulette_favours_parents_in_inverse_proportion_to_their_cost():
    from_cheap_parents = children_of([1, 3] * 4000)[:, 0] % 2 == 0
    assert from_cheap_parents.mean() == pytest.approx(0.75, abs=0.02)


def test_crossover_cuts_once_and_anywhere():
    cuts = np.diff(children_of([1] * 500, crossover_rate=1.0)) != 0
    assert cuts.sum(axis=1).max() == 1
    assert cuts.any(axis=0).all()


def test_genes_mutate_at_the_given_rate():
    children = children_of([1] * 500, length=100, mutation_rate=0.05)
    assert (children == -2).mean() == pytest.approx(0.05, abs=0.004)
