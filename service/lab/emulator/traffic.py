"""The packets that arrive at one queue: as a request describes them, or by a standard model."""

from typing import NamedTuple

import numpy as np

from service.errors import InvalidRequestError
from service.lab.emulator.packets import MOST_EVENTS, bursts_hz, bursty_arrivals_s
from service.lab.presets import XR_RATES_BPS, XR_RESERVE
from service.model.problem import Flow
from service.model.queueing import PeriodicTraffic, Traffic
from service.numerics.arrays import Floats

Generator = np.random.Generator

BEST_EFFORT_KINDS = {"file", "messaging"}
SPURT_S = 2.0  # NGMN's VoIP: the mean of a talk spurt, and of a pause.
# XR, after 3GPP TR 38.838: deviations and where they are cut.
SIZE_DEVIATION, SIZE_CUT = 0.105, 0.5
JITTER_S, JITTER_CUT_S = 0.002, 0.004
LEAD_IN_BURSTS = 5  # Drawn before the run, so that it need not start in a pause.


class Arrivals(NamedTuple):
    time_s: Floats  # Ascending.
    bits: Floats  # Whole, and at least 1.


def draw_arrivals(
    flow: Flow | None,
    kind: str | None,
    direction: int,
    frame_s: float,
    duration_s: float,
    rng: Generator,
) -> Arrivals:
    """`kind` names a preset's traffic. A flow of fixed rate gets one packet in each frame."""
    if flow is None:
        return Arrivals(np.zeros(0), np.zeros(0))
    traffic = flow.traffic or PeriodicTraffic(frame_s, flow.required_rate_bps * frame_s)
    if isinstance(traffic, Traffic):
        time_s, bits = _bursty(traffic, kind in BEST_EFFORT_KINDS, duration_s, rng)
    else:
        check_count(duration_s / traffic.period_s)
        time_s = np.arange(rng.random() * traffic.period_s, duration_s, traffic.period_s)
        bits = np.full(len(time_s), traffic.packet_bits)
    if kind == "voip":
        time_s = time_s[_is_talking(time_s, duration_s, rng)]
        bits = bits[: len(time_s)]
    elif kind in XR_RATES_BPS and direction == 0:
        time_s = time_s + _cut_normal(JITTER_S, JITTER_CUT_S, len(time_s), rng)
        scale = 1 + _cut_normal(SIZE_DEVIATION, SIZE_CUT, len(time_s), rng)
        bits = scale * bits / XR_RESERVE
    is_kept = (time_s >= 0) & (time_s < duration_s) & (bits > 0)
    return Arrivals(time_s[is_kept], np.ceil(bits[is_kept]))


def _bursty(traffic: Traffic, has_one_size: bool, duration_s: float, rng: Generator) -> Arrivals:
    lead_s = (
        min(LEAD_IN_BURSTS / traffic.burst_end_hz, 10 * duration_s) if bursts_hz(traffic) else 0
    )
    events_hz = traffic.mean_rate_bps / traffic.mean_packet_bits + bursts_hz(traffic)
    check_count(events_hz * (lead_s + duration_s))
    time_s = bursty_arrivals_s(traffic, lead_s + duration_s, rng) - lead_s
    scale = np.ones(len(time_s)) if has_one_size else rng.exponential(size=len(time_s))
    return Arrivals(time_s, scale * traffic.mean_packet_bits)


def _is_talking(time_s: Floats, duration_s: float, rng: Generator) -> np.ndarray:
    switches_s = rng.uniform(0, duration_s, rng.poisson(duration_s / SPURT_S))
    return np.asarray((np.searchsorted(np.sort(switches_s), time_s) + rng.integers(2)) % 2 == 0)


def _cut_normal(deviation: float, cut: float, count: int, rng: Generator) -> Floats:
    values = rng.normal(0, deviation, count)
    while (is_out := np.abs(values) > cut).any():
        values[is_out] = rng.normal(0, deviation, is_out.sum())
    return values


def check_count(packets: float) -> None:
    if packets > MOST_EVENTS:
        raise InvalidRequestError(
            f"one flow would have {packets:.3g} packets, but the emulator holds {MOST_EVENTS:,}; "
            "lower --frames or --frame-s"
        )
