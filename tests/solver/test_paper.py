import itertools

import numpy as np
import pytest

from benchmarks.support import problem_of
from benchmarks.workloads import Size, make_request
from service.solver.instance import reduce_problem
from service.solver.paper.fitness import EquivalentObjective
from service.solver.paper.rates import RateRule
from service.solver.paper.relay_selection import select_relays
from tests.oracles.exhaustive import demands_nats, sorted_water_filling
from tests.support import BRIEF, PAPER_ALGORITHMS, allocate, codes, with_options


def etas(problem):
    """(users, relays, subcarriers)"""
    return problem.noise_w * (problem.bs_gain**-0.5 + problem.user_gain**-0.5) ** 2


def every_assignment(problem):
    """Each valid assignment, and its water-filled nats: (directions, assignments, subcarriers)."""
    eta, services = etas(problem)[0].min(axis=0), len(problem.services)
    owners = itertools.product(range(services), repeat=len(eta))
    owners = np.array([owner for owner in owners if len(set(owner)) == services], np.int32)
    nats = [
        sum(sorted_water_filling(np.where(owners == s, eta, np.inf), u) for s, u in enumerate(way))
        for way in demands_nats(problem).T
    ]
    return owners, eta, np.array(nats)


def nats_of(answer, problem, direction):
    rates_bps = np.array([row[f"{direction}_rate_bps"] for row in answer["subcarriers"]])
    return rates_bps / problem.bps_per_nat


@pytest.mark.parametrize("load", [0.1, 1, 6])
@pytest.mark.parametrize("seed", range(4))
def test_esga_finds_the_exhaustive_optimum_of_its_objective(seed, load):
    request = make_request(Size(7, 3, 3), load, seed=seed)
    # It converges with probability 1, but at the default 200 generations not yet every time.
    problem, answer = problem_of(request), allocate(request, algorithm="mtwf", generations=2000)
    _, eta, nats = every_assignment(problem)

    used_eta = eta[[row["index"] for row in answer["subcarriers"]]]
    found_w = sum(used_eta @ np.expm1(nats_of(answer, problem, d)) for d in ("downlink", "uplink"))

    assert found_w == pytest.approx((np.expm1(nats) @ eta).sum(axis=0).min(), rel=1e-9)


@pytest.mark.parametrize(("load", "has_dry_subcarriers"), [(0.1, True), (6, False)])
def test_the_equivalent_objective_ranks_as_the_approximate_power(load, has_dry_subcarriers):
    problem = problem_of(make_request(Size(7, 2, 2), load))
    owners, eta, nats = every_assignment(problem)
    virtual = np.array([sorted_water_filling(eta, u) for u in demands_nats(problem).sum(axis=0)])
    level = (eta * np.exp(virtual)).min(axis=1, keepdims=True)
    by_definition_w = (np.maximum(level, eta)[:, None] * np.expm1(nats - virtual[:, None])).sum(
        (0, 2)
    )
    approximate_w = (np.expm1(nats) @ eta).sum(axis=0)

    instance = reduce_problem(problem).instance
    selected = select_relays(instance).eta
    rule = RateRule(selected, np.log(np.dstack([selected, selected])), 0)
    fitness_w = EquivalentObjective(instance, rule, np.random.default_rng(0), lambda: False)(owners)

    assert (virtual == 0).any() == has_dry_subcarriers
    rounding_w = 1e-12 * approximate_w.min()
    assert fitness_w == pytest.approx(by_definition_w, rel=1e-9, abs=rounding_w)
    assert (np.diff(fitness_w[approximate_w.argsort()]) >= -rounding_w).all()


@pytest.mark.parametrize("algorithm", PAPER_ALGORITHMS)
def test_each_subcarrier_takes_the_relay_of_least_integrated_noise_for_its_user(algorithm):
    request = make_request(Size(24, 5, 3, 3))
    best = etas(problem_of(request)).argmin(axis=1)
    rows = allocate(request, algorithm=algorithm, **BRIEF)["subcarriers"]
    assert [row["relay"] for row in rows] == [best[int(r["service"][1]), r["index"]] for r in rows]


def test_ma_splits_evenly_and_mwf_fills_on_the_first_hop():
    request = make_request(Size(8, 1, 1), load=8, asymmetric=False)
    problem = problem_of(request)
    even, filled = (allocate(request, algorithm=name, **BRIEF) for name in ("ma", "mwf"))
    demand_nats = demands_nats(problem)[0, 0]

    assert nats_of(even, problem, "uplink") == pytest.approx(np.full(8, demand_nats / 8))
    for direction, gain in (("downlink", problem.bs_gain), ("uplink", problem.user_gain[0])):
        expected = sorted_water_filling(1 / gain[0], demand_nats)
        assert nats_of(filled, problem, direction) == pytest.approx(expected)


def test_mga_approaches_water_filling_as_its_inner_search_grows():
    request = make_request(Size(12, 2, 1), load=4, population=2, generations=0)
    filled_w = allocate(request, algorithm="mtwf")["total_power_w"]
    brief_w, long_w = (
        allocate(request, algorithm="mga", rate_generations=count)["total_power_w"]
        for count in (1, 1000)
    )
    assert brief_w > 1.1 * filled_w
    assert long_w == pytest.approx(filled_w, rel=0.01)


def test_the_history_has_every_generation_and_ends_at_the_answer():
    answer = allocate(make_request(Size(32, 2, 4)), algorithm="mtwf", generations=20, history=True)
    assert len(answer["history_w"]) == 21
    assert answer["history_w"][0] > answer["history_w"][-1] == answer["total_power_w"]


@pytest.mark.parametrize("algorithm", PAPER_ALGORITHMS)
def test_a_cap_is_not_searched_by_but_is_reported(algorithm):
    request = with_options(make_request(Size(8, 2, 2)), algorithm=algorithm, generations=3)
    answer = allocate(request | {"radio": {"bs_max_power_w": 1e-9}})
    assert codes(answer["violations"]) == ["power_cap_exceeded"]
    assert codes(answer["warnings"]) == ["field_not_used"]
