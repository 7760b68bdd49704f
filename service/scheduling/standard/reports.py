"""The SINRs to expect in this frame, from its reports and the earlier ones."""

from typing import NamedTuple

import numpy as np

from service.model.ageing import BAND_VARIANCE, aged_gain, common_fading, report_trust
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.policy.history import History
from service.scheduling.policy.mean_gains import add_report, caution
from service.scheduling.standard.cell import Frame, Paths, Report
from service.scheduling.standard.formats import fading_class


class Expected(NamedTuple):
    """Arrays over paths."""

    sinr: Floats  # (paths, subbands): at the even density, over the link's margin
    mean_sinr: Floats  # Over the band.
    fading: Ints  # Its fading class.


def read_reports(frame: Frame, history: History) -> Expected:
    """Adds them to the history's mean gains, which are by path if any user moves."""
    motion = frame.doppler_hz, frame.report_age_s, frame.carrier.frame_s
    return _read(frame.paths, *motion, history.mean_gain, history.fades_seen[1:])


@kernel
def _read(
    paths: Paths,
    doppler_hz: Floats,
    report_age_s: Floats,
    frame_s: float,
    mean_gain: Floats,
    fades_seen: Floats,
) -> Expected:
    count, subbands = paths.sinr.shape
    sinr, mean_sinr, fading = (
        np.empty((count, subbands)),
        np.zeros(count),
        np.empty(count, np.int32),
    )
    band_mean, stop = np.empty(count), 0
    for user in range(len(doppler_hz)):
        start = stop
        while stop < count and paths.link[stop] // 2 == user:
            band_mean[stop], stop = paths.sinr[stop].sum() / subbands, stop + 1
        trust, fades = report_trust(doppler_hz[user], report_age_s[user], frame_s), 1.0
        if doppler_hz[user] > 0:
            reported, means = band_mean[start:stop], mean_gain[start:stop]
            fades = add_report(
                reported, BAND_VARIANCE, fades_seen[user], doppler_hz[user], frame_s, means
            )
            fades_seen[user] = fades
        # A wideband class goes by how far the band's mean may be off, as if after one report.
        wideband_trust = 1 - common_fading(trust, True, fades) / common_fading(0.0, True, 1.0)
        for path in range(start, stop):
            lasting = (
                mean_gain[path] * caution(BAND_VARIANCE, fades) if doppler_hz[user] > 0 else 0.0
            )
            for subband in range(subbands):
                steady, scattered = aged_gain(paths.sinr[path, subband], lasting, trust)
                sinr[path, subband] = (steady + scattered) / paths.margin[path]
                mean_sinr[path] += sinr[path, subband] / subbands
            has_subbands = paths.report[path] == Report.SUBBANDS.value
            fading[path] = fading_class(
                paths.report[path], trust if has_subbands else wideband_trust
            )
    return Expected(sinr, mean_sinr, fading)
