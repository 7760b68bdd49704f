"""Error rates on drawn channels: Rayleigh blocks with 1 MHz of coherence, aged by Jakes."""

import functools

import numpy as np
from scipy import optimize, special

from tests.oracles import nr
from tests.oracles.standard import reports
from tests.oracles.standard.formats import error_rate

COHERENCE_HZ, DRAWS = 1e6, 2000


@functools.cache
def _mixing(blocks, block_hz):
    """An exponential delay profile gives blocks Δ apart the correlation 1 / (1 + jΔ/B)."""
    distance = np.subtract.outer(np.arange(blocks), np.arange(blocks)) * block_hz / COHERENCE_HZ
    values, vectors = np.linalg.eigh(1 / (1 + 1j * distance))
    return (vectors * np.sqrt(values.clip(0))).T


def draw_channels(rng, count, blocks, block_hz):
    """(count, blocks), complex and of mean gain 1."""
    white = rng.normal(size=(count, blocks)) + 1j * rng.normal(size=(count, blocks))
    return white @ _mixing(blocks, block_hz) / np.sqrt(2)


@functools.cache
def _channels(blocks, block_hz):
    return draw_channels(np.random.default_rng(0), DRAWS, blocks, block_hz)


@functools.cache
def _gains(blocks, block_hz):
    return np.abs(_channels(blocks, block_hz)) ** 2


@functools.cache
def _mean_behind_cqi(table, cqi, blocks, elements, block_hz):
    """The band's mean SINR at which the CQI's scheme loses a tenth, over the SINR that it is read
    as. The handset has seen the fading, so the mean lies above that."""
    mcs = reports.cqi_mcs(table, max(cqi, 2)) * (cqi > 1)
    bits = nr.block_bits(table, mcs, blocks, elements)
    flat = nr.needed_snr(table, mcs, bits, blocks * elements, reports.CQI_BLER)
    gains = _gains(blocks, block_hz)[: DRAWS // 4]

    def excess(log_mean):
        sinrs = flat * np.exp(log_mean) * gains
        return np.mean(nr.error_rate(table, mcs, bits, sinrs, elements=elements)) - reports.CQI_BLER

    return np.exp(optimize.brentq(excess, -1, 5, xtol=0.002)) if flat < np.inf else 1.0


def drawn_error_rate(frame, grant, share=1):
    """Of a first try. A moving user's lasting mean is taken to be that of its report."""
    user, path, direction = frame.users[grant["user"]], frame.path(grant), grant["direction"]
    if reports.is_exact(frame, grant):
        return float(error_rate(frame, grant, reports.grant_sinrs(frame, grant, share)))
    report, blocks = reports.reported(frame, path, direction), list(frame.blocks_of(grant))
    band = frame.width, 12 * frame.carrier["subcarrier_spacing_hz"]
    if len(report) == 1:
        if reports.is_cqi(path, direction):
            elements = frame.carrier.get("data_elements_per_block", 144)
            cqi = path["downlink_cqi"][0]
            report = report * _mean_behind_cqi(frame.table, cqi, frame.width, elements, band[1])
        sinrs = report * _gains(*band)[:, blocks]
    else:
        age_s = user.get("report_age_s", 0) + (grant["slot"] + 0.5) * frame.slot_s
        trust = special.j0(2 * np.pi * user["doppler_hz"] * age_s) ** 2
        steady = np.sqrt(trust * reports.by_block(frame, report, blocks))
        scattered = np.sqrt((1 - trust) * report.mean()) * _channels(*band)[:, blocks]
        sinrs = np.abs(steady + scattered) ** 2
    return float(np.mean(error_rate(frame, grant, sinrs * reports.gain(frame, grant, share))))


def rayleigh_error_rate(table, mcs, bits, mean_sinr, blocks, elements, block_hz):
    """On so many adjacent blocks of a link that has a wideband report."""
    sinrs = mean_sinr * _gains(275, block_hz)[: DRAWS // 2, :blocks]
    return np.mean(nr.error_rate(table, mcs, bits, sinrs, elements=elements))
