"""The edge of feasibility, with all three kinds of cap at once."""

import math

import numpy as np
import pytest

from benchmarks.support import problem_of
from benchmarks.tight_caps import tight_cell
from benchmarks.workloads import Size, make_request
from service.solver.certified import driver
from service.solver.certified.tight_caps.count_proof import check_counts
from tests.oracles.forward import assert_holds
from tests.oracles.scip import scip_range_w
from tests.support import allocate, attempt, refusal


def caps_around(request, answer, factor):
    used = answer["node_power"]
    for user, power_w in zip(request["channels"]["users"], used["users_w"], strict=True):
        user["max_power_w"] = factor * power_w
    caps_w = {"bs_max_power_w": used["bs_w"], "relay_max_power_w": max(used["relays_w"])}
    return request | {"radio": {name: factor * power_w for name, power_w in caps_w.items()}}


def test_the_search_for_any_allocation_answers_what_the_usual_search_misses(monkeypatch):
    request = tight_cell(Size(12, 2, 4, 2), 219)
    assert_holds(request, allocate(request))

    monkeypatch.setattr(driver, "decide_feasibility", lambda task, dual, best: best)
    assert attempt(request)[1] == "no_allocation_found"


def test_whole_counts_prove_what_shared_subcarriers_cannot():
    """Either of two like users fits on one and a half subcarriers, but neither on one."""
    gains = np.full((1, 3), 1e-10).tolist()
    request = make_request(Size(3, 1, 2, 2))
    request["channels"] = {
        "bs_relay": gains,
        "users": [{"id": f"u{user}", "user_relay": gains} for user in range(2)],
    }
    for service in request["services"]:
        service["downlink"] = service["uplink"] = {"rate_bps": 1e8}
    free = allocate(request)
    request["radio"] = {"user_max_power_w": 0.4 * max(free["node_power"]["users_w"])}

    problem = refusal(request)

    assert problem["code"] == "infeasible"
    assert "whole subcarriers" in problem["detail"]
    assert scip_range_w(problem_of(request), 300 * free["total_power_w"])[1] == math.inf


@pytest.mark.parametrize("load", [0.5, 6])
@pytest.mark.parametrize("seed", range(8))
def test_whole_counts_never_rule_out_caps_that_an_allocation_keeps(load, seed, monkeypatch):
    request = make_request(Size(12, 2, 4, 2 + seed % 3), load, seed=seed)
    thrifty = {f"{('bs', 'user', 'relay')[seed % 3]}_efficiency": 0.2}
    request = caps_around(request, allocate(request | {"radio": thrifty}), 1.0001)
    tried, maximise_dual = [], driver.maximise_dual

    def also_try_the_counts(task, *start):
        dual = maximise_dual(task, *start)
        genes = driver._first_answer(task).best.genes
        for spread in (0, 0.3, 1) if task.caps.enforced else ():
            jolt = np.random.default_rng(seed).lognormal(0, spread, len(dual.weights))
            tried.append(check_counts(task, dual.weights * jolt, genes, rounds=3))
        return dual

    monkeypatch.setattr(driver, "maximise_dual", also_try_the_counts)

    assert attempt(request)[1] != "infeasible"
    assert tried
