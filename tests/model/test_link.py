import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from service.model.link import forward_snrs, least_power, node_powers, weighted_link


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


LINKS = given(
    h=decades(-16, 6),
    g=decades(-16, 6),
    snrs=st.tuples(decades(-3, 6), decades(-3, 6) | st.just(0.0)),
    weights=st.tuples(*[decades(0, 2)] * 3),
)
NOISE_W = 3e-15


@LINKS
def test_closed_form_amplification_agrees_with_numerical_minimisation(h, g, snrs, weights):
    def weighted_power_w(log_alpha):
        alpha = math.exp(log_alpha)
        bs_w = snrs[0] * NOISE_W * (1 + g * alpha) / (h * g * alpha)
        user_w = snrs[1] * NOISE_W * (1 + h * alpha) / (h * g * alpha)
        return np.dot(weights, [bs_w, user_w, alpha * (h * bs_w + g * user_w + NOISE_W)])

    centre = -math.log(h * g) / 2
    found = minimize_scalar(weighted_power_w, bounds=(centre - 12, centre + 12))
    power_w, drive = least_power(weighted_link(NOISE_W / h, NOISE_W / g, *weights), *snrs)

    assert power_w == pytest.approx(found.fun, rel=1e-8, abs=0)
    assert weighted_power_w(math.log(drive / weights[2] / NOISE_W)) <= found.fun * (1 + 1e-12)


@LINKS
def test_the_powers_give_back_the_snrs(h, g, snrs, weights):
    link = weighted_link(NOISE_W / h, NOISE_W / g, *weights)
    power_w = np.divide(node_powers(link, least_power(link, *snrs)[1], *snrs), weights)

    reached, _ = forward_snrs(np.array([h]), np.array([g]), np.array([NOISE_W]), power_w[None])

    assert reached[0] == pytest.approx(snrs, rel=1e-11, abs=0)
