"""The transport formats of a carrier, and the mean SINR that each needs on a link that fades."""

import functools
import math
from typing import NamedTuple

import numpy as np

from service.model.ageing import TOWN_COHERENCE_HZ, Diversity, common_fading, contiguous_diversity
from service.model.modem import (
    SUBCARRIERS_PER_BLOCK,
    ErrorCurves,
    eesm_betas,
    error_curves,
    transport_block_bits,
)
from service.model.nr_tables import MCS_TABLES
from service.model.outage import Curve, Margins, fading_margins, flat_error_rate, needed_snr
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import FULL_SLOT, Coding, Report

# TS 38.214, 5.2.2.1: the MCS that has the scheme of each CQI from 2 on. That of CQI 1 is below all.
CQI_MCS = {1: (0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28), 2: tuple(range(1, 28, 2))}
CQI_BLER, LOWEST_CQI_SINR = 0.1, 10**-0.8
# A fading class is a kind of report, with the share of the channel that it no longer foretells.
CLASS_REPORTS, CLASS_SCATTERED = (
    np.array(column)
    for column in zip(
        *((Report.SUBBANDS.value, share) for share in tuning.SCATTERED_SHARES),
        *((Report.WIDEBAND_SINR.value, share) for share in tuning.WIDEBAND_SCATTERED_SHARES),
        *((Report.WIDEBAND_CQI.value, share) for share in tuning.WIDEBAND_SCATTERED_SHARES),
        strict=True,
    )
)
SAFETY_LEVELS = 1 + len(tuning.SAFER_BLERS)  # Level 0 is the target.


class Formats(NamedTuple):
    block_bits: Floats  # (kinds of slot, MCSs, blocks + 1)
    median_snr: Floats  # likewise; infinite where the code rate is too high
    deviation: Floats  # likewise
    eesm_beta: Floats  # (MCSs,)
    size_class: Ints  # (blocks + 1,)
    margin: Floats  # (fading classes, safety levels, kinds, MCSs, size classes): over the median
    cqi_credit: Floats  # (fading classes, MCSs): the band's mean SINR over the reported one
    bler: Floats  # (safety levels,)
    block_hz: float


@inline_kernel
def needed_sinr(
    formats: Formats, fading: int, safety: int, kind: int, mcs: int, blocks: int
) -> float:
    margin = formats.margin[fading, safety, kind, mcs, formats.size_class[blocks]]
    return float(formats.median_snr[kind, mcs, blocks] * margin)


@inline_kernel
def fading_class(report: int, trust: float) -> int:
    for fading in range(len(CLASS_REPORTS)):
        if CLASS_REPORTS[fading] == report and CLASS_SCATTERED[fading] >= 1 - trust - 1e-9:
            return fading
    return len(CLASS_REPORTS) - 1


@hot_kernel
def error_rate(
    formats: Formats, fading: int, kind: int, mcs: int, blocks: int, sinr: float
) -> float:
    curve, sinr = _curve(formats, kind, mcs, blocks), sinr * formats.cqi_credit[fading, mcs]
    return flat_error_rate(curve, sinr, *_fading_of(fading, blocks, formats.block_hz))


@functools.lru_cache(maxsize=16)
def cqi_sinrs(coding: Coding) -> Floats:
    """By CQI: the least SINR at which a user reports it, for a grant across the whole carrier."""
    mcs, formats = np.array(CQI_MCS[coding.mcs_table]), _formats(coding)[0]
    curves = ErrorCurves(*(a[FULL_SLOT, mcs, -1] for a in (formats.median_snr, formats.deviation)))
    nominal = 10 ** (
        np.array([MCS_TABLES[coding.mcs_table][m].snr_db_2000_bits[0] for m in mcs]) / 10
    )
    sinr = np.where(curves.median_snr < math.inf, curves.needed_snr(CQI_BLER) * (1 + 1e-9), nominal)
    return np.array([0.0, LOWEST_CQI_SINR, *sinr])


def formats_for(coding: Coding, fading_classes: Ints) -> Formats:
    """With the margins of these classes. Each takes some milliseconds when it is first met."""
    formats, is_tabulated = _formats(coding)
    if not is_tabulated[fading_classes].all():
        for fading in np.unique(fading_classes[~is_tabulated[fading_classes]]).tolist():
            if CLASS_REPORTS[fading] == Report.WIDEBAND_CQI:
                _credit_cqi(formats, fading_margins(CQI_BLER), fading)
            for safety, bler in enumerate(formats.bler.tolist()):
                _tabulate(formats, fading_margins(bler), fading, safety)
            is_tabulated[fading] = True
    return formats


