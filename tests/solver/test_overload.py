import itertools

import numpy as np
import pytest

from benchmarks.workloads import Size, make_request
from tests.oracles.forward import assert_holds
from tests.support import allocate, attempt, changed, refusal, timeless


def overloaded(size, seed):
    request, rng = make_request(size, 3, seed=seed), np.random.default_rng(seed)
    used = allocate(request)["node_power"]
    for service in request["services"]:
        service["priority"] = int(rng.integers(1, 3))
    radios = [
        {"max_bits_per_symbol": 3},
        {"bs_max_power_w": 0.03 * used["bs_w"]},
        {"user_max_power_w": 0.05 * max(used["users_w"]), "bs_max_power_w": 0.2 * used["bs_w"]},
    ]
    return request | {"radio": radios[seed % 3]}


def served_and_dropped(request):
    answer = allocate(request, on_overload="drop")
    names = {flow["service"] for flow in answer["unserved"]}
    served = [service for service in request["services"] if service["id"] not in names]
    assert_holds(request | {"services": served}, answer)
    assert names
    assert not answer["feasible"]
    return served, [service for service in request["services"] if service["id"] in names]


def fits(request, services):
    return attempt(request | {"services": list(services)})[0] is not None


@pytest.mark.parametrize("seed", range(9))
def test_no_subset_serves_more_by_priority(seed):
    request = overloaded(Size(12, 2, 5, 2), seed)

    def counts(services):
        return [sum(service["priority"] == level for service in services) for level in (1, 2)]

    subsets = (s for size in range(1, 6) for s in itertools.combinations(request["services"], size))
    best = max((counts(subset) for subset in subsets if fits(request, subset)), default=[0, 0])
    assert counts(served_and_dropped(request)[0]) == best


@pytest.mark.parametrize("seed", range(3))
def test_none_that_is_dropped_could_be_added_back_alone(seed):
    request = overloaded(Size(48, 3, 16, 4), seed)
    served, dropped = served_and_dropped(request)
    assert not any(fits(request, [*served, service]) for service in dropped)


def test_drop_changes_nothing_where_all_fit():
    request = make_request(Size(16, 2, 3))
    assert timeless(allocate(request, on_overload="drop")) == timeless(allocate(request)) | {
        "unserved": []
    }


@pytest.mark.parametrize(("scale", "cause"), [(1e-4, "power_cap"), (0, "no_link")])
def test_one_user_out_of_reach_is_named_and_the_others_are_served(scale, cause):
    request = make_request(Size(24, 2, 3, 3)) | {"radio": {"relay_max_power_w": 5}}
    gains = scale * np.array(request["channels"]["users"][1]["user_relay"])
    request = changed("channels.users.1.user_relay", gains.tolist(), request)

    detail, answer = refusal(request)["detail"], allocate(request, on_overload="drop")

    assert "'s1'" in detail
    assert "'s0'" not in detail
    assert "'drop'" in detail
    assert {(flow["service"], flow["cause"]) for flow in answer["unserved"]} == {("s1", cause)}
    assert answer["gap"] < 0.05


def test_out_of_time_it_still_answers():
    answer = allocate(overloaded(Size(48, 3, 16, 4), 1), on_overload="drop", time_limit_s=1e-9)
    assert (answer["stop_reason"], answer["feasible"]) == ("time_limit", False)
