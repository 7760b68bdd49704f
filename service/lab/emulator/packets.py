"""Packets through a first-in, first-out queue whose rate changes from frame to frame."""

from typing import NamedTuple

import numpy as np

from service.model.queueing import PeriodicTraffic, Traffic
from service.numerics.arrays import Floats

MOST_EVENTS = 5_000_000  # Packets and bursts of one flow; a run that would hold more is cut short.


class Packets(NamedTuple):
    arrival_s: Floats
    delay_s: Floats
    duration_s: float


def serve_packets(
    traffic: Traffic | PeriodicTraffic,
    rate_bps: Floats,
    frame_s: float,
    duration_s: float,
    rng: np.random.Generator,
) -> Packets:
    """`rate_bps` holds each frame's rate, starts over at its end, and is not all zero."""
    if isinstance(traffic, PeriodicTraffic):
        duration_s = min(duration_s, MOST_EVENTS * traffic.period_s)
        arrival_s = np.arange(rng.random() * traffic.period_s, duration_s, traffic.period_s)
        size_bits = np.full(len(arrival_s), traffic.packet_bits)
    else:
        events_hz = traffic.mean_rate_bps / traffic.mean_packet_bits + bursts_hz(traffic)
        duration_s = min(duration_s, MOST_EVENTS / events_hz)
        arrival_s = bursty_arrivals_s(traffic, duration_s, rng)
        size_bits = rng.exponential(traffic.mean_packet_bits, len(arrival_s))

    # On a clock that counts the bits which the link could have sent, the rate is constant.
    edges_s = frame_s * np.arange(len(rate_bps) + 1)
    edges_bits = frame_s * np.append(0, np.cumsum(rate_bps))
    lap, within_s = np.divmod(arrival_s, edges_s[-1])
    arrival_bits = lap * edges_bits[-1] + np.interp(within_s, edges_s, edges_bits)
    sent_bits = np.cumsum(size_bits)
    # Lindley's recursion, unrolled.
    departure_bits = sent_bits + np.maximum.accumulate(arrival_bits - (sent_bits - size_bits))
    lap, within_bits = np.divmod(departure_bits, edges_bits[-1])
    departure_s = lap * edges_s[-1] + np.interp(within_bits, edges_bits, edges_s)
    return Packets(arrival_s, departure_s - arrival_s, duration_s)


def bursts_hz(traffic: Traffic | PeriodicTraffic) -> float:
    """How often a burst begins; zero for periodic or plain Poisson arrivals."""
    if isinstance(traffic, PeriodicTraffic) or not traffic.burst_end_hz:
        return 0
    return 1 / (1 / traffic.burst_end_hz + 1 / traffic.burst_start_hz)


def bursty_arrivals_s(traffic: Traffic, duration_s: float, rng: np.random.Generator) -> Floats:
    if traffic.burst_end_hz:
        cycles = int(1.1 * duration_s * bursts_hz(traffic)) + 200
        burst_s = rng.exponential(1 / traffic.burst_end_hz, cycles)
        idle_s = rng.exponential(1 / traffic.burst_start_hz, cycles)
        start_s = np.cumsum(idle_s + burst_s) - burst_s
        burst_s = np.clip(duration_s - start_s, 0, burst_s)
    else:
        start_s, burst_s = np.zeros(1), np.full(1, duration_s)
    # One burst of a rare kind can hold far more packets than the mean rate suggests.
    burst_s *= np.cumsum(burst_s) * traffic.packet_rate_hz < 2 * MOST_EVENTS
    counts = rng.poisson(traffic.packet_rate_hz * burst_s)
    offsets_s = np.repeat(burst_s, counts) * rng.random(counts.sum())
    return np.sort(np.repeat(start_s, counts) + offsets_s)
