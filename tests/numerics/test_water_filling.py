import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from service.numerics.water_filling import water_fill

AMPLITUDES = np.array([1.9, 1.76, 1.76, 1.35, 1.35, 0.733, 0.733, 0.1])


def fill(floors, demand_nats, max_nats=math.inf):
    nats = np.empty(len(floors))
    log_level = water_fill(np.log(floors), len(floors), demand_nats, max_nats, nats)
    return nats, math.exp(log_level)


# The published cases spend a given power on the most rate. Asking for that rate reverses them.
def test_the_case_in_cvxpys_documentation():
    floors = np.array([0.8, 1, 1.2])
    nats, _ = fill(floors, 0.863 - np.log(floors).sum())
    assert floors * np.expm1(nats) == pytest.approx([0.533, 0.333, 0.133], abs=1e-3)


def test_the_case_in_pyphysims_tests():
    floors, level = 0.181 / AMPLITUDES**2, 1.29134061296
    nats, found_level = fill(floors, np.log(level / floors[:7]).sum())
    assert floors @ np.expm1(nats) == pytest.approx(8, rel=1e-9)
    assert found_level == pytest.approx(level, rel=1e-12)
    assert nats[7] == 0


@pytest.mark.parametrize("max_nats", [math.inf, 1.2])
@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_a_general_convex_solver(seed, max_nats):
    rng = np.random.default_rng(seed)
    floors, demand_nats = rng.lognormal(size=9), rng.uniform(0.5, 9)
    found = minimize(
        lambda nats: floors @ np.expm1(nats),
        np.full(9, demand_nats / 9),
        jac=lambda nats: floors * np.exp(nats),
        bounds=[(0, max_nats)] * 9,
        constraints=LinearConstraint(np.ones(9), demand_nats, demand_nats),
        method="SLSQP",
        options={"ftol": 1e-13},
    )
    assert fill(floors, demand_nats, max_nats)[0] == pytest.approx(found.x, abs=1e-5)


def test_a_product_of_floors_that_would_overflow_does_no_harm():
    nats, level = fill(np.full(4000, 1e30), 4000.0)
    assert nats == pytest.approx(np.ones(4000))
    assert level == pytest.approx(math.e * 1e30)
