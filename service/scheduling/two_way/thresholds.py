"""The SNRs that a modem's grants need in one frame, in arrays for the kernels."""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from service.model.modem import Modem, eesm_betas, error_curves, grant_formats
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel
from service.scheduling.two_way.frame import Fading
from service.scheduling.two_way.transmission import Transmission


class Thresholds(NamedTuple):
    """The modem's Formats: of the grants without a short last column, then of any with it."""

    block_bits: Floats  # (1 or 2, MCSs, columns + 1)
    snr: Floats
    deviation: Floats  # Of the error curve, in the SNR's logarithm.
    eesm_beta: Floats
    cycles: float
    last_share: float  # The last column's blocks over another's.
    margin: Floats  # (links,): the factor on the formats' SNRs
    extra_score: Floats  # (links,): so many deviations above them, for a lower error rate
    log_narrow: Floats  # As in the costs.


@inline_kernel
def column_share(thresholds: Thresholds, sent: Transmission, n: int) -> float:
    return thresholds.last_share if n == len(sent.relay) - 1 else 1.0


def new_thresholds(
    modem: Modem, columns: int, margin: Floats, target_score: Floats, fading: Fading | None
) -> Thresholds:
    users = len(margin) // 2
    return Thresholds(
        *_tables(modem, columns),
        eesm_betas(modem.mcs_table),
        float(modem.cycles_per_frame),
        1 - modem.missing_blocks / modem.blocks_per_column,
        margin,
        target_score + NormalDist().inv_cdf(modem.target_bler),
        fading.log_narrow if fading else np.zeros((users, 1)),
    )


@functools.lru_cache(maxsize=32)
def _tables(modem: Modem, columns: int) -> tuple[Floats, Floats, Floats]:
    kinds, mcs = [], np.arange(len(modem.schemes))[:, None]
    for with_last in (False, True) if modem.missing_blocks else (False,):
        block_bits, snr, *_ = grant_formats(modem, columns, with_last=with_last)
        blocks = modem.blocks_per_column * np.arange(columns + 1) - with_last * modem.missing_blocks
        elements = np.maximum(blocks, 1) * modem.data_elements_per_block
        kinds.append((block_bits, snr, error_curves(modem.mcs_table, mcs, block_bits, elements)[1]))
    block_bits, snr, deviation = map(np.stack, zip(*kinds, strict=True))
    return block_bits, snr, deviation