@functools.lru_cache(maxsize=16)
def _formats(coding: Coding) -> tuple[Formats, Bools]:
    schemes, blocks = MCS_TABLES[coding.mcs_table], np.arange(1.0, coding.blocks + 1)
    block_bits, median_snr, deviation = np.zeros((3, 2, len(schemes), coding.blocks + 1))
    median_snr[:, :, 0] = math.inf
    for kind, elements in enumerate(coding.data_elements):
        bits = np.array([transport_block_bits(mcs, blocks, elements) for mcs in schemes])
        indices = np.arange(len(schemes))[:, None]
        curves = error_curves(coding.mcs_table, indices, bits, blocks * elements)
        block_bits[kind, :, 1:], median_snr[kind, :, 1:], deviation[kind, :, 1:] = bits, *curves
    steps = np.floor(np.log(np.append(1, blocks)) / math.log(tuning.SIZE_STEP))
    steps[-1] += coding.blocks > 1  # The whole carrier is common enough for a class of its own.
    size_class = np.unique(steps, return_inverse=True)[1].astype(np.int32)
    classes = len(CLASS_REPORTS)
    formats = Formats(
        block_bits,
        median_snr,
        deviation,
        eesm_betas(coding.mcs_table).copy(),
        size_class,
        np.ones((classes, SAFETY_LEVELS, 2, len(schemes), size_class[-1] + 1)),
        np.ones((classes, len(schemes))),
        np.minimum([coding.target_bler, *tuning.SAFER_BLERS], coding.target_bler),
        SUBCARRIERS_PER_BLOCK * coding.spacing_hz,
    )
    return formats, np.zeros(classes, np.bool_)


@hot_kernel
def _tabulate(formats: Formats, margins: Margins, fading: int, safety: int) -> None:
    for kind in range(2):
        for mcs in range(len(formats.eesm_beta)):
            start, row = 1, formats.margin[fading, safety, kind, mcs]
            for size in range(len(row)):
                curve, stop = _hardest_curve(formats, kind, mcs, start)
                if curve.median_snr > 0:
                    steady_share, diversity = _fading_of(fading, start, formats.block_hz)
                    margin = _margin(margins, formats.bler[safety], curve, steady_share, diversity)
                    row[size] = margin / formats.cqi_credit[fading, mcs]
                start = stop


@inline_kernel
def _hardest_curve(formats: Formats, kind: int, mcs: int, start: int) -> tuple[Curve, int]:
    """Of the size class that begins at `start` blocks, and where the next class begins."""
    stop, median_snr, deviation = start, 0.0, 0.0
    while stop < len(formats.size_class) and formats.size_class[stop] == formats.size_class[start]:
        if formats.median_snr[kind, mcs, stop] < math.inf:
            median_snr = max(median_snr, formats.median_snr[kind, mcs, stop])
            deviation = max(deviation, formats.deviation[kind, mcs, stop])
        stop += 1
    return Curve(median_snr, deviation, formats.eesm_beta[mcs]), stop


@hot_kernel
def _credit_cqi(formats: Formats, margins: Margins, fading: int) -> None:
    """A CQI has the band's selectivity in it already, so that must not be charged a second time."""
    blocks, fresh = len(formats.size_class) - 1, fading_class(Report.WIDEBAND_CQI.value, 1.0)
    for mcs in range(len(formats.eesm_beta)):
        curve = _curve(formats, FULL_SLOT, mcs, blocks)
        if curve.median_snr < math.inf:
            margin = _margin(margins, CQI_BLER, curve, *_fading_of(fresh, blocks, formats.block_hz))
            formats.cqi_credit[fading, mcs] = margin / math.exp(margins.score * curve.deviation)


@hot_kernel
def _margin(
    margins: Margins, bler: float, curve: Curve, steady_share: float, diversity: Diversity
) -> float:
    """The model's table may fall a little short, and a grant must never state more than `bler`."""
    snr, step = needed_snr(margins, curve, steady_share, diversity), 0.004
    while flat_error_rate(curve, snr, steady_share, diversity) > bler and step < 100:
        snr, step = snr * (1 + step), 1.5 * step
    return tuning.MARGIN_CUSHION * snr / curve.median_snr


@inline_kernel
def _curve(formats: Formats, kind: int, mcs: int, blocks: int) -> Curve:
    median_snr = formats.median_snr[kind, mcs, blocks]
    return Curve(median_snr, formats.deviation[kind, mcs, blocks], formats.eesm_beta[mcs])


@inline_kernel
def _fading_of(fading: int, blocks: int, block_hz: float) -> tuple[float, Diversity]:
    """The steady share of a block's SINR, and how far a grant's blocks fade apart."""
    trust, is_wideband = 1 - CLASS_SCATTERED[fading], CLASS_REPORTS[fading] != Report.SUBBANDS.value
    common = common_fading(trust, is_wideband)
    diversity = contiguous_diversity(blocks, block_hz, TOWN_COHERENCE_HZ, common)
    return 0.0 if is_wideband else trust, diversity
