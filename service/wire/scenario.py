"""A validated scenario to the model's problem, with the checks that span several fields."""

import math
from collections.abc import Sequence

import numpy as np

from schemas import scenario as wire
from schemas.requests import SubcarrierPowers
from service.arrays import Floats
from service.errors import InvalidRequestError
from service.model.problem import DIRECTIONS, Allocation, Flow, Node, Problem, Service
from service.model.queueing import Traffic, mean_delays_in
from service.settings import Limits
from service.wire.faults import excerpt
from service.wire.gains import power_gains
from service.wire.limits import enforce

LEAST_DEMAND_NATS = 1e-9  # Below this, rounding errors would reach into the proof.
LEAST_IDLE_S = 1e-12
_IDEAL_RADIO = wire.Radio()


def to_problem(scenario: wire.Scenario, limits: Limits) -> Problem:
    enforce(limits, "max_services", len(scenario.services), "services", "services")
    bs_gain, user_gain = power_gains(scenario.channels, limits)
    relays, subcarriers = bs_gain.shape
    pairings = subcarriers * len(scenario.services)
    enforce(limits, "max_pairings", pairings, "services", "pairings (subcarriers x services)")
    users, radio = scenario.channels.users, scenario.radio or _IDEAL_RADIO
    user_index = _index_by_id(users or (), "channels.users")
    _index_by_id(scenario.services, "services")
    problem = Problem(
        scenario.bandwidth_hz,
        _noise_w(scenario.noise, scenario.bandwidth_hz, subcarriers),
        bs_gain,
        user_gain,
        tuple(
            _service(service, f"services[{index}]", user_index, scenario.queue_model)
            for index, service in enumerate(scenario.services)
        ),
        _nodes(radio, users, relays),
        10 ** (radio.snr_gap_db / 10),
        radio.max_bits_per_symbol or math.inf,
    )
    _check_demands_are_resolvable(problem)
    return problem


def to_allocation(rows: Sequence[SubcarrierPowers], problem: Problem) -> Allocation:
    """The rows in use, by index."""
    service_index = {service.id: index for index, service in enumerate(problem.services)}
    relays, subcarriers = problem.bs_gain.shape
    first_use: dict[int, int] = {}
    for place, row in enumerate(rows):
        if row.index >= subcarriers:
            field, cause = "index", f"is out of range; the subcarriers are 0 to {subcarriers - 1}"
        elif first_use.setdefault(row.index, place) != place:
            field, cause = "index", f"is used twice, first in subcarriers[{first_use[row.index]}]"
        elif row.relay >= relays:
            field, cause = "relay", f"is out of range; the relays are 0 to {relays - 1}"
        elif row.service not in service_index:
            field, cause = "service", "is not the id of a service"
        else:
            continue
        value = excerpt(getattr(row, field))
        raise InvalidRequestError.at(f"subcarriers[{place}].{field}", f"{value} {cause}")
    used = [row for row in rows if row.bs_power_w or row.user_power_w or row.relay_power_w]
    used.sort(key=lambda row: row.index)
    return Allocation(
        np.array([row.index for row in used], np.int32),
        np.array([service_index[row.service] for row in used], np.int32),
        np.array([row.relay for row in used], np.int32),
        np.array([(r.bs_power_w, r.user_power_w, r.relay_power_w) for r in used]).reshape(-1, 3),
    )


def _index_by_id(items: Sequence[wire.User | wire.Service], path: str) -> dict[str, int]:
    index_of: dict[str, int] = {}
    for index, item in enumerate(items):
        if index_of.setdefault(item.id, index) != index:
            message = f"{excerpt(item.id)} is repeated from {path}[{index_of[item.id]}]"
            raise InvalidRequestError.at(f"{path}[{index}].id", f"{message}; ids must be unique")
    return index_of


