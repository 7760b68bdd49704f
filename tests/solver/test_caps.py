import math
import re

import numpy as np
import pytest

from benchmarks.support import problem_of
from benchmarks.workloads import Size, make_request, standard_mix, with_caps
from tests.oracles.forward import assert_holds
from tests.oracles.scip import scip_range_w
from tests.support import ALGORITHMS, BRIEF, allocate, attempt, changed, example, refusal, timeless


def test_caps_that_do_not_bind_change_nothing():
    for request in standard_mix(Size(30, 3, 4, 2)):
        free = allocate(request)
        used = free["node_power"]
        most_w = {"bs": used["bs_w"], "user": max(used["users_w"]), "relay": max(used["relays_w"])}
        radio = {f"{node}_max_power_w": 1.0001 * power_w for node, power_w in most_w.items()}
        assert timeless(allocate(request | {"radio": radio})) == timeless(free)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_single_user_given_as_a_list_changes_nothing(algorithm):
    request = make_request(Size(20, 3, 3), algorithm=algorithm, **BRIEF)
    bs_gain, user_gain = request["channels"].values()
    listed = {"bs_relay": bs_gain, "users": [{"id": "only", "user_relay": user_gain}]}
    assert timeless(allocate(request | {"channels": listed})) == timeless(allocate(request))


@pytest.mark.parametrize("kind", ["bs", "user", "relay"])
@pytest.mark.parametrize("seed", range(3))
def test_binding_caps_agree_with_scip(kind, seed):
    request = make_request(Size(2, 2, 2, 2), seed=seed) | {"radio": {"user_efficiency": 0.5}}
    free = allocate(request)
    request = with_caps(request, free, kind, seed)
    least_w, found_w = scip_range_w(problem_of(request), 300 * free["total_power_w"])

    if found_w == math.inf:
        assert refusal(request)["code"] in {"infeasible", "no_allocation_found"}
        return
    answer = allocate(request)
    assert_holds(request, answer)
    assert answer["total_power_w"] > free["total_power_w"]
    assert answer["total_power_w"] == pytest.approx(least_w, rel=0.005)
    assert answer["lower_bound_w"] <= found_w * (1 + 1e-4)


def test_caps_that_a_known_allocation_keeps_are_never_called_infeasible():
    """Lopsided efficiencies give a witness that is far from the optimum without caps."""
    solved = 0
    for seed, request in enumerate(standard_mix(Size(10, 2, 3, 3), 2)):
        thrifty = ("bs", "user", "relay")[seed % 3]
        witness = allocate(request | {"radio": {f"{thrifty}_efficiency": 0.02}})
        used = witness["node_power"]
        for user, power_w in zip(request["channels"]["users"], used["users_w"], strict=True):
            user["max_power_w"] = 1.001 * power_w
        caps_w = {"bs_max_power_w": used["bs_w"], "relay_max_power_w": max(used["relays_w"])}
        request["radio"] = {name: 1.001 * power_w for name, power_w in caps_w.items()}
        answer, code = attempt(request)
        if answer is None:
            assert code == "no_allocation_found"
        else:
            assert_holds(request, answer)
            witness_w = used["bs_w"] + sum(used["users_w"]) + sum(used["relays_w"])
            assert answer["lower_bound_w"] <= witness_w
            solved += 1
    assert solved >= 28


def test_the_gap_stays_small_under_caps():
    answers = []
    for seed, request in enumerate(standard_mix(Size(273, 8, 8, 4))):
        request = with_caps(request, allocate(request), ("user", "bs")[seed % 2], seed)
        answers.append(allocate(request))
        assert_holds(request, answers[-1])
        assert_holds(request, allocate(request, warm_start=answers[-1]["subcarriers"]))
    assert np.median([answer["gap"] for answer in answers]) <= 0.01


def test_a_hopeless_user_is_named_with_the_least_power_that_it_needs():
    request = changed("channels.users.1.max_power_w", 1e-6, make_request(Size(16, 2, 4, 2)))
    problem = refusal(request)

    assert problem["code"] == "infeasible"
    assert [error["path"] for error in problem["errors"]] == ["channels.users[1].max_power_w"]
    least_w = float(
        re.search(r"'u1' needs at least (\S+) W to send 's1', 's3'", problem["detail"])[1]
    )
    frugal = changed("radio.user_efficiency", 0.001, make_request(Size(16, 2, 4, 2)))
    assert 1e-6 < least_w < allocate(frugal)["node_power"]["users_w"][1]


def test_caps_that_fail_only_together_are_named_together():
    request = make_request(Size(32, 2, 2))
    used = allocate(request)["node_power"]
    caps_w = {"bs": used["bs_w"], "relay": max(used["relays_w"])}
    radios = [{f"{node}_max_power_w": 0.6 * power_w} for node, power_w in caps_w.items()]

    problem = refusal(request | {"radio": radios[0] | radios[1]})

    assert allocate(request | {"radio": radios[0]})["feasible"]
    assert problem["code"] == "infeasible"
    assert {error["path"] for error in problem["errors"]} == {
        f"radio.{n}_max_power_w" for n in caps_w
    }
    assert "rise by at least" in problem["detail"]


def test_too_few_bits_per_symbol_are_proved_infeasible():
    problem = refusal(make_request(Size(16, 2, 2), load=6) | {"radio": {"max_bits_per_symbol": 4}})
    assert (problem["code"], problem["errors"][0]["path"]) == (
        "infeasible",
        "radio.max_bits_per_symbol",
    )


def test_out_of_time_gives_an_answer_within_the_caps_or_claims_no_proof():
    request = make_request(Size(64, 4, 4, 2))
    free = allocate(request)
    lenient, hard = (with_caps(request, free, kind) for kind in ("bs", "relay"))
    hard["radio"]["relay_max_power_w"] *= 0.45

    assert_holds(lenient, allocate(lenient, time_limit_s=1e-9))
    assert refusal(hard | {"options": {"time_limit_s": 1e-9}})["code"] == "no_allocation_found"
    assert_holds(hard, allocate(hard))


def test_the_example_presses_a_handset_against_23_dbm():
    answer = allocate(example("several-users"))
    assert answer["feasible"]
    assert 0.199 < max(answer["node_power"]["users_w"]) <= 0.2
