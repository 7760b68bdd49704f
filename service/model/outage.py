"""Block errors of a grant whose SNRs fade, and the mean SNR that holds them to a target.

The effective SNR (EESM) is `-β ln(Y)`, where `Y` is the mean of `exp(-snr / β)` over the blocks.
Rician blocks give the mean and variance of `Y` in closed form. A noncentral gamma distribution with
those moments stands in for the effective SNR's, which is exact for one block.

A decoder's `Curve` is a Gaussian tail in the logarithm of the effective SNR. A score is the number
of standard deviations by which a grant is safe: it loses `erfc(score / √2) / 2` of its blocks.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from service.model.ageing import Diversity, variance_share
from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel

SURE_SCORE = 38.0  # Beyond it, an error rate is 0 or 1 in floating point.
# The margins' grid: the root of SNR / β up to 2, of the scattered share, and of `variance_share`.
GRID, MOST_ROOT_LOAD = (7, 13, 13), 2.0


class Curve(NamedTuple):
    median_snr: float  # The effective SNR at which half of the blocks are lost.
    deviation: float  # In its natural logarithm.
    eesm_beta: float


class Margins(NamedTuple):
    """For one target error rate. Logarithms of mean SNR over threshold, for an abrupt decoder."""

    score: float
    at_median: Floats  # GRID
    at_target: Floats  # GRID


@hot_kernel
def flat_error_rate(curve: Curve, snr: float, steady_share: float, diversity: Diversity) -> float:
    """Of a direct link whose blocks all have the mean `snr`, of which `steady_share` is steady."""
    load = snr / curve.eesm_beta
    mean, variance = _term_moments(load * steady_share, load * (1 - steady_share))
    variance *= variance_share(diversity, variance / max(mean * mean, 1e-300))
    needed = curve.median_snr / curve.eesm_beta
    return 0.5 * math.erfc(_score(mean, variance, steady_share, needed, curve.deviation) / 2**0.5)


@hot_kernel
def error_rate(
    curve: Curve, steady: Floats, scattered: Floats, ceiling: Floats, diversity: Diversity
) -> float:
    """The arguments are those of `error_score`."""
    return 0.5 * math.erfc(error_score(curve, steady, scattered, ceiling, diversity) / math.sqrt(2))


@hot_kernel
def error_score(
    curve: Curve, steady: Floats, scattered: Floats, ceiling: Floats, diversity: Diversity
) -> float:
    """By block or subband: the two parts of the fading hop's SNR, and the SNR were it perfect.

    `1 / snr = 1 / hop's SNR + 1 / ceiling`, so a direct link's ceiling is infinite.
    """
    threshold, beta, count = curve.median_snr, curve.eesm_beta, len(steady)
    mean_terms = ceiling_terms = 0.0
    for n in range(count):
        mean_terms += math.exp(-1 / (1 / (steady[n] + scattered[n]) + 1 / ceiling[n]) / beta)
        ceiling_terms += math.exp(-ceiling[n] / beta)
    unfaded = _effective_snr(beta, mean_terms / count)
    depth = min(threshold / unfaded, 1.0)

    # Each block's term is an exponential in its hop's SNR: without a ceiling exactly, and with one
    # to the second order about a fade that just loses the grant.
    bound = weights = mean = deviations = variances = steady_sum = total_sum = 0.0
    for n in range(count):
        snr = max(depth / (1 / (steady[n] + scattered[n]) + 1 / ceiling[n]), 1e-300)
        saturation = min(snr / ceiling[n], 1 - 1e-9)
        hop_snr, slope = snr / (1 - saturation), (1 - saturation) ** 2 / beta
        rate = slope + 2 * saturation / hop_snr
        weight = slope / rate * math.exp(saturation * (2 - snr / beta))
        bound += math.exp(-threshold / beta) - math.exp(-snr / beta) * (1 - slope / rate)
        first, variance = _term_moments(rate * steady[n], rate * scattered[n])
        weights, mean = weights + weight, mean + weight * first
        deviations += weight * math.sqrt(variance)
        variances += weight * weight * variance
        steady_sum += weight * first * rate * steady[n]
        total_sum += weight * first * rate * (steady[n] + scattered[n])
    if not 0 < bound < weights or total_sum == 0:
        return math.log(unfaded / threshold) / curve.deviation
    excess = count * variance_share(diversity, (deviations / max(mean, 1e-150)) ** 2) - 1
    if excess > 0 and count > 1:
        variance = variances + (deviations**2 - variances) * excess / (count - 1)
    else:
        variance = variances * (1 + excess)
    needed = math.log(weights / bound)
    stretch = threshold / beta * count * math.exp(-threshold / beta) / (bound * needed)
    moments = mean / weights, variance / weights**2
    score = _score(*moments, steady_sum / total_sum, needed, curve.deviation * stretch)
    # Where the other hop is the weak one, the expansion misses the decoder's own tail.
    best = _effective_snr(beta, ceiling_terms / count)
    return min(score, math.log(best / threshold) / curve.deviation)


@functools.lru_cache(maxsize=16)
def fading_margins(target_bler: float) -> Margins:
    score = -NormalDist().inv_cdf(target_bler)
    return Margins(score, _tabulate_margins(0.0), _tabulate_margins(score))


@hot_kernel
def needed_snr(margins: Margins, curve: Curve, steady_share: float, diversity: Diversity) -> float:
    """The mean SNR at which `flat_error_rate` meets the target, by table."""
    load = curve.median_snr / curve.eesm_beta
    return curve.median_snr * math.exp(
        log_margin(margins, load, curve.deviation, steady_share, diversity)
    )


@hot_kernel
def log_margin(
    margins: Margins, load: float, deviation: float, steady_share: float, diversity: Diversity
) -> float:
    """Over the median SNR, which is `load` times β. Diversity and margin depend on each other."""
    guess, earlier, earlier_miss = 1.0 - steady_share, 0.0, 0.0
    for step in range(3):
        mean_load = min(load * math.exp(guess), 100.0)
        mean, variance = _term_moments(mean_load * steady_share, mean_load * (1 - steady_share))
        share = variance_share(diversity, variance / (mean * mean))
        miss = _look_up(margins, load, deviation, steady_share, share) - guess
        if abs(miss) < 0.01:
            return guess + miss
        slope = max((earlier_miss - miss) / (guess - earlier), 1.0) if step else 1.0
        guess, earlier, earlier_miss = guess + miss / slope, guess, miss
    return guess


@inline_kernel
def _look_up(
    margins: Margins, load: float, deviation: float, steady_share: float, share: float
) -> float:
    i, di = _grid_place(math.sqrt(load) / MOST_ROOT_LOAD, GRID[0])
    j, dj = _grid_place(math.sqrt(max(1 - steady_share, 0.0)), GRID[1])
    k, dk = _grid_place(math.sqrt(share), GRID[2])
    at_median = at_target = 0.0
    for corner in range(8):
        a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
        weight = (di if a else 1 - di) * (dj if b else 1 - dj) * (dk if c else 1 - dk)
        at_median += weight * margins.at_median[i + a, j + b, k + c]
        at_target += weight * margins.at_target[i + a, j + b, k + c]
    spread = math.sqrt((at_target - at_median) ** 2 + (margins.score * deviation) ** 2)
    return at_median + math.copysign(spread, margins.score)


@inline_kernel
def _grid_place(share: float, points: int) -> tuple[int, float]:
    place = min(share, 1.0) * (points - 1)
    index = min(int(place), points - 2)
    return index, place - index


@kernel
def _tabulate_margins(score: float) -> Floats:
    table = np.zeros(GRID)
    for i, j, k in np.ndindex(GRID):
        load = max(MOST_ROOT_LOAD * i / (GRID[0] - 1), 0.01) ** 2
        scattered, share = (j / (GRID[1] - 1)) ** 2, (k / (GRID[2] - 1)) ** 2
        low, high = -2.0, 30.0
        for _ in range(14 * (j > 0)):
            table[i, j, k] = middle = (low + high) / 2
            mean_load = load * math.exp(middle)
            mean, variance = _term_moments(mean_load * (1 - scattered), mean_load * scattered)
            is_short = _score(mean, variance * share, 1 - scattered, load, 1e-4) < score
            low, high = (middle, high) if is_short else (low, middle)
    return table


@inline_kernel
def _effective_snr(beta: float, mean_term: float) -> float:
    return -beta * math.log(min(max(mean_term, 1e-300), 1 - 1e-16))


@inline_kernel
def _term_moments(steady: float, scattered: float) -> tuple[float, float]:
    """The mean and variance of `exp(-x)` for a Rician power `x`."""
    first = math.exp(-steady / (1 + scattered)) / (1 + scattered)
    second = math.exp(-2 * steady / (1 + 2 * scattered)) / (1 + 2 * scattered)
    return first, max(second - first * first, 0.0)


@hot_kernel
def _score(
    mean: float, variance: float, steady_share: float, needed: float, deviation: float
) -> float:
    """For `-ln(Y)` to exceed `needed`, from the mean and variance of `Y`, by a saddlepoint."""
    if not 1e-150 < mean < 1 - 1e-12:
        return SURE_SCORE if mean < 0.5 else -SURE_SCORE
    level, excess = -math.log(mean), math.log1p(variance / mean**2)
    if excess < 1e-8 * level * level:
        return math.log(level / needed) / deviation
    rice = steady_share / max(1 - steady_share, 1e-9)
    scale = _gamma_scale(excess / max(level - excess, 1e-9 * level), rice)
    shape = level / (math.log1p(scale) + rice * scale / (1 + scale))
    ratio = needed / (shape * scale)
    saddle = 2 * ratio / (1 + math.sqrt(1 + 4 * rice * ratio))
    saddle = 1.001 if abs(saddle - 1) < 1e-3 else saddle  # The formulas below are 0 / 0 at 1.
    root = math.sqrt(2 * shape * (saddle - 1 - math.log(saddle) + rice * (saddle - 1) ** 2))
    skew = math.log(abs(saddle - 1) * math.sqrt(shape * (1 + 2 * rice * saddle)) / root) / root
    # The fading counts as a log-normal one of the same tail, and the decoder's spread adds to it.
    fading = abs(math.log((saddle + rice * saddle**2) / (1 + rice))) / root
    room = math.log((1 + rice) / ratio) - math.copysign(fading, saddle - 1) * skew
    return room / math.sqrt(fading**2 + deviation**2)


@inline_kernel
def _gamma_scale(odds: float, rice: float) -> float:
    """The scale at which `(2 G(y) - G(2y)) / (G(2y) - G(y))` is `odds`; `G = -ln E[exp(-y x)]`."""
    scale = odds * (1 + rice) / (1 + 2 * rice)
    for _ in range(12 * (odds > 1e-3)):
        once, twice = 1 / (1 + scale), 1 / (1 + 2 * scale)
        rise = math.log1p(scale * once) + rice * scale * once * twice
        level = math.log1p(scale) + rice * scale * once
        level_slope = once * (1 + rice * once)
        rise_slope = 2 * twice * (1 + rice * twice) - level_slope
        slope = scale * (level_slope - level / rise * rise_slope) / (level - rise)
        step = math.log(odds * rise / (level - rise)) / slope
        scale = min(scale * math.exp(min(max(step, -3.0), 3.0)), 1e12)
        if abs(step) < 1e-3:
            break
    return scale
