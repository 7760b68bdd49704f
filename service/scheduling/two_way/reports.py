"""What this frame's reports and the earlier ones tell of the moving users' hops."""

import math

import numpy as np

from service.model import ageing
from service.model.ageing import SPREAD_BAND_VARIANCE
from service.numerics.arrays import Floats
from service.numerics.compiled import kernel, summing_kernel
from service.scheduling.mean_gains import add_report, caution
from service.scheduling.two_way import tuning
from service.scheduling.two_way.frame import Fading, Frame
from service.scheduling.two_way.policy.history import History


def read_reports(frame: Frame, motion: Floats, history: History) -> Fading:
    """Adds them to the history's mean gains. Leaves `log_narrow` at zero."""
    cell, (users, relays, subcarriers) = frame.cell, frame.cell.user_gain.shape
    trust, coherence, common = np.zeros((3, users))
    scattered, log_narrow = np.zeros((users, relays)), np.zeros((users, 1 + tuning.WIDE_COLUMNS))
    indices = np.arange(users, dtype=np.int32), np.arange(relays, dtype=np.int32)
    known = trust, scattered, coherence, common, log_narrow
    fading = Fading(*known, cell.noise_w, cell.user_gain, *indices)
    town = ageing.TOWN_COHERENCE_HZ * subcarriers / cell.bandwidth_hz
    means = history.mean_gain.reshape(users, relays), history.fades_seen[1:]
    _read(motion, frame.duration_s, town, *means, fading)
    return fading


@kernel
def _read(
    motion: Floats,
    frame_s: float,
    town_coherence: float,
    mean_gain: Floats,
    fades_seen: Floats,
    fading: Fading,
) -> None:
    gains = fading.reported
    _, relays, subcarriers = gains.shape
    band_mean = np.empty(relays)
    for user in range(len(gains)):
        doppler_hz, age_s = motion[user, 0], motion[user, 1]
        fading.trust[user], roughness, links = 1.0, 0.0, 0
        if math.isnan(doppler_hz):
            continue
        for relay in range(relays):
            band_mean[relay], steps = _mean_and_steps(gains[user, relay])
            roughness, links = roughness + steps, links + (band_mean[relay] > 0)
        trust = ageing.report_trust(doppler_hz, age_s, frame_s)
        is_wideband = roughness == 0 and subcarriers > 1
        if trust == 1 and not is_wideband:
            continue
        coherence = ageing.coherence_of(roughness / links) if roughness > 0 else town_coherence
        band = ageing.contiguous_diversity(subcarriers, 1.0, coherence, 0.0).neighbourly
        variance = band + (1 - band) * SPREAD_BAND_VARIANCE if subcarriers > 1 else 1.0
        seen = fades_seen[user]
        fades = add_report(band_mean, variance, seen, doppler_hz, frame_s, mean_gain[user])
        fades_seen[user], steady = fades, trust * is_wideband
        for relay in range(relays):
            lasting = (1 - trust) * caution(variance, fades) * mean_gain[user, relay]
            fading.scattered[user, relay] = lasting + steady * band_mean[relay]
        fading.trust[user], fading.coherence[user] = trust - steady, coherence
        fading.common[user] = ageing.common_fading(trust, is_wideband, fades, SPREAD_BAND_VARIANCE)


@summing_kernel
def _mean_and_steps(gains: Floats) -> tuple[float, float]:
    """Of the live subcarriers: the mean, and the mean squared step between neighbours in it."""
    total = count = squares = pairs = 0.0
    for n in range(len(gains)):
        total, count = total + gains[n], count + (1.0 if gains[n] > 0 else 0.0)
    scale = count / total
    for n in range(len(gains) - 1):
        are_live = (gains[n] > 0) & (gains[n + 1] > 0)
        squares += ((gains[n + 1] - gains[n]) * scale) ** 2 if are_live else 0.0
        pairs += 1.0 if are_live else 0.0
    return total / max(count, 1.0), squares / max(pairs, 1.0)
