import numpy as np
import pytest
from scipy import special

from service.model.ageing import (
    aged_gain,
    contiguous_diversity,
    correlation,
    report_trust,
    scattered_diversity,
)


def test_the_correlation_is_bessels_function():
    for doppler_hz in [*np.linspace(0, 400, 401), 1e4, 1e300]:
        expected = special.j0(2 * np.pi * doppler_hz * 0.01)
        assert correlation(doppler_hz, 0.01) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("doppler_hz", [0.0, 5.0, 12.0, 30.0])
def test_an_aged_gain_is_the_best_guess_over_a_frame_of_moving_rays(doppler_hz):
    rng, shape = np.random.default_rng(1), (20000, 48)
    rays = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2 * shape[1])
    turns = doppler_hz * np.cos(np.linspace(0, np.pi, shape[1], endpoint=False) + 0.03)
    phases = np.exp(2j * np.pi * np.outer(turns, [0, *np.linspace(0.0105, 0.0195, 10)]))
    gains = np.abs(rays @ phases) ** 2
    slope, offset = np.polyfit(gains[:, 0], gains[:, 1:].mean(axis=1), 1)
    parts = aged_gain(1.0, 1.0, report_trust(doppler_hz, 0.01, 0.01))
    assert parts == pytest.approx((slope, offset), abs=0.02)


@pytest.mark.parametrize("blocks", [2, 4, 20, 273])
def test_the_closed_form_for_adjacent_blocks_is_near_their_sum(blocks):
    summed = scattered_diversity(360e3 * np.arange(blocks), np.zeros(blocks, int), 1e6, 0.1)
    assert contiguous_diversity(blocks, 360e3, 1e6, 0.1) == pytest.approx(summed, rel=0.13)
