"""Score any allocation, forward from its powers: rates, delays, node powers, and what is missed."""

from dataclasses import dataclass, field

import numpy as np

from service.model.link import forward_snrs
from service.model.problem import DIRECTIONS, Allocation, Flow, Problem, Service
from service.model.queueing import PeriodicTraffic, Traffic, mean_delays_in
from service.numerics.arrays import Floats, Ints

RELATIVE_TOLERANCE = 1e-9
IMPLAUSIBLE_POWER_W = 1e6
LEAST_DECAY_HZ = 1e-100  # Keeps every reported delay finite.


@dataclass(frozen=True)
class Finding:
    """A violation or a warning."""

    code: str
    message: str
    service: str | None = None
    direction: str | None = None
    subcarrier: int | None = None


@dataclass
class FlowOutcome:
    required_rate_bps: float
    rate_bps: float
    meets_qos: bool = True
    mean_delay_s: float | None = None
    percentile_delay_s: float | None = None


@dataclass
class Evaluation:
    total_power_w: float
    node_power_w: Floats
    amplification: Floats  # (rows,)
    rate_bps: Floats  # (rows, directions)
    flows: list[dict[str, FlowOutcome]] = field(default_factory=list)  # by service and direction
    violations: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)


def evaluate(problem: Problem, allocation: Allocation) -> Evaluation:
    subcarrier, relay = allocation.subcarrier, allocation.relay
    user = problem.service_user[allocation.service]
    snr, amplification = forward_snrs(
        problem.bs_gain[relay, subcarrier],
        problem.user_gain[user, relay, subcarrier],
        problem.noise_w[subcarrier],
        allocation.power_w,
    )
    nats = np.log1p(snr / problem.snr_gap)
    rate_bps = np.minimum(nats, problem.max_nats) * problem.bps_per_nat
    node_w = node_power_w(problem, user, relay, allocation.power_w)
    evaluation = Evaluation(float(node_w @ problem.power_weights), node_w, amplification, rate_bps)
    _check_services(problem, allocation, evaluation)
    _check_caps(problem, evaluation)
    _check_reserved(problem, allocation, evaluation)
    _check_modulation(problem, allocation, nats, evaluation)
    evaluation.warnings += implausible_power(evaluation.total_power_w)
    return evaluation


def node_power_w(problem: Problem, user: Ints, relay: Ints, power_w: Floats) -> Floats:
    """Each node's sum over rows of powers (rows, 3)."""
    sender = np.zeros((len(user), 3), np.intp)
    sender[:, 1], sender[:, 2] = 1 + user, 1 + problem.user_count + relay
    return _sums(sender.ravel(), power_w.ravel(), len(problem.nodes))


def _sums(group: np.ndarray, values: Floats, groups: int) -> Floats:
    return np.asarray(np.bincount(group, values, groups), np.float64)


def _check_services(problem: Problem, allocation: Allocation, evaluation: Evaluation) -> None:
    down_bps, up_bps = (
        _sums(allocation.service, rates, len(problem.services)).tolist()
        for rates in evaluation.rate_bps.T
    )
    for service, *rates_bps in zip(problem.services, down_bps, up_bps, strict=True):
        outcomes = {}
        for direction, flow, rate_bps in zip(DIRECTIONS, service.flows, rates_bps, strict=True):
            if flow is not None:
                outcomes[direction] = outcome = FlowOutcome(flow.required_rate_bps, rate_bps)
                if miss := _judge_flow(service, flow, outcome):
                    outcome.meets_qos = False
                    evaluation.violations.append(Finding(*miss, service.id, direction))
        evaluation.flows.append(outcomes)


