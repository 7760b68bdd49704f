"""A validated scenario to the model's problem, with the checks that span several fields."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from schemas import scenario as wire
from schemas.requests import SubcarrierPowers
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.model.problem import DIRECTIONS, Allocation, Flow, Problem, Service
from service.model.queueing import PeriodicTraffic, Traffic, mean_delays_in
from service.settings import Limits
from service.wire.cell import service_users, to_cell
from service.wire.faults import excerpt

LEAST_DEMAND_NATS = 1e-9  # Below this, rounding errors would reach into the proof.
LEAST_IDLE_S = 1e-12


def to_problem(scenario: wire.Scenario, limits: Limits) -> Problem:
    cell = to_cell(scenario, limits)
    users = service_users(scenario.services, scenario, cell, limits)
    services = tuple(
        _service(service, f"services[{index}]", users[index], scenario.queue_model)
        for index, service in enumerate(scenario.services)
    )
    problem = dataclasses.replace(cell, services=services)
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


def unused_delay_targets(scenario: wire.Scenario) -> list[Finding]:
    """Delay targets of services whose flows are all of fixed rate."""
    places = [
        place
        for place, service in enumerate(scenario.services)
        if (service.max_delay_s or service.delay_percentile)
        and (flows := [flow for flow in (service.downlink, service.uplink) if flow])
        and all(flow.rate_bps is not None for flow in flows)
    ]
    if not places:
        return []
    field = "max_delay_s" if scenario.services[places[0]].max_delay_s else "delay_percentile"
    others = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
    message = (
        f"services[{places[0]}].{field}{others} has no effect on a fixed rate_bps; "
        "to hold a delay, give mean_packet_bits with period_s or packet_rate_hz"
    )
    return [Finding("field_not_used", message)]


def _service(service: wire.Service, path: str, user: int, queue_model: str) -> Service:
    return Service(
        service.id,
        (
            _flow(service.downlink, service, path, queue_model),
            _flow(service.uplink, service, path, queue_model),
        ),
        user,
        service.max_delay_s,
        service.delay_percentile,
        service.priority,
    )


def _flow(
    flow: wire.Flow | None, service: wire.Service, path: str, queue_model: str
) -> Flow | None:
    if flow is None:
        return None
    if not (flow.packet_rate_hz or flow.period_s) or not flow.mean_packet_bits:
        return Flow(flow.rate_bps) if flow.rate_bps else None
    if service.max_delay_s is None:
        raise InvalidRequestError.at(f"{path}.max_delay_s", "is required for packet traffic")
    if flow.period_s:
        periodic = PeriodicTraffic(flow.period_s, flow.mean_packet_bits)
        return Flow(periodic.rate_bps(service.max_delay_s), periodic)
    traffic = to_traffic(flow)
    decay_hz = mean_delays_in(service.delay_percentile) / service.max_delay_s
    rate_for = traffic.ipp_rate_bps if queue_model == "ipp" else traffic.mm1_rate_bps
    return Flow(rate_for(decay_hz), traffic)


def to_traffic(flow: wire.Flow) -> Traffic:
    packets = flow.packet_rate_hz or 0.0, flow.mean_packet_bits or 0.0
    if flow.mean_burst_s is None or flow.mean_idle_s is None or flow.mean_idle_s < LEAST_IDLE_S:
        return Traffic(*packets)
    return Traffic(*packets, 1 / flow.mean_burst_s, 1 / flow.mean_idle_s)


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