def _noise_w(noise: wire.Noise, bandwidth_hz: float, subcarriers: int) -> Floats:
    if noise.density_dbm_hz is not None:
        density_w_hz = 10 ** ((noise.density_dbm_hz + (noise.figure_db or 0) - 30) / 10)
        return np.full(subcarriers, density_w_hz * bandwidth_hz / subcarriers)
    if noise.subcarrier_power_w is None:
        return np.full(subcarriers, noise.power_w, np.float64)
    if len(noise.subcarrier_power_w) != subcarriers:
        raise InvalidRequestError.at(
            "noise.subcarrier_power_w",
            f"has {len(noise.subcarrier_power_w)} values for {subcarriers} subcarriers",
        )
    return np.array(noise.subcarrier_power_w, np.float64)


def _service(service: wire.Service, path: str, users: dict[str, int], queue_model: str) -> Service:
    if service.user is None and len(users) > 1:
        raise InvalidRequestError.at(f"{path}.user", "is required when there are several users")
    if service.user is not None and service.user not in users:
        message = f"{excerpt(service.user)} is not the id of a user in channels.users"
        raise InvalidRequestError.at(f"{path}.user", message)
    return Service(
        service.id,
        (
            _flow(service.downlink, service, path, queue_model),
            _flow(service.uplink, service, path, queue_model),
        ),
        0 if service.user is None else users[service.user],
        service.max_delay_s,
        service.delay_percentile,
    )


def _flow(
    flow: wire.Flow | None, service: wire.Service, path: str, queue_model: str
) -> Flow | None:
    if flow is None:
        return None
    if not flow.packet_rate_hz or not flow.mean_packet_bits:
        return Flow(flow.rate_bps) if flow.rate_bps else None
    if service.max_delay_s is None:
        raise InvalidRequestError.at(f"{path}.max_delay_s", "is required for packet traffic")
    traffic = to_traffic(flow)
    decay_hz = mean_delays_in(service.delay_percentile) / service.max_delay_s
    rate_for = traffic.ipp_rate_bps if queue_model == "ipp" else traffic.mm1_rate_bps
    return Flow(rate_for(decay_hz), traffic)


def to_traffic(flow: wire.Flow) -> Traffic:
    packets = flow.packet_rate_hz or 0.0, flow.mean_packet_bits or 0.0
    if flow.mean_burst_s is None or flow.mean_idle_s is None or flow.mean_idle_s < LEAST_IDLE_S:
        return Traffic(*packets)
    return Traffic(*packets, 1 / flow.mean_burst_s, 1 / flow.mean_idle_s)


def _nodes(radio: wire.Radio, users: list[wire.User] | None, relays: int) -> tuple[Node, ...]:
    def node(name: str, kind: str) -> Node:
        cap_w = getattr(radio, f"{kind}_max_power_w") or math.inf
        return Node(name, f"radio.{kind}_max_power_w", cap_w, getattr(radio, f"{kind}_efficiency"))

    def user_node(index: int, user: wire.User) -> Node:
        name = f"user {user.id!r}"
        if user.max_power_w is None:
            return node(name, "user")
        path = f"channels.users[{index}].max_power_w"
        return Node(name, path, user.max_power_w, radio.user_efficiency)

    return (
        node("the base station", "bs"),
        *(
            [user_node(*entry) for entry in enumerate(users)]
            if users
            else [node("the user", "user")]
        ),
        *(node(f"relay {relay}", "relay") for relay in range(relays)),
    )


def _check_demands_are_resolvable(problem: Problem) -> None:
    least_bps = LEAST_DEMAND_NATS * problem.bps_per_nat
    for index, service in enumerate(problem.services):
        for direction, flow in zip(DIRECTIONS, service.flows, strict=True):
            if flow is not None and flow.required_rate_bps < least_bps:
                raise InvalidRequestError.at(
                    f"services[{index}].{direction}",
                    f"needs {flow.required_rate_bps:.3g} bit/s, too little to tell from none in "
                    f"this bandwidth; the least is {least_bps:.3g} bit/s, or exactly 0",
                )
