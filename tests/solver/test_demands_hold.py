"""Whatever the input, the returned powers carry every demand by the forward equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.workloads import Size, make_request, with_caps
from service.lab.emulator.channel import with_gains
from tests.oracles.forward import assert_holds
from tests.support import ALGORITHMS, BRIEF, allocate, attempt


@st.composite
def hard_requests(draw):
    subcarriers, relays, users = (draw(st.integers(1, most)) for most in (24, 4, 3))
    services = draw(st.integers(1, subcarriers) | st.just(subcarriers))
    load, seed = 10 ** draw(st.floats(-2, 1)), draw(st.integers(0, 2**31))
    request = make_request(Size(subcarriers, relays, services, users), load, seed=seed)
    rng = np.random.default_rng(seed)
    decades = sorted(draw(st.tuples(st.floats(-16, 6), st.floats(-16, 6)) | st.just((-16, 6))))
    gains = 10 ** rng.uniform(*decades, (1 + users, relays, subcarriers))
    is_dead = rng.random(gains.shape) < draw(st.sampled_from([0, 0.3, 0.8]))
    is_dead[:, 0, :services] = False  # So that every service can have a subcarrier.
    request = with_gains(request, np.where(is_dead, 0, gains))
    for service in request["services"]:
        service.pop(draw(st.sampled_from(["downlink", "uplink", "neither"])), None)
    request["radio"] = {"snr_gap_db": draw(st.sampled_from([0, 6]))}
    if draw(st.booleans()):
        request["radio"] |= {"bs_efficiency": 0.4, "user_efficiency": 0.15, "relay_efficiency": 0.3}
    # Keeps the few live subcarriers below the load at which the power overflows.
    request["bandwidth_hz"] *= max(1, load * subcarriers / services / 30)
    return request


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=150)
@given(request_body=hard_requests())
def test_every_demand_is_met(algorithm, request_body):
    options = {} if algorithm == "certified" else BRIEF
    answer = allocate(request_body, algorithm=algorithm, **options)

    assert_holds(request_body, answer)
    assert answer["feasible"]
    assert 0 <= answer.get("lower_bound_w", 0) <= answer["total_power_w"]


@given(
    size=st.builds(
        Size, st.integers(12, 60), st.integers(2, 4), st.integers(3, 6), st.integers(1, 3)
    ),
    load=st.floats(0.2, 5),
    kinds=st.sets(st.sampled_from(["bs", "user", "relay"]), min_size=1, max_size=2),
    spare_bits=st.none() | st.floats(1, 3),
    seed=st.integers(0, 1000),
)
def test_every_cap_is_kept_or_the_request_is_refused(size, load, kinds, spare_bits, seed):
    request = make_request(size, load, seed=seed) | {"radio": {"user_efficiency": 0.5}}
    if spare_bits:
        request["radio"]["max_bits_per_symbol"] = 3 * load + spare_bits
    uncapped = allocate(request)
    assert_holds(request, uncapped)
    for kind in sorted(kinds):
        request = with_caps(request, uncapped, kind, seed)

    answer, code = attempt(request)
    if answer is None:
        assert code in {"infeasible", "no_allocation_found"}
        assert kinds != {"user"}  # The relays can always make up for this much.
    else:
        assert_holds(request, answer)
        assert answer["total_power_w"] >= uncapped["lower_bound_w"]


def test_services_without_traffic_need_nothing():
    request = make_request(Size(4, 1, 1))
    request["services"] = [{"id": "idle"}, {"id": "zero", "uplink": {"rate_bps": 0}}]
    answer = allocate(request)
    assert (answer["total_power_w"], answer["subcarriers"], answer["feasible"]) == (0, [], True)
