from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.support import problem_of
from benchmarks.workloads import Size, make_request, standard_mix
from service.numerics.clock import Clock
from service.settings import Limits
from service.solver.certified import dual_ascent
from tests.oracles.exhaustive import exhaustive_power_w
from tests.oracles.forward import assert_holds
from tests.oracles.scip import scip_range_w
from tests.support import allocate, codes, timeless


@pytest.mark.parametrize(
    "size", [Size(3, 3, 3), Size(5, 3, 2), Size(6, 2, 4, 2), Size(8, 2, 3)], ids=str
)
def test_matches_exhaustive_search_and_the_bound_stays_below_it(size):
    for request in standard_mix(size):
        answer, optimum_w = allocate(request), exhaustive_power_w(problem_of(request))
        assert answer["lower_bound_w"] <= optimum_w
        assert optimum_w * (1 - 1e-6) <= answer["total_power_w"] <= optimum_w * 1.001


def test_the_search_persists_just_outside_the_tolerance():
    """With too little patience there, these two stall at a gap of 0.26 %."""
    requests = list(standard_mix(Size(273, 8, 8), 2))
    assert max(allocate(requests[case])["gap"] for case in (15, 29)) < 0.0015


@pytest.mark.parametrize("load", [0.1, 1, 6])
def test_matches_scip(load):
    request = make_request(Size(3, 2, 2), load)
    answer = allocate(request)
    least_w, found_w = scip_range_w(problem_of(request), 2 * answer["total_power_w"])
    assert answer["lower_bound_w"] <= found_w * (1 + 1e-5)
    assert answer["total_power_w"] == pytest.approx(least_w, rel=1e-3)


@pytest.mark.parametrize(
    ("size", "median", "worst"), [(Size(64, 6, 4), 0.003, 0.02), (Size(273, 8, 8), 0.001, 0.005)]
)
def test_the_proved_gap_is_small(size, median, worst):
    answers = [allocate(request) for request in standard_mix(size, 2)]
    gaps = [answer["total_power_w"] / answer["lower_bound_w"] - 1 for answer in answers]
    assert [answer["gap"] for answer in answers] == pytest.approx(gaps)
    assert np.median(gaps) <= median
    assert max(gaps) <= worst


@pytest.mark.parametrize("size", [Size(10, 3, 3), Size(16, 6, 2), Size(48, 4, 4, 2)], ids=str)
def test_is_never_more_than_the_tolerance_above_mtwf(size):
    for request in standard_mix(size):
        papers_w = allocate(request, algorithm="mtwf")["total_power_w"]
        answer = allocate(request)
        assert answer["lower_bound_w"] <= papers_w
        assert answer["total_power_w"] <= 1.001 * papers_w


def test_low_load_leaves_off_subcarriers_that_the_paper_opens():
    request = make_request(Size(64, 4, 2), load=0.1)
    exact, papers = allocate(request), allocate(request, algorithm="mtwf")
    assert len(exact["subcarriers"]) < len(papers["subcarriers"])
    assert exact["total_power_w"] < 0.99 * papers["total_power_w"]


@pytest.mark.parametrize("algorithm", ["certified", "mtwf"])
def test_the_same_request_gives_the_same_answer(algorithm):
    request = make_request(Size(24, 3, 6), algorithm=algorithm, seed=3)
    assert timeless(allocate(request)) == timeless(allocate(request))


def test_each_way_to_stop_is_reported():
    request = make_request(Size(40, 3, 6), history=True)
    answers = {
        "gap_reached": allocate(request, gap_tolerance=0.05),
        "generation_limit": allocate(request, gap_tolerance=0, generations=0, population=2),
        "stalled": allocate(request, gap_tolerance=0),
        "time_limit": allocate(request, time_limit_s=1e-9),
    }
    for reason, answer in answers.items():
        assert answer["stop_reason"] == reason
        assert_holds(request, answer)
        assert 0 < answer["lower_bound_w"] <= answers["stalled"]["total_power_w"]
        assert answer["history_w"] == sorted(answer["history_w"], reverse=True)
        assert answer["history_w"][-1] == pytest.approx(answer["total_power_w"])


def test_a_warm_start_saves_work(monkeypatch):
    calls, ascend = [], dual_ascent.ascend
    monkeypatch.setattr(dual_ascent, "ascend", lambda *given: calls.append(1) or ascend(*given))
    cold_calls = warm_calls = 0
    for request in standard_mix(Size(200, 4, 16, 16)):  # So large that each call is one step.
        cold = allocate(request)
        cold_calls, calls[:] = cold_calls + len(calls), []
        warm = allocate(request, warm_start=cold["subcarriers"])
        warm_calls, calls[:] = warm_calls + len(calls), []
        assert warm["total_power_w"] <= cold["total_power_w"] * (1 + 1e-4)
    assert warm_calls < 0.9 * cold_calls


@pytest.mark.parametrize("algorithm", ["certified", "mtwf"])
def test_a_stale_or_partial_warm_start_is_repaired(algorithm):
    request = make_request(Size(16, 2, 3), algorithm=algorithm)
    rows = [(0, "s0"), (0, "s1"), (-1, "s0"), (99, "s1"), (3, "gone")]
    answer = allocate(request, warm_start=[{"index": n, "service": name} for n, name in rows])
    assert_holds(request, answer)
    assert codes(answer["warnings"]) == ["warm_start_repaired"]
    assert answer["total_power_w"] == pytest.approx(allocate(request)["total_power_w"], rel=0.01)


def test_a_search_that_is_cut_short_rounds_the_dual_as_it_stands(monkeypatch):
    request = make_request(Size(273, 8, 16, 16))
    usual_w, first_w = (allocate(request, time_limit_s=s)["total_power_w"] for s in (None, 1e-9))
    looks = iter([False] * 6)
    monkeypatch.setattr(Clock, "is_out", lambda _: next(looks, True))

    answer = allocate(request)

    assert_holds(request, answer)
    assert answer["stop_reason"] == "time_limit"
    assert answer["lower_bound_w"] <= usual_w
    assert first_w > 1.01 * usual_w
    assert answer["total_power_w"] < min(1.005 * usual_w, (usual_w + first_w) / 2)


def test_the_clock_stops_a_search_whose_next_steps_would_end_too_late(monkeypatch):
    times_s = iter([0.1, 0.2, 0.5, 0.51])
    monkeypatch.setattr(
        "service.numerics.clock.time", SimpleNamespace(monotonic=lambda: next(times_s))
    )
    clock = Clock(Limits(), 1.0, 0.0, 273, lambda: False)
    assert [clock.is_out() for _ in range(4)] == [False, False, True, True]
