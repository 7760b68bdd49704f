"""Every answer keeps the cell's rules, by an independent checker, and is near the least energy."""

import copy

import numpy as np
import pytest

from service.scheduling.standard.cell import FULL_SLOT, Coding, Report
from service.scheduling.standard.formats import fading_class, formats_for, needed_sinr
from tests.oracles.standard_cell import assert_grants_hold, least_energy_j
from tests.standard.cells import SUPPLY, causes, cell, due, grants, path, random_cell, taken
from tests.support import timeless


@pytest.mark.parametrize("seed", range(4))
def test_random_cells_keep_every_rule(seed):
    rng, count = np.random.default_rng(seed), 0
    for _ in range(25):
        request = random_cell(rng)
        answer = grants(request)
        count += len(answer["grants"])
        assert timeless(grants(request)) == timeless(answer)
        grants(request, state=answer["state"], time_limit_s=1e-9)
    assert count > 25


@pytest.mark.parametrize(
    "fault",
    [
        {"slot": 4},
        {"first_block": 50},
        {"block_bits": 8},
        {"power_w": 21.0},
        {"power_w": 1e-6},
        {"mcs": 27},
        {"user": "u1"},
    ],
)
def test_the_checker_finds_a_fault(fault):
    request = cell([12, 12], [due("a", 0, 3000), due("b", 1, 3000)], "DDDSU", supply=SUPPLY)
    answer = copy.deepcopy(grants(request))
    next(grant for grant in answer["grants"] if grant["user"] == "u0").update(fault)
    with pytest.raises(AssertionError):
        assert_grants_hold(request, answer)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_a_few_slots_and_users_are_near_exhaustive_search(direction):
    """A target so low that no safer one is tried, since the search does not price repeats."""
    rng, ratios, blocks, target = np.random.default_rng(1), [], 6, 0.002
    fading = fading_class(Report.WIDEBAND_SINR.value, 1.0)
    formats = formats_for(Coding(blocks, 30e3, 2, target, (144, 96)), np.array([fading]))
    awake = {kind: node | {"sleep": []} for kind, node in SUPPLY.items()}
    while len(ratios) < 10:
        paths = [[path(rng.uniform(15, 40))], [path(rng.uniform(10, 25)), path(35.0, relay=0)]]
        bits = rng.integers(3, 60, 2) * 24
        services = [due(f"s{u}", u, bits[u], direction, 0.001) for u in range(2)]
        slots, carrier = "DD" if direction == "downlink" else "UU", {"target_bler": target}
        request = cell(paths, services, slots, blocks, carrier, supply=awake)
        needed = lambda mcs, n: needed_sinr(formats, fading, 0, FULL_SLOT, mcs, n)  # noqa: E731
        least_j = least_energy_j(request, bits.tolist(), needed)
        if least_j == np.inf:
            continue
        idle_j = grants(request | {"services": []})["supply_j"]["total"]
        answer = grants(request)
        assert (causes(answer), list(taken(answer).values())) == ({}, bits.tolist())
        ratios.append((answer["supply_j"]["total"] - idle_j) / (least_j - idle_j))
    assert min(ratios) > 1 - 1e-9
    assert np.median(ratios) < 1.03
    assert max(ratios) < 1.3
