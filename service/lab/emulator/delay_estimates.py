"""Delays with confidence intervals. Neighbours wait alike, so whole batches are resampled."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from service.lab.emulator.packets import Packets
from service.numerics.arrays import Floats

CONFIDENCE = 0.99
BATCHES = 40
RESAMPLES = 400
LEAST_PACKETS = 200


@dataclass(frozen=True)
class Estimate:
    value_s: float
    low_s: float
    high_s: float


def estimate_delay(
    packets: Packets, percentile: float | None, rng: np.random.Generator
) -> Estimate | None:
    """The mean delay, or a percentile. None where too few packets came to say anything."""
    delay_s = np.maximum(packets.delay_s, 1e-15)
    batch = np.minimum(BATCHES * packets.arrival_s / packets.duration_s, BATCHES - 1).astype(int)
    counts = np.bincount(batch, minlength=BATCHES)
    if len(delay_s) < LEAST_PACKETS or np.count_nonzero(counts) < BATCHES / 4:
        return None
    weights = rng.multinomial(BATCHES, np.full(BATCHES, 1 / BATCHES), RESAMPLES)
    weights = weights[weights @ counts > 0]
    if percentile is None:
        value_s = float(delay_s.mean())
        resampled_s = weights @ np.bincount(batch, delay_s, BATCHES) / (weights @ counts)
    else:
        value_s = float(np.percentile(delay_s, percentile))
        resampled_s = _resampled_percentiles(delay_s, batch, weights, percentile)
    # In logarithms, since the error of a delay is skewed.
    spread = stats.t.ppf((1 + CONFIDENCE) / 2, BATCHES - 1) * np.log(resampled_s).std()
    return Estimate(value_s, value_s * math.exp(-spread), value_s * math.exp(spread))


def _resampled_percentiles(
    delay_s: Floats, batch: np.ndarray, weights: np.ndarray, percentile: float
) -> Floats:
    edges_s = np.geomspace(np.percentile(delay_s, percentile / 10), 1.001 * delay_s.max(), 4000)
    cell = batch * len(edges_s) + np.searchsorted(edges_s, delay_s)
    below = np.bincount(cell, minlength=BATCHES * len(edges_s)).reshape(BATCHES, -1).cumsum(axis=1)
    resampled = weights @ below.astype(np.float64)
    reached: Floats = edges_s[(resampled >= resampled[:, -1:] * percentile / 100).argmax(axis=1)]
    return reached
