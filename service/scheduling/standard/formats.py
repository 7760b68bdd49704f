"""The transport formats of a carrier, and the mean SINR that each needs on a link that fades."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from service.model.ageing import TOWN_COHERENCE_HZ, Diversity, common_fading, contiguous_diversity
from service.model.modem import error_curves, transport_block_bits
from service.model.nr_tables import MCS_TABLES
from service.model.outage import Curve, Margins, fading_margins, flat_error_rate, needed_snr
from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.cell import (
    FORMAT,
    FULL_SLOT,
    LEAST_SINR,
    MOST_LAYERS,
    SAFEST,
    Carrier,
    Formats,
    Report,
)
from service.scheduling.standard.records import Records

# TS 38.214, 5.2.2.1: the MCS that has the scheme of each CQI from 2 on. That of CQI 1 is below all.
CQI_MCS = {1: (0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28), 2: tuple(range(1, 28, 2))}
CQI_BLER = 0.1
# Margins are tabulated for these shares of the gain that a report does not foretell, and for grants
# that grow by this factor. Both round to the safe side, by under 0.5 dB.
SCATTERED_SHARES = (0.0, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.7, 1.0)
WIDEBAND_SCATTERED_SHARES = (0.0, 0.04, 0.1, 0.25, 0.55, 1.0)  # Only the band's mean can drift.
SIZE_STEP = 1.1
RAYLEIGH_LOG_MARGIN = -math.log(-math.log(0.9))
MARGIN_CUSHION = 1.01  # For the small differences between the formats that share one entry.
# A fading class is a kind of report, with one of those shares.
CLASS_REPORTS, CLASS_SCATTERED = (
    np.array(column)
    for column in zip(
        *((Report.SUBBANDS.value, share) for share in SCATTERED_SHARES),
        *((Report.WIDEBAND_SINR.value, share) for share in WIDEBAND_SCATTERED_SHARES),
        *((Report.WIDEBAND_CQI.value, share) for share in WIDEBAND_SCATTERED_SHARES),
        strict=True,
    )
)


class Coding(NamedTuple):
    """What decides the formats and their thresholds."""

    blocks: int
    spacing_hz: float
    mcs_table: int
    target_bler: float
    data_elements: tuple[int, int]  # By kind of slot.


class Tables(NamedTuple):
    formats: Formats
    is_tabulated: Bools  # (fading classes, layers)
    cqi_sinr_db: list[list[float]]  # By layers and CQI: the least at which a user reports it.
    block_bits: Floats  # (kinds of slot, layers, MCSs, blocks + 1)


@inline_kernel
def fading_class(report: int, trust: float) -> int:
    for fading in range(len(CLASS_REPORTS)):
        if CLASS_REPORTS[fading] == report and CLASS_SCATTERED[fading] >= 1 - trust - 1e-9:
            return fading
    return len(CLASS_REPORTS) - 1


@inline_kernel
def class_credit(fading: int, scattered_share: float) -> float:
    """On the SINR of a subband whose own share differs from its class's: a weak one's is larger.
    A gain's 10th percentile is about its mean times `exp(-2.25 √share)`, exactly so at 1."""
    return math.exp(RAYLEIGH_LOG_MARGIN * (CLASS_SCATTERED[fading] ** 0.5 - scattered_share**0.5))


@hot_kernel
def error_rate(carrier: Carrier, curve: Curve, fading: int, blocks: int, mean_sinr: float) -> float:
    return flat_error_rate(curve, mean_sinr, *_fading_of(fading, blocks, carrier.block_hz))


@functools.lru_cache(maxsize=16)
def tables_of(coding: Coding) -> Tables:
    schemes, blocks = MCS_TABLES[coding.mcs_table], np.arange(1.0, coding.blocks + 1)
    table: Any = np.zeros((2, MOST_LAYERS, len(schemes), coding.blocks + 1), FORMAT)
    table["median_snr"][..., 0] = math.inf
    layered = np.arange(1, MOST_LAYERS + 1)[:, None, None] * blocks
    for sizes, elements in zip(table[..., 1:], coding.data_elements, strict=True):
        bits = np.hstack([transport_block_bits(mcs, layered, elements) for mcs in schemes])
        indices = np.arange(len(schemes))[:, None]
        curves = error_curves(coding.mcs_table, indices, bits, layered * elements)
        sizes["block_bits"], sizes["median_snr"], sizes["deviation"] = bits, *curves
    steps = np.floor(np.log(np.append(1, blocks)) / math.log(SIZE_STEP))
    steps[-1] += coding.blocks > 1  # The whole carrier is common enough for a class of its own.
    table["size_class"] = size_class = np.unique(steps, return_inverse=True)[1]

    classes = len(CLASS_REPORTS), MOST_LAYERS
    margin = np.zeros((*classes, 2, len(schemes), size_class[-1] + 1, 1 + SAFEST))
    formats = Formats(table, margin, np.ones((*classes, len(schemes))))
    cqi_sinr_db = _cqi_sinrs_db(coding.mcs_table, table)
    return Tables(formats, np.zeros(classes, np.bool_), cqi_sinr_db, table["block_bits"].copy())