def _judge_flow(service: Service, flow: Flow, outcome: FlowOutcome) -> tuple[str, str] | None:
    """Fill in the true delays; return the code and the text of the miss, if there is one."""
    rate_bps, traffic = outcome.rate_bps, flow.traffic
    if traffic is None or service.max_delay_s is None:
        if rate_bps >= flow.required_rate_bps * (1 - RELATIVE_TOLERANCE):
            return None
        return "rate_not_met", f"gets {rate_bps:.6g} bit/s of {flow.required_rate_bps:.6g} bit/s"

    percentile = service.delay_percentile
    delays_s = _true_delays_s(traffic, rate_bps, percentile)
    if delays_s is None:
        return "unstable_queue", (
            f"gets {rate_bps:.6g} bit/s but offers {traffic.mean_rate_bps:.6g} bit/s on average, "
            "so its queue grows without end"
        )
    outcome.mean_delay_s, delay_s = delays_s
    if percentile is not None:
        outcome.percentile_delay_s = delay_s
    # Compare rates, not delays: near saturation a rounding error in the rate is a large delay.
    if isinstance(traffic, PeriodicTraffic):
        needed_bps = traffic.rate_bps(service.max_delay_s)
    else:
        needed_bps = traffic.ipp_rate_bps(mean_delays_in(percentile) / service.max_delay_s)
    if rate_bps >= needed_bps * (1 - RELATIVE_TOLERANCE):
        return None
    measure = "the mean delay" if percentile is None else f"the delay at percentile {percentile:g}"
    return "delay_not_met", (
        f"{measure} is {delay_s:.4g} s against a target of {service.max_delay_s:.4g} s; "
        f"the target takes {needed_bps:.6g} bit/s and the flow gets {rate_bps:.6g} bit/s"
    )


def _true_delays_s(
    traffic: Traffic | PeriodicTraffic, rate_bps: float, percentile: float | None
) -> tuple[float, float] | None:
    """The mean delay and the one that the target is set on; None if the queue is unstable."""
    if isinstance(traffic, PeriodicTraffic):
        if rate_bps <= traffic.mean_rate_bps * (1 - RELATIVE_TOLERANCE):
            return None
        return traffic.delay_s(rate_bps), traffic.delay_s(rate_bps)
    decay_hz = traffic.decay_hz(rate_bps)
    if decay_hz is None or decay_hz < LEAST_DECAY_HZ:
        return None
    return 1 / decay_hz, mean_delays_in(percentile) / decay_hz


def _check_caps(problem: Problem, evaluation: Evaluation) -> None:
    for node, power_w in zip(problem.nodes, evaluation.node_power_w.tolist(), strict=True):
        if power_w > node.max_power_w * (1 + RELATIVE_TOLERANCE):
            message = (
                f"{node.name} sends {power_w:.6g} W, above its cap of {node.max_power_w:.6g} W "
                f"({node.cap_path})"
            )
            evaluation.violations.append(Finding("power_cap_exceeded", message))


def _check_reserved(problem: Problem, allocation: Allocation, evaluation: Evaluation) -> None:
    reserved = problem.reserved_subcarriers
    if used := reserved and reserved.intersection(allocation.subcarrier.tolist()):
        message = (
            f"power is sent on {len(used)} of reserved_subcarriers, first on {min(used)}; "
            "they carry nothing"
        )
        evaluation.violations.append(
            Finding("reserved_subcarrier_used", message, subcarrier=min(used))
        )


def _check_modulation(
    problem: Problem, allocation: Allocation, nats: Floats, evaluation: Evaluation
) -> None:
    """An SNR beyond the modem's use is waste. It is a violation where a flow relied on it."""
    is_beyond = nats > problem.max_nats * (1 + RELATIVE_TOLERANCE)
    if not is_beyond.any():
        return
    cause = "the SNR is more than radio.max_bits_per_symbol can use, so the rate stops at that cap"
    for index, outcomes in enumerate(evaluation.flows):
        for column, direction in enumerate(DIRECTIONS):
            clipped = allocation.subcarrier[is_beyond[:, column] & (allocation.service == index)]
            if len(clipped) and direction in outcomes and not outcomes[direction].meets_qos:
                message = f"on {len(clipped)} of its subcarriers {cause}"
                where = problem.services[index].id, direction, int(clipped[0])
                evaluation.violations.append(Finding("modulation_cap_exceeded", message, *where))
    message = f"on {is_beyond.any(axis=1).sum()} subcarrier(s) {cause}"
    evaluation.warnings.append(Finding("modulation_limit", message))


def implausible_power(total_power_w: float) -> list[Finding]:
    if total_power_w <= IMPLAUSIBLE_POWER_W:
        return []
    message = (
        f"the total power is {total_power_w:.3g} W; "
        "check the units of the bandwidth, the noise and the gains"
    )
    return [Finding("implausible_power", message)]
