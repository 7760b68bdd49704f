"""Every answer keeps the cell's rules, by an independent checker, and is near the least energy."""

import numpy as np
import pytest

from tests.oracles.standard.search import least_energy_j
from tests.standard.cells import SUPPLY, causes, cell, due, exact, grants, path, random_cell, taken
from tests.standard.random_sites import random_run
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


@pytest.mark.parametrize("seed", range(4))
def test_random_sites_keep_every_rule_from_frame_to_frame(seed):
    runs = [random_run(np.random.default_rng([seed, run]), frames=15) for run in range(10)]
    assert sum(len(run.grants()) for run in runs) > 50


@pytest.mark.parametrize("sleeps", [False, True])
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_a_few_slots_and_users_are_near_exhaustive_search(direction, sleeps):
    """A target so low that no safer one is tried, since the search does not price repeats. Past the
    two slots the frame is not ours, and long enough for a sleep."""
    rng, ratios = np.random.default_rng(1), []
    supply = {
        kind: n if sleeps and kind == "bs" else n | {"sleep": []} for kind, n in SUPPLY.items()
    }
    slots = ("DD" if direction == "downlink" else "UU") + "-" * 18
    while len(ratios) < 10:
        paths = [[path(rng.uniform(8, 33))], [path(rng.uniform(3, 18)), path(28.0, relay=0)]]
        bits = (rng.integers(3, 100, 2) * 24).tolist()
        services = [due(f"s{u}", u, bits[u], direction, 0.001) for u in range(2)]
        request = exact(cell(paths, services, slots, 6, {"target_bler": 0.002}, supply=supply))
        least_j = least_energy_j(request, direction, bits, slots=2)
        if least_j == np.inf:
            continue
        floor_j, answer = least_energy_j(request, direction, [0, 0], slots=2), grants(request)
        assert (causes(answer), list(taken(answer).values())) == ({}, bits)
        ratios.append((answer["supply_j"]["total"] - floor_j) / (least_j - floor_j))
    assert min(ratios) > 1 - 1e-6
    assert np.median(ratios) < 1.03
    assert max(ratios) < 1.3
