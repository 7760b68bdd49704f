"""What a MAC scheduler hears of channels and queues: old, and in coarse steps."""

import functools
import math
from dataclasses import replace

import numpy as np

from service.lab.emulator.queues import Backlog, PacketQueues, report
from service.lab.emulator.slotted.reports import BUFFER_RATIO, LEAST_BUFFER_BITS
from service.lab.emulator.standard.cell import StandardCell
from service.model.modem import Modem, grant_formats
from service.numerics.arrays import Floats, Ints

# TS 38.214, 5.2.2.1: by table, the MCS that sends as each CQI from 2 to 15 does.
MCS_OF_CQI = {1: [0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28], 2: list(range(1, 28, 2))}
LOWEST_CQI_SHARE = 78 / 120  # CQI 1's code rate over that of MCS 0, and so about its SINR.
CQI_BLER = 0.1
SOUNDING_STEP_DB = 1.0
BUFFER_REPORT_AGE_S = 0.0025


@functools.cache
def cqi_scale(modem: Modem, blocks: int) -> tuple[Floats, Floats]:
    """For each CQI from 1: the effective SINR at which it is reported, and EESM's β."""
    formats = grant_formats(replace(modem, target_bler=CQI_BLER), blocks)
    mcs = [0, *MCS_OF_CQI[modem.mcs_table]]
    sinr = formats.snr[mcs, blocks]
    sinr[0] *= LOWEST_CQI_SHARE
    return sinr, formats.eesm_beta[mcs]


def channel_reports(cell: StandardCell, fading: Floats) -> tuple[Ints, Floats]:
    """The wideband CQI and the uplink's mean SINR in dB, by user and path."""
    needed, betas = cqi_scale(cell.modems["D"], cell.carrier.resource_blocks)
    sinr = (cell.mean_sinr[0, ..., None] * fading)[cell.is_known].astype(np.float32)
    # The effective SINR reaches a threshold where the mean of these terms is at most 1.
    exponents = (needed.astype(np.float32)[:, None, None] - sinr) / betas.astype(np.float32)[
        :, None, None
    ]
    is_met = np.exp(exponents.clip(-50, 50)).mean(axis=2) <= 1
    cqi = np.zeros(cell.is_known.shape, np.int32)
    cqi[cell.is_known] = (is_met * np.arange(1, len(needed) + 1)[:, None]).max(axis=0)
    uplink_db = 10 * np.log10(cell.mean_sinr[1] * fading.mean(axis=2))
    return cqi, SOUNDING_STEP_DB * np.round(uplink_db / SOUNDING_STEP_DB)


def buffer_reports(queues: PacketQueues, time_s: float) -> Backlog:
    """The base station sees its own packets, but of a user's queue only one lump, rounded up."""
    now, then = report(queues, time_s), report(queues, time_s - BUFFER_REPORT_AGE_S)
    waiting_bits, oldest_s, counts = now.waiting_bits, now.oldest_s, np.diff(now.first)
    ratio = np.maximum(then.waiting_bits[1::2] / LEAST_BUFFER_BITS, 1)
    level_bits = LEAST_BUFFER_BITS * BUFFER_RATIO ** np.ceil(np.log(ratio) / math.log(BUFFER_RATIO))
    is_reported = then.waiting_bits[1::2] > 0
    waiting_bits[1::2], oldest_s[1::2] = (
        is_reported * np.ceil(level_bits),
        is_reported * oldest_s[1::2],
    )
    queue = np.arange(len(counts)).repeat(counts)
    is_down, lumps = queue % 2 == 0, 2 * np.flatnonzero(is_reported) + 1
    order = np.argsort(np.append(queue[is_down], lumps), kind="stable")
    counts[1::2] = is_reported
    return Backlog(
        waiting_bits,
        oldest_s,
        np.cumsum([0, *counts], dtype=np.int32),
        np.append(now.bits[is_down], waiting_bits[lumps])[order],
        np.append(now.age_s[is_down], oldest_s[lumps])[order],
    )
