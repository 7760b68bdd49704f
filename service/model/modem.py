"""An NR modem: transport block sizes, the effective SNR of a grant, and block errors.

A column of the channel matrices is one resource block or a group of them. A relay cycle is two
slots, and a grant sends one transport block in each cycle.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from service.model.nr_tables import MCS_TABLES, SMALL_BLOCK_BITS, Mcs
from service.numerics.arrays import Floats, Ints

SUBCARRIERS_PER_BLOCK = 12
MOST_DATA_ELEMENTS = 156
HIGHEST_CODE_RATE = 0.95  # TS 38.214, 5.1.3: a handset may skip a block above it.
# Standard deviations above the median SNR at which the tables' two error rates are met.
_SCORE_10_PERCENT, _SCORE_1_PERCENT = NormalDist().inv_cdf(0.9), NormalDist().inv_cdf(0.99)


class Formats(NamedTuple):
    """By MCS and number of columns. One that cannot be sent has no bits and an infinite SNR."""

    block_bits: Floats  # (MCSs, columns + 1)
    snr: Floats  # (MCSs, columns + 1): the effective SNR that meets the target error rate
    eesm_beta: Floats  # (MCSs,)
    cycles: float  # In one frame.


class ErrorCurves(NamedTuple):
    """Gaussian tails in the logarithm of the effective SNR."""

    median_snr: Floats  # Where half of the blocks are lost. Infinite above the highest code rate.
    deviation: Floats  # In its natural logarithm.

    def needed_snr(self, target_bler: float) -> Floats:
        return self.median_snr * np.exp(-NormalDist().inv_cdf(target_bler) * self.deviation)


@dataclass(frozen=True)
class Modem:
    mcs_table: int
    data_elements_per_block: int
    blocks_per_column: int
    cycles_per_frame: int
    target_bler: float
    missing_blocks: int = 0  # From the last column, where that is a short group.

    def column_blocks(self, columns: int) -> Floats:
        blocks = np.full(columns, float(self.blocks_per_column))
        blocks[-1] -= self.missing_blocks
        return blocks

    @property
    def schemes(self) -> tuple[Mcs, ...]:
        return MCS_TABLES[self.mcs_table]

    @property
    def symbols_per_column(self) -> int:
        """The data symbols of one column and direction in a frame."""
        elements = min(self.data_elements_per_block, MOST_DATA_ELEMENTS)
        return elements * self.blocks_per_column * self.cycles_per_frame


def cycle_s(subcarrier_spacing_hz: float) -> float:
    return 2 * 1e-3 * 15e3 / subcarrier_spacing_hz


def transport_block_bits(mcs: Mcs, blocks: ArrayLike, data_elements_per_block: int) -> Floats:
    """TS 38.214, 5.1.3.2, for one layer and each number of resource blocks from 1 up."""
    elements = min(data_elements_per_block, MOST_DATA_ELEMENTS) * np.asarray(blocks, np.float64)
    information = elements * mcs.modulation_order * mcs.code_rate_x1024 / 1024

    step = 2 ** np.maximum(3, np.floor(np.log2(information)) - 6)
    rounded = np.minimum(step * np.floor(information / step), SMALL_BLOCK_BITS[-1])
    small = np.take(SMALL_BLOCK_BITS, np.searchsorted(SMALL_BLOCK_BITS, rounded))

    payload = np.maximum(information, SMALL_BLOCK_BITS[-1]) - 24
    step = 2 ** (np.floor(np.log2(payload)) - 5)
    rounded = np.maximum(3840, step * np.floor(payload / step + 0.5))
    if mcs.code_rate_x1024 <= 256:
        code_blocks = np.ceil((rounded + 24) / 3816)
    else:
        code_blocks = np.where(rounded > 8424, np.ceil((rounded + 24) / 8424), 1)
    large = 8 * code_blocks * np.ceil((rounded + 24) / (8 * code_blocks)) - 24
    return np.asarray(np.where(information <= SMALL_BLOCK_BITS[-1], small, large))


def error_curves(
    table: int, mcs: ArrayLike, block_bits: ArrayLike, elements: ArrayLike
) -> ErrorCurves:
    """Of transport blocks on so many resource elements in all. The arguments broadcast.

    The tables hold for a code block of exactly the MCS's rate. CRCs and rounded sizes make the real
    rate another, so the SNRs are read between those of the modulation's neighbouring rates. They
    also move in step with 1 / sqrt(bits), between 40 and 2,000 bits.
    """
    order, nominal_rate, _ = _figures(table)[:, np.asarray(mcs)]
    bits = _bits_with_crcs(np.asarray(block_bits, np.float64), nominal_rate)
    rate = bits / (order * np.asarray(elements))
    places, *points_db = _points_by_rate()
    place = _rate_place(order, np.clip(rate, 1e-3, 1.0))
    short_10, short_1, long_10, long_1 = (np.interp(place, places, db) for db in points_db)
    shortness = (np.clip(bits, 40, 2000) ** -0.5 - 2000**-0.5) / (100**-0.5 - 2000**-0.5)
    at_10_percent_db = long_10 + shortness * (short_10 - long_10)
    at_1_percent_db = long_1 + shortness * (short_1 - long_1)
    deviation_db = (at_1_percent_db - at_10_percent_db) / (_SCORE_1_PERCENT - _SCORE_10_PERCENT)
    median = 10 ** ((at_10_percent_db - _SCORE_10_PERCENT * deviation_db) / 10)
    return ErrorCurves(
        np.where(rate > HIGHEST_CODE_RATE, math.inf, median), deviation_db * (math.log(10) / 10)
    )


def eesm_betas(table: int) -> Floats:
    return np.asarray(_figures(table)[2])


@functools.lru_cache(maxsize=8)
def grant_formats(modem: Modem, columns: int, *, with_last: bool = False) -> Formats:
    """Of the grants that hold the carrier's last column, or of those that do not."""
    blocks, table = modem.blocks_per_column * np.arange(1.0, columns + 1), modem.mcs_table
    blocks -= with_last * modem.missing_blocks
    block_bits, snr = np.zeros((2, len(modem.schemes), columns + 1))
    for index, mcs in enumerate(modem.schemes):
        bits = transport_block_bits(mcs, blocks, modem.data_elements_per_block)
        curves = error_curves(table, index, bits, blocks * modem.data_elements_per_block)
        snr[index, 1:] = curves.needed_snr(modem.target_bler)
        block_bits[index, 1:] = bits * (curves.median_snr < math.inf)
    return Formats(block_bits, snr, eesm_betas(table), float(modem.cycles_per_frame))


