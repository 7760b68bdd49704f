"""Change a request's traffic: scale it, or add services that replay recorded packets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schemas.requests import AllocateRequest
from schemas.scenario import Flow, Service
from service.lab.emulator.traffic import Arrivals, check_count
from service.lab.packet_traces import PacketTrace
from service.lab.presets import BUDGET_PERCENTILE
from service.model.problem import DIRECTIONS

RECORDED_KIND = "recorded"


class Recordings(NamedTuple):
    """The users take the traces in turn. Each trace lasts for some time."""

    traces: Sequence[PacketTrace]
    max_delay_s: float
    keeps_services: bool = False  # Otherwise they take the place of the request's.
    is_best_effort: bool = False  # `max_delay_s` then sizes only a reservation.

    def services(self, user_ids: Sequence[str | None]) -> list[Service]:
        """Their flows are Poisson streams of the same means, which is what a reservation holds."""
        return [
            Service(
                id=f"{user}-{RECORDED_KIND}" if user else RECORDED_KIND,
                user=user,
                max_delay_s=self.max_delay_s,
                delay_percentile=BUDGET_PERCENTILE,
                downlink=_mean_flow(self.traces[index % len(self.traces)], "downlink"),
                uplink=_mean_flow(self.traces[index % len(self.traces)], "uplink"),
            )
            for index, user in enumerate(user_ids)
        ]

    def arrivals(
        self, user: int, direction: int, run_s: float, seed: int, load_scale: float
    ) -> Arrivals:
        """A trace repeats. Its first user begins at its start, and the others at random."""
        trace = self.traces[user % len(self.traces)]
        period_s, is_own = _period_s(trace), trace.direction == DIRECTIONS[direction]
        start_s = np.random.default_rng([seed, user, 2]).uniform(0, period_s)
        start_s *= user >= len(self.traces)
        check_count(run_s / period_s * len(is_own))
        laps = np.arange(math.ceil((start_s + run_s) / period_s))
        time_s = (laps[:, None] * period_s + trace.arrival_s[is_own] - start_s).ravel()
        bits = np.tile(np.ceil(load_scale * trace.size_bits[is_own]), len(laps))
        is_kept = (time_s >= 0) & (time_s < run_s)
        return Arrivals(time_s[is_kept], bits[is_kept])


def scaled(request: AllocateRequest, load_scale: float) -> AllocateRequest:
    """With packets, and fixed rates, that are so many times as large."""
    services = [service.model_copy(deep=True) for service in request.services]
    for flow in (flow for s in services for flow in (s.downlink, s.uplink) if flow):
        flow.rate_bps = flow.rate_bps and load_scale * flow.rate_bps
        flow.mean_packet_bits = flow.mean_packet_bits and load_scale * flow.mean_packet_bits
    return request.model_copy(update={"services": services})


def _period_s(trace: PacketTrace) -> float:
    """One mean gap follows the last packet."""
    return float(trace.arrival_s[-1]) * len(trace.arrival_s) / (len(trace.arrival_s) - 1)


def _mean_flow(trace: PacketTrace, direction: str) -> Flow | None:
    bits = trace.size_bits[trace.direction == direction]
    if not len(bits):
        return None
    return Flow(packet_rate_hz=len(bits) / _period_s(trace), mean_packet_bits=float(bits.mean()))
