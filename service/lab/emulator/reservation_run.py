"""One emulated run: the control loop, then packets served at its rates, then the verdicts."""

from dataclasses import dataclass

import numpy as np
from tqdm import trange

from schemas.requests import AllocateRequest
from service.client import Client, Document
from service.errors import InvalidRequestError
from service.lab.emulator.controller import Controller, GainsAt, LoopRecord
from service.lab.emulator.delay_estimates import BATCHES, Estimate, estimate_delay
from service.lab.emulator.packets import Packets, bursts_hz, serve_packets
from service.model.problem import DIRECTIONS, Problem, Service
from service.model.queueing import PeriodicTraffic, Traffic, mean_delays_in
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.scenario import to_problem

REPORTED_PERCENTILE = 98.0
# A run is too short to tell if it falls short of any of these.
LEAST_BURSTS_PER_BATCH = 10
LEAST_DELAYS_PER_BATCH = 10
WIDEST_INTERVAL = 2.0  # Its upper end over its lower one.
# A periodic flow's delay can equal its target, with no spread to cover the estimate's resolution.
PERIODIC_ROUNDING = 1e-4


@dataclass(frozen=True)
class Timing:
    frames: int
    frame_s: float
    feedback_delay_s: float
    laps: int  # How often the frames' rates are replayed, each time with fresh traffic.


@dataclass(frozen=True)
class FlowReport:
    """A flow of fixed rate has no delays. `judged` is the measure that the target is set on."""

    service: str
    direction: str
    required_rate_bps: float
    mean_rate_bps: float
    verdict: str
    target_delay_s: float | None = None
    target_percentile: float | None = None
    packets: int = 0
    predicted_mean_s: float | None = None
    predicted_p98_s: float | None = None
    mean: Estimate | None = None
    p98: Estimate | None = None
    judged: Estimate | None = None
    is_too_short: bool = False


@dataclass(frozen=True)
class RunReport:
    queue_model: str
    flows: list[FlowReport]
    mean_power_w: float
    energy_j_per_bit: float | None
    median_latency_s: float
    p99_latency_s: float
    failures: dict[str, int]
    stale_frames: int
    frame_power_w: list[float]
    latency_s: list[float]


def emulate(
    client: Client, request: AllocateRequest, gains_at: GainsAt, timing: Timing, seed: int
) -> RunReport:
    problem = to_problem(request, Limits())
    if not problem.user_count:
        raise InvalidRequestError.at("channels.users", "is empty, so there is nothing to emulate")
    controller = Controller(client, request.model_dump(exclude_none=True), gains_at)
    with trange(timing.frames, desc=request.queue_model, unit="frame", disable=None) as frames:
        record = controller.run(frames, timing.frame_s, timing.feedback_delay_s)
    flows, carried_bps = _report_flows(problem, record, timing, seed)
    mean_power_w = float(np.mean(record.power_w))
    median_s, p99_s = np.percentile(record.latency_s, [50, 99]).tolist()
    return RunReport(
        request.queue_model,
        flows,
        mean_power_w,
        mean_power_w / carried_bps if carried_bps else None,
        median_s,
        p99_s,
        dict(record.failures),
        record.stale_frames,
        record.power_w,
        record.latency_s,
    )


def _report_flows(
    problem: Problem, record: LoopRecord, timing: Timing, seed: int
) -> tuple[list[FlowReport], float]:
    """The reports, and the mean rate of the traffic that all flows carry."""
    assert record.last_answer is not None
    rate_bps, reports, carried_bps = np.array(record.rate_bps), [], 0.0
    for index, service in enumerate(problem.services):
        for column, flow in enumerate(service.flows):
            if flow is None:
                continue
            rates = rate_bps[:, index, column]
            common = service.id, DIRECTIONS[column], flow.required_rate_bps, float(rates.mean())
            offered_bps = flow.traffic.mean_rate_bps if flow.traffic else flow.required_rate_bps
            carried_bps += min(offered_bps, float(rates.mean()))
            if flow.traffic is None or not rates.any():
                is_met = rates.mean() >= flow.required_rate_bps * (1 - 1e-6)
                reports.append(FlowReport(*common, verdict="met" if is_met else "MISSED"))
                continue
            rng = np.random.default_rng([seed, index, column])
            predicted_s = record.last_answer["services"][index][DIRECTIONS[column]].get(
                "mean_delay_s"
            )
            delays = _measure_delays(service, flow.traffic, rates, timing, predicted_s, rng)
            reports.append(FlowReport(*common, **delays))
    return reports, carried_bps


def _measure_delays(
    service: Service,
    traffic: Traffic | PeriodicTraffic,
    rate_bps: Floats,
    timing: Timing,
    predicted_s: float | None,
    rng: np.random.Generator,
) -> Document:
    duration_s = timing.laps * timing.frames * timing.frame_s
    packets = serve_packets(traffic, rate_bps, timing.frame_s, duration_s, rng)
    percentiles = dict.fromkeys([None, REPORTED_PERCENTILE, service.delay_percentile])
    estimates = {percentile: estimate_delay(packets, percentile, rng) for percentile in percentiles}
    judged, target_s = estimates[service.delay_percentile], service.max_delay_s
    assert target_s is not None
    is_too_short = _is_too_short(packets, traffic, estimates[None], judged)
    is_periodic = isinstance(traffic, PeriodicTraffic)
    rounding_s = PERIODIC_ROUNDING * target_s if is_periodic else 0.0
    p98_in_means = 1.0 if is_periodic else mean_delays_in(REPORTED_PERCENTILE)
    if judged and judged.low_s > target_s + rounding_s:
        verdict = "MISSED"  # A short run hides long queues rather than invents them.
    elif judged is None or is_too_short:
        verdict = "cannot tell"
    else:
        verdict = "met" if judged.high_s < target_s - rounding_s else "on target"
    return {
        "verdict": verdict,
        "target_delay_s": target_s,
        "target_percentile": service.delay_percentile,
        "packets": len(packets.delay_s),
        "predicted_mean_s": predicted_s,
        "predicted_p98_s": predicted_s and predicted_s * p98_in_means,
        "mean": estimates[None],
        "p98": estimates[REPORTED_PERCENTILE],
        "judged": judged,
        "is_too_short": is_too_short,
    }


def _is_too_short(
    packets: Packets,
    traffic: Traffic | PeriodicTraffic,
    mean: Estimate | None,
    judged: Estimate | None,
) -> bool:
    batch_s = packets.duration_s / BATCHES
    return (
        mean is None
        or judged is None
        or 0 < batch_s * bursts_hz(traffic) < LEAST_BURSTS_PER_BATCH
        or batch_s < LEAST_DELAYS_PER_BATCH * mean.value_s
        or judged.high_s > WIDEST_INTERVAL * judged.low_s
    )