def tabulate(tables: Tables, carrier: Records[Carrier], is_wanted: Bools) -> None:
    """The margins of these classes and layers. Each takes some milliseconds when first met."""
    for fading, layer in np.argwhere(is_wanted & ~tables.is_tabulated).tolist():
        if CLASS_REPORTS[fading] == Report.WIDEBAND_CQI:
            _credit_cqi(carrier, tables.formats, fading_margins(CQI_BLER), fading, layer)
        for safety, bler in enumerate(carrier[0].bler.tolist()):
            _tabulate(carrier, tables.formats, fading_margins(bler), fading, layer, safety)
        tables.is_tabulated[fading, layer] = True


def _cqi_sinrs_db(mcs_table: int, table: Any) -> list[list[float]]:
    """For a grant across the whole carrier."""
    mcs, schemes = list(CQI_MCS[mcs_table]), MCS_TABLES[mcs_table]
    widest = table[FULL_SLOT, ..., -1][:, mcs]
    sinr = widest["median_snr"] * np.exp(fading_margins(CQI_BLER).score * widest["deviation"])
    nominal = 10 ** (np.array([schemes[index].snr_db_2000_bits[0] for index in mcs]) / 10)
    sinr = np.where(sinr < math.inf, sinr * (1 + 1e-9), nominal)
    return [
        [-math.inf, 10 * math.log10(LEAST_SINR), *row] for row in (10 * np.log10(sinr)).tolist()
    ]


@hot_kernel
def _tabulate(
    carriers: Records[Carrier],
    formats: Formats,
    margins: Margins,
    fading: int,
    layer: int,
    safety: int,
) -> None:
    """Each size class by its narrowest grant, on the hardest of its curves."""
    carrier = carriers[0]
    for kind in range(2):
        for mcs in range(carrier.mcs_count):
            median_snr, deviation = 0.0, 0.0
            for blocks in range(carrier.blocks, 0, -1):
                own = formats.table[kind, layer, mcs, blocks]
                if own.median_snr < math.inf:
                    median_snr = max(median_snr, own.median_snr)
                    deviation = max(deviation, own.deviation)
                if blocks > 1 and formats.table[0, 0, 0, blocks - 1].size_class == own.size_class:
                    continue
                margin, curve = 1.0, Curve(median_snr, deviation, carrier.eesm_beta[mcs])
                if median_snr > 0:
                    margin = _margin(carrier, margins, carrier.bler[safety], curve, fading, blocks)
                margin /= formats.cqi_credit[fading, layer, mcs]
                formats.margin[fading, layer, kind, mcs, own.size_class, safety] = margin
                median_snr, deviation = 0.0, 0.0


@hot_kernel
def _credit_cqi(
    carriers: Records[Carrier], formats: Formats, margins: Margins, fading: int, layer: int
) -> None:
    """A CQI has the band's selectivity in it already, so that must not be charged a second time."""
    carrier, fresh = carriers[0], fading_class(Report.WIDEBAND_CQI.value, 1.0)
    for mcs in range(carrier.mcs_count):
        widest = formats.table[FULL_SLOT, layer, mcs, carrier.blocks]
        if widest.median_snr < math.inf:
            curve = Curve(widest.median_snr, widest.deviation, carrier.eesm_beta[mcs])
            margin = _margin(carrier, margins, CQI_BLER, curve, fresh, carrier.blocks)
            credit = margin / math.exp(margins.score * curve.deviation)
            formats.cqi_credit[fading, layer, mcs] = credit


@hot_kernel
def _margin(
    carrier: Carrier, margins: Margins, bler: float, curve: Curve, fading: int, blocks: int
) -> float:
    """The model's table may fall a little short, and a grant must never state more than `bler`."""
    snr, step = needed_snr(margins, curve, *_fading_of(fading, blocks, carrier.block_hz)), 0.004
    while error_rate(carrier, curve, fading, blocks, snr) > bler and step < 100:
        snr, step = snr * (1 + step), 1.5 * step
    return MARGIN_CUSHION * snr / curve.median_snr


@inline_kernel
def _fading_of(fading: int, blocks: int, block_hz: float) -> tuple[float, Diversity]:
    """The steady share of a block's SINR, and how far a grant's blocks fade apart."""
    trust, is_wideband = 1 - CLASS_SCATTERED[fading], CLASS_REPORTS[fading] != Report.SUBBANDS.value
    common = common_fading(trust, is_wideband)
    diversity = contiguous_diversity(blocks, block_hz, TOWN_COHERENCE_HZ, common)
    return 0.0 if is_wideband else trust, diversity
