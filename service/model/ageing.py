"""What an aged report still tells about a link that fades.

A block's gain is then Rician: a steady part, `trust` times the report, and a scattered part of
Rayleigh's kind, `1 - trust` times the link's mean over the band. A wideband report is that mean,
and says nothing of one block: all of the gain is scattered, however fresh the report.
`service.model.outage` turns this into block errors and margins.
"""

import math
from typing import NamedTuple

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel

# Blocks this far apart have gains of correlation one half: a town's 300 ns of delay spread.
TOWN_COHERENCE_HZ = 1e6
# A channel has few strong paths, so even its mean over a wide band varies: in the standard profiles
# without a line of sight, with a variance of 0.08 to 0.2. Adjacent blocks take the low end, since
# the coherence above overstates their correlation. Blocks spread over the band take the middle.
BAND_VARIANCE, SPREAD_BAND_VARIANCE = 0.08, 0.15
# Weak late paths make neighbours differ more than an exponential profile of that coherence would.
CLUSTERING = 1.3
TRUST_SAMPLES = 8
MOST_COMPARED = 300  # Blocks that are compared with all others. A wider grant is sampled.


class Diversity(NamedTuple):
    """How far a grant's blocks fade apart."""

    blocks: float
    neighbourly: float  # The mean correlation of two blocks' gains, from their distance alone,
    common: float  # and what is left of it at any distance: see `common_fading`.


@hot_kernel
def correlation(doppler_hz: float, age_s: float) -> float:
    """Of the complex channel with itself `age_s` later, by Jakes: J0(2π doppler age), to 1e-3."""
    phase = 2 * math.pi * doppler_hz * age_s
    if phase > 1e6:
        return 0.0
    if phase > 6:
        return math.sqrt(2 / (math.pi * phase)) * math.cos(phase - math.pi / 4 - 1 / (8 * phase))
    term = total = 1.0
    for order in range(1, 14):
        term *= -((0.5 * phase / order) ** 2)
        total += term
    return total


@hot_kernel
def report_trust(doppler_hz: float, age_s: float, duration_s: float) -> float:
    """The mean squared correlation over `duration_s`, at whose start the report is `age_s` old."""
    total = 0.0
    for sample in range(TRUST_SAMPLES):
        total += correlation(doppler_hz, age_s + duration_s * (sample + 0.5) / TRUST_SAMPLES) ** 2
    return total / TRUST_SAMPLES


@inline_kernel
def aged_gain(reported: float, band_mean: float, trust: float) -> tuple[float, float]:
    """The steady and the scattered part of a gain, or of an SNR. Their sum is its mean."""
    return trust * reported, (1 - trust) * band_mean


@inline_kernel
def common_fading(
    trust: float, is_wideband: bool, reports: float = 1.0, variance: float = BAND_VARIANCE
) -> float:
    """The correlation that is left between blocks far apart, which no spreading averages out.

    The band's mean drifts, and that of so many independent `reports` is itself off the lasting one.
    """
    return variance * ((1 - trust if is_wideband else 1.0) + (1 - trust) / reports)


@inline_kernel
def gain_correlation(distance_hz: float, coherence_hz: float) -> float:
    """Of two blocks' gains, for an exponential delay profile."""
    return 1 / (1 + (distance_hz / coherence_hz) ** 2)


@inline_kernel
def contiguous_diversity(
    blocks: float, block_hz: float, coherence_hz: float, common: float
) -> Diversity:
    """Of adjacent blocks, in closed form."""
    width = max(math.sqrt(max(blocks * (blocks + 1), 0.0)) * block_hz / coherence_hz, 1e-4)
    mean = (2 * width * math.atan(width) - math.log1p(width * width)) / width**2
    return Diversity(float(blocks), mean, common)


@hot_kernel
def scattered_diversity(centres: Floats, paths: Ints, coherence: float, common: float) -> Diversity:
    """Of any set of blocks, in any one unit of frequency. Different paths fade independently."""
    count, total, alike, pairs = len(centres), 0.0, 0, 0
    for i in range(0, count, 1 + count // MOST_COMPARED):
        pairs += i
        for j in range(i):
            alike += paths[i] == paths[j]
            total += (paths[i] == paths[j]) * gain_correlation(centres[i] - centres[j], coherence)
    pairs = max(pairs, 1)
    return Diversity(float(count), total / pairs, common * alike / pairs)


@inline_kernel
def coherence_of(roughness: float) -> float:
    """In blocks, from the mean squared step between neighbours' gains, over their squared mean."""
    neighbourly = min(max(1 - roughness / 2, 1e-3), 1 - 1e-9)
    return CLUSTERING * math.sqrt(neighbourly / (1 - neighbourly))


@inline_kernel
def variance_share(diversity: Diversity, relative_variance: float) -> float:
    """The share of one block's variance of `exp(-snr / β)` that is left in the grant's mean.

    The larger that is over its squared mean, the more it comes from deep fades, which are narrow.
    """
    linear = 1 / (1 + relative_variance)
    near = diversity.neighbourly * math.sqrt(linear)
    near /= 1 - diversity.neighbourly + near
    pairs = near + (1 - near) * diversity.common * linear
    return pairs + (1 - pairs) / diversity.blocks
