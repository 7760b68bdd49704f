"""The closed forms against drawn channels."""

import math

import numpy as np
import pytest
from scipy import optimize, special

from service.lab.channels.profiles import PROFILES
from service.model.ageing import (
    TOWN_COHERENCE_HZ,
    Diversity,
    common_fading,
    contiguous_diversity,
    scattered_diversity,
)
from service.model.outage import Curve, error_rate, fading_margins, flat_error_rate, needed_snr

CURVES = [Curve(0.25, 0.12, 1.6), Curve(2.5, 0.05, 4.27), Curve(200.0, 0.04, 118.0)]
BLOCK_HZ = 360e3


def scattering(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)


def town_channel(seed, draws):
    taps = PROFILES["tdl-c"]
    responses = np.exp(-2j * np.pi * np.outer(300e-9 * taps.delays, BLOCK_HZ * np.arange(273)))
    return scattering(seed, draws, len(taps.powers)) * np.sqrt(taps.powers) @ responses


def lost_share(curve, snrs):
    terms = special.logsumexp(-snrs / curve.eesm_beta, axis=1) - math.log(snrs.shape[1])
    ratio = -curve.eesm_beta * terms / curve.median_snr
    return special.ndtr(-np.log(ratio) / curve.deviation).mean()


def apart(blocks):
    return Diversity(float(blocks), 0.0, 0.0)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("steady", [0.0, 0.6, 0.95])
@pytest.mark.parametrize(
    ("blocks", "target", "factor"), [(1, 0.01, 1.2), (1, 0.1, 1.1), (3, 0.1, 1.5), (16, 0.1, 1.3)]
)
def test_the_needed_snr_meets_the_target_on_independent_blocks(
    curve, steady, blocks, target, factor
):
    snr = needed_snr(fading_margins(target), curve, steady, apart(blocks))
    drawn = math.sqrt(steady) + math.sqrt(1 - steady) * scattering(1, 40000 // blocks, blocks)
    assert 1 / factor < lost_share(curve, snr * np.abs(drawn) ** 2) / target < factor
    assert flat_error_rate(curve, snr, steady, apart(blocks)) == pytest.approx(target, rel=0.15)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("blocks", [1, 4, 16, 64, 273])
def test_an_old_wideband_report_is_enough_for_adjacent_blocks(curve, blocks):
    reported = np.mean(np.abs(town_channel(1, 2000)) ** 2, axis=1, keepdims=True)
    diversity = contiguous_diversity(blocks, BLOCK_HZ, TOWN_COHERENCE_HZ, common_fading(0.0, True))
    snr = needed_snr(fading_margins(0.1), curve, 0.0, diversity)
    gains = np.abs(town_channel(2, 2000)[:, :blocks]) ** 2
    assert 0.055 < lost_share(curve, snr / reported * gains) < 0.16


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("trust", [0.0, 0.8])
@pytest.mark.parametrize("columns", [[7], [3, 4, 5], [0, 50, 120, 260], range(0, 273, 9)])
def test_uneven_blocks_behind_a_relay_lose_what_is_stated(curve, trust, columns):
    columns, rng = np.array(columns), np.random.default_rng(3)
    reported, ceiling = town_channel(4, 1)[0, columns], rng.uniform(2, 6, len(columns))
    steady, ceiling = trust * np.abs(reported) ** 2, ceiling * curve.median_snr
    scattered = np.full(len(columns), 1 - trust)
    diversity = scattered_diversity(
        BLOCK_HZ * columns, 0 * columns, TOWN_COHERENCE_HZ, common_fading(1, False)
    )

    def excess(snr):
        return error_rate(curve, snr * steady, snr * scattered, ceiling, diversity) - 0.1

    drawn = math.sqrt(trust) * reported + math.sqrt(1 - trust) * town_channel(5, 3000)[:, columns]
    hop = optimize.brentq(excess, 1e-3, 1e6) * np.abs(drawn) ** 2
    assert 0.05 < lost_share(curve, 1 / (1 / hop + 1 / ceiling)) < 0.16


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("hop", [30, 1e3, 1e9])
@pytest.mark.parametrize("score", [-1.0, 0.5, 1.5])
def test_behind_a_weak_fixed_hop_the_decoders_curve_still_counts(curve, hop, score):
    ceiling = np.full(2, curve.median_snr * math.exp(score * curve.deviation) * (1 + 2 / hop))
    mean = np.full(2, hop * curve.median_snr)
    lost = lost_share(curve, 1 / (1 / (mean * np.abs(scattering(6, 20000, 2)) ** 2) + 1 / ceiling))
    assert 0.5 < error_rate(curve, 0 * mean, mean, ceiling, apart(2)) / lost < 2


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("scattered_share", [0.0, 1e-12, 1e-6])
def test_without_fading_only_the_decoders_curve_is_left(curve, scattered_share):
    snrs = curve.median_snr * np.array([0.9, 1.0, 1.4])
    stated = error_rate(curve, snrs, scattered_share * snrs, np.full(3, np.inf), apart(3))
    assert stated == pytest.approx(lost_share(curve, snrs[None]), rel=0.01)
    needed = needed_snr(fading_margins(0.01), curve, 1.0, apart(3))
    assert lost_share(curve, np.array([[needed]])) == pytest.approx(0.01)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("steady", [0.0, 0.5, 0.999, 1.0])
@pytest.mark.parametrize("ceiling", [1e-3, 3.0, math.inf])
def test_errors_fall_with_the_snr_over_any_range(curve, steady, ceiling):
    diversity, ones = Diversity(4.0, 0.5, 0.1), np.ones(4)
    ceilings, snrs = ceiling * curve.median_snr * ones, [0.0, *np.logspace(-30, 30, 241)]
    rates = [
        error_rate(curve, snr * steady * ones, snr * (1 - steady) * ones, ceilings, diversity)
        for snr in snrs
    ]
    assert rates[0] == 1
    assert rates[-1] == pytest.approx(float(ceiling < 1), abs=1e-6)
    assert np.diff(rates).max() < 1e-6
    if ceiling == math.inf:
        flat = [flat_error_rate(curve, snr, steady, diversity) for snr in snrs]
        assert flat == pytest.approx(rates, abs=1e-6)
