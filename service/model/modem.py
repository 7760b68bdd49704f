"""An NR modem: transport block sizes, the effective SNR of a grant, and block errors.

A column of the channel matrices is one resource block or a group of them. A relay cycle is two
slots, and a grant sends one transport block in each cycle.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from service.model.nr_tables import MCS_TABLES, SMALL_BLOCK_BITS, Mcs
from service.numerics.arrays import Floats, Ints

SUBCARRIERS_PER_BLOCK = 12
MOST_DATA_ELEMENTS = 156
CRC_BITS = 16
# Standard deviations above the median SNR at which the tables' two error rates are met.
_SCORE_10_PERCENT, _SCORE_1_PERCENT = NormalDist().inv_cdf(0.9), NormalDist().inv_cdf(0.99)


class Formats(NamedTuple):
    """The grants that a modem can send, by MCS and number of columns."""

    block_bits: Floats  # (MCSs, columns + 1)
    snr: Floats  # (MCSs, columns + 1): the effective SNR that meets the target error rate
    eesm_beta: Floats  # (MCSs,)
    cycles: float  # In one frame.


@dataclass(frozen=True)
class Modem:
    mcs_table: int
    data_elements_per_block: int
    blocks_per_column: int
    cycles_per_frame: int
    target_bler: float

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


@functools.lru_cache(maxsize=4)
def grant_formats(modem: Modem, columns: int) -> Formats:
    blocks = modem.blocks_per_column * np.arange(1.0, columns + 1)
    block_bits, snr = np.zeros((2, len(modem.schemes), columns + 1))
    score = -NormalDist().inv_cdf(modem.target_bler)
    for index, mcs in enumerate(modem.schemes):
        block_bits[index, 1:] = transport_block_bits(mcs, blocks, modem.data_elements_per_block)
        median_db, deviation_db = _error_curve(
            mcs.snr_db_100_bits, mcs.snr_db_2000_bits, block_bits[index]
        )
        snr[index] = 10 ** ((median_db + score * deviation_db) / 10)
    return Formats(block_bits, snr, _figures(modem.mcs_table)[0], float(modem.cycles_per_frame))


def grant_error_rates(
    modem: Modem,
    mcs: Ints,
    block_bits: ArrayLike,
    snr: Floats,
    columns: NDArray[np.intp],
    margin: Floats,
) -> list[float]:
    """Each grant's block error rate, on a receiver that needs `margin` times the tables' SNR.

    `snr` holds the grants' columns end to end. They count by their effective SNR (EESM): the flat
    one that would lose as many blocks.
    """
    beta, points_db = _figures(modem.mcs_table)
    beta, first = beta[mcs], np.cumsum(columns) - columns
    least = np.minimum.reduceat(snr, first)  # Taken out of the exponent, which could underflow.
    terms = np.exp((least.repeat(columns) - snr) / beta.repeat(columns))
    effective = least - beta * np.log(np.add.reduceat(terms, first) / columns)
    median_db, deviation_db = _error_curve(points_db[0][:, mcs], points_db[1][:, mcs], block_bits)
    scores = (10 * np.log10(effective / margin) - median_db) / (deviation_db * math.sqrt(2))
    return [0.5 * math.erfc(score) for score in scores.tolist()]


@functools.cache
def _figures(table: int) -> tuple[Floats, Floats]:
    """Each MCS's β, and its points in dB: (short and long blocks, error rates, MCSs)."""
    points_db = [(mcs.snr_db_100_bits, mcs.snr_db_2000_bits) for mcs in MCS_TABLES[table]]
    return np.array([mcs.eesm_beta for mcs in MCS_TABLES[table]]), np.moveaxis(
        np.array(points_db), 0, -1
    )


def _error_curve(
    short_points_db: Iterable[Any], long_points_db: Iterable[Any], block_bits: ArrayLike
) -> tuple[Floats, Floats]:
    """The median and deviation, in dB, of the Gaussian tail through the table's two points.

    Those points move in step with 1 / sqrt(bits), between 40 and 2,000 bits.
    """
    bits = np.minimum(np.maximum(np.add(block_bits, CRC_BITS), 40), 2000)
    shortness = (bits**-0.5 - 2000**-0.5) / (100**-0.5 - 2000**-0.5)
    at_10_percent_db, at_1_percent_db = (
        long_db + shortness * (short_db - long_db)
        for short_db, long_db in zip(short_points_db, long_points_db, strict=True)
    )
    deviation_db = (at_1_percent_db - at_10_percent_db) / (_SCORE_1_PERCENT - _SCORE_10_PERCENT)
    return at_10_percent_db - _SCORE_10_PERCENT * deviation_db, deviation_db
