"""From traffic and a delay target to a rate, and from a rate back to the delay.

On-off Poisson arrivals form a renewal process. With exponential packet sizes the queue is
GI/M/1, so a packet's time in the system is exponential. Its rate, the `decay_hz`, fixes the mean
and every percentile.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Traffic:
    """Packets of one direction. The defaults describe a burst that never ends: plain Poisson."""

    packet_rate_hz: float
    mean_packet_bits: float
    burst_end_hz: float = 0.0
    burst_start_hz: float = 1.0

    @property
    def mean_rate_bps(self) -> float:
        return self.mean_packet_bits * self._effective_arrivals_hz(0.0)

    def ipp_rate_bps(self, decay_hz: float) -> float:
        """The rate at which the true delay has this decay."""
        return self.mean_packet_bits * (decay_hz + self._effective_arrivals_hz(decay_hz))

    def mm1_rate_bps(self, decay_hz: float) -> float:
        """The paper's rate, which would give this decay if the bursts were spread out evenly."""
        return self.mean_packet_bits * decay_hz + self.mean_rate_bps

    def decay_hz(self, rate_bps: float) -> float | None:
        """The inverse of `ipp_rate_bps`; None when the queue grows without end."""
        spare_hz = (rate_bps - self.mean_rate_bps) / self.mean_packet_bits
        if spare_hz <= 0:
            return None
        switching_hz = self.burst_start_hz + self.burst_end_hz
        # The positive root of θ² + slope θ - constant, in the form that does not cancel.
        slope = self.packet_rate_hz * self.burst_end_hz / switching_hz + switching_hz - spare_hz
        constant = spare_hz * switching_hz
        root = math.hypot(slope, 2 * math.sqrt(constant))
        return 2 * constant / (root + slope) if slope > 0 else (root - slope) / 2

    def _effective_arrivals_hz(self, decay_hz: float) -> float:
        """Between the mean packet rate (for a lax target) and the burst's (for a tight one)."""
        waking_hz = decay_hz + self.burst_start_hz
        return self.packet_rate_hz * waking_hz / (waking_hz + self.burst_end_hz)


@dataclass(frozen=True)
class PeriodicTraffic:
    """One packet of a fixed size each period. It never waits, unless the queue grows for ever."""

    period_s: float
    packet_bits: float

    @property
    def mean_rate_bps(self) -> float:
        return self.packet_bits / self.period_s

    def rate_bps(self, max_delay_s: float) -> float:
        """The rate that sends a packet in time, and before the next one comes."""
        return self.packet_bits / min(max_delay_s, self.period_s)

    def delay_s(self, rate_bps: float) -> float:
        """Every packet's delay, at a rate of `mean_rate_bps` or more."""
        return self.packet_bits / rate_bps


def mean_delays_in(percentile: float | None) -> float:
    """How many mean delays the given percentile of the delay is; 1 for the mean itself."""
    return 1.0 if percentile is None else -math.log1p(-percentile / 100)