def grant_error_rates(
    modem: Modem,
    mcs: Ints,
    block_bits: ArrayLike,
    snr: Floats,
    columns: NDArray[np.intp],
    margin: Floats,
    blocks: Floats | None = None,
) -> list[float]:
    """Each grant's block error rate, on a receiver that needs `margin` times the tables' SNR.

    `snr` holds the grants' columns end to end. They count by their effective SNR (EESM): the flat
    one that would lose as many blocks. `blocks` are those columns' sizes, should one be short.
    """
    blocks = np.full(len(snr), float(modem.blocks_per_column)) if blocks is None else blocks
    beta, first = eesm_betas(modem.mcs_table)[mcs], np.cumsum(columns) - columns
    least = np.minimum.reduceat(snr, first)  # Taken out of the exponent, which could underflow.
    terms = np.exp((least.repeat(columns) - snr) / beta.repeat(columns))
    grant_blocks = np.add.reduceat(blocks, first)
    effective = least - beta * np.log(np.add.reduceat(terms * blocks, first) / grant_blocks)
    elements = grant_blocks * modem.data_elements_per_block
    median, deviation = error_curves(modem.mcs_table, mcs, block_bits, elements)
    scores = (np.log(effective / margin) - np.log(median)) / (deviation * math.sqrt(2))
    return [0.5 * math.erfc(score) for score in scores.tolist()]


def _bits_with_crcs(block_bits: Floats, nominal_rate: Floats) -> Floats:
    """TS 38.212, 7.2.1 and 5.2.2: the transport block's CRC, and one on each of its code blocks."""
    bits = block_bits + np.where(block_bits > SMALL_BLOCK_BITS[-1], 24, 16)
    longest = np.where(nominal_rate <= 0.25, 3840, 8448)
    return np.asarray(bits + (bits > longest) * 24 * np.ceil(bits / (longest - 24)))


@functools.cache
def _figures(table: int) -> Floats:
    """Rows of each MCS's modulation order, code rate and β."""
    schemes = MCS_TABLES[table]
    return np.array(
        [(m.modulation_order, m.code_rate_x1024 / 1024, m.eesm_beta) for m in schemes]
    ).T


def _rate_place(order: ArrayLike, rate: ArrayLike) -> Floats:
    """Shannon's SNR in dB, in which the tables are nearly straight; each modulation far apart."""
    return np.asarray(
        np.multiply(order, 100) + 10 * np.log10(np.exp2(np.multiply(order, rate)) - 1)
    )


@functools.cache
def _points_by_rate() -> Floats:
    """Rows of `_rate_place` and the four SNRs. Each modulation goes on to the rates 0.001 and 1."""
    schemes, points = sorted({mcs for table in MCS_TABLES.values() for mcs in table}), []
    for order, group in itertools.groupby(schemes, lambda mcs: mcs.modulation_order):
        known = np.array(
            [
                (
                    _rate_place(order, m.code_rate_x1024 / 1024),
                    *m.snr_db_100_bits,
                    *m.snr_db_2000_bits,
                )
                for m in group
            ]
        )
        lowest, highest = _rate_place(order, [1e-3, 1.0])
        last_step = known[-1] - known[-2]
        rise = (highest - known[-1, 0]) * np.array([1, *[last_step[3] / last_step[0]] * 4])
        points += [known[0] + lowest - known[0, 0], *known, known[-1] + rise]
    return np.ascontiguousarray(np.transpose(points))
