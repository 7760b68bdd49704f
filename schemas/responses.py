"""The bodies of the answers. An optional field is left out; none is ever null, NaN or infinite."""

from typing import Literal

from schemas.base import WireModel
from schemas.requests import Algorithm
from schemas.supply import OrderedSleep, SupplyEnergy


class NodePower(WireModel):
    """Each node's transmit power, summed over its subcarriers, before its efficiency."""

    bs_w: float
    """The base station's, in W."""
    users_w: list[float]
    """Each user's, in the order of the request, in W."""
    relays_w: list[float]
    """Each relay's, in W."""


class SubcarrierAllocation(WireModel):
    """One subcarrier in use."""

    index: int
    """The subcarrier, counted from 0."""
    service: str
    """The id of the service that it carries."""
    relay: int
    """The relay that forwards it, counted from 0."""
    bs_power_w: float
    """The base station's transmit power, in W."""
    user_power_w: float
    """The user's transmit power, in W."""
    relay_power_w: float
    """The relay's transmit power, in W."""
    amplification: float
    """The relay's power sent over power received, a ratio."""
    downlink_rate_bps: float
    """The rate from the base station to the user, in bit/s."""
    uplink_rate_bps: float
    """The rate from the user to the base station, in bit/s."""


class FlowResult(WireModel):
    """What one direction of a service gets."""

    required_rate_bps: float
    """The rate that queue_model asks for, in bit/s."""
    rate_bps: float
    """The rate that the powers give, in bit/s."""
    meets_qos: bool
    """Whether the true delay meets its target or, for a fixed rate, that rate is reached."""
    mean_delay_s: float | None = None
    """The true mean delay, in s. Left out for a fixed rate or an unstable queue."""
    percentile_delay_s: float | None = None
    """The true delay at the service's delay_percentile, in s."""


class ServiceResult(WireModel):
    """What one service gets. A direction without traffic is left out."""

    id: str
    """The service's id."""
    downlink: FlowResult | None = None
    """From the base station to the user."""
    uplink: FlowResult | None = None
    """From the user to the base station."""


class Violation(WireModel):
    """A target that is missed, or a cap that is broken."""

    code: str
    """rate_not_met, delay_not_met, unstable_queue, power_cap_exceeded, modulation_cap_exceeded or
    reserved_subcarrier_used. More may be added."""
    message: str
    """What is missed and by how much, for people."""
    service: str | None = None
    """The id of the service concerned."""
    direction: Literal["downlink", "uplink"] | None = None
    """The direction concerned."""
    subcarrier: int | None = None
    """The first subcarrier concerned, counted from 0."""


class Notice(WireModel):
    """Something that deserves a look but breaks nothing."""

    code: str
    """modulation_limit, implausible_power, implausible_gain, single_subcarrier, field_not_used,
    warm_start_repaired, state_ignored, unknown_user, implausible_age, carrier_too_wide,
    no_sleep_fits, retransmission_not_placed, retransmission_impossible, signal_in_sleep,
    booking_in_sleep or late. More may be added."""
    message: str
    """The explanation, for people."""


class Unserved(WireModel):
    """A flow that is given up."""

    service: str
    """The id of its service."""
    direction: Literal["downlink", "uplink"]
    """Its direction."""
    cause: str
    """no_link, power_cap, no_subcarriers, too_late, asleep, no_control or rate_limit. More may be
    added."""
    message: str
    """The explanation, for people."""


class EvaluateResponse(WireModel):
    """An allocation's score, computed forward from its powers."""

    feasible: bool
    """True when violations is empty."""
    total_power_w: float
    """The sum of all transmit powers, each divided by its node's efficiency, in W."""
    energy_efficiency_bit_per_j: float | None = None
    """The sum of the required rates over total_power_w, in bit/J. Left out when nothing is sent."""
    node_power: NodePower
    """Transmit power by node."""
    subcarriers: list[SubcarrierAllocation]
    """The subcarriers in use, by index."""
    services: list[ServiceResult]
    """The services, in the order of the request."""
    violations: list[Violation]
    """Every missed target and broken cap."""
    warnings: list[Notice]
    """Other things to know."""


class AllocateResponse(EvaluateResponse):
    """An allocation, its score, and how the search ended."""

    algorithm: Algorithm
    """The algorithm that was used."""
    stop_reason: Literal["gap_reached", "stalled", "generation_limit", "time_limit"]
    """Why the search ended. Only after time_limit can the same request give another answer."""
    solve_time_s: float
    """Time spent in the solver, in s."""
    lower_bound_w: float | None = None
    """certified only: no allocation that meets the required rates and caps needs less, in W."""
    gap: float | None = None
    """certified only: total_power_w / lower_bound_w - 1, a ratio."""
    history_w: list[float] | None = None
    """With options.history: the total power of each generation's best allocation, in W. The
    paper's algorithms rank by an approximate power, so theirs can rise at times."""
    unserved: list[Unserved] | None = None
    """With options.on_overload drop: the flows that did not fit."""


class ScheduledSubcarrier(WireModel):
    """One subcarrier in use in this frame."""

    index: int
    """The subcarrier, counted from 0."""
    user: str | None = None
    """The id of its user. Left out if there is only one, unnamed."""
    relay: int
    """The relay that forwards it, counted from 0."""
    bs_power_w: float
    """The base station's transmit power, in W."""
    user_power_w: float
    """The user's transmit power, in W."""
    relay_power_w: float
    """The relay's transmit power, in W."""


class Grant(WireModel):
    """What one user sends or receives in this frame."""

    user: str | None = None
    """The id of the user. Left out if there is only one, unnamed."""
    direction: Literal["downlink", "uplink"]
    """Its direction."""
    bits: float
    """What it carries in the frame, in bits. With a modem, that includes padding."""
    subcarriers: list[int]
    """The subcarriers that it uses, ascending."""
    mcs: int | None = None
    """With a modem: the index of the modulation and coding scheme in its table."""
    block_bits: int | None = None
    """With a modem: the size of the transport block that each relay cycle sends, in bits."""
    bler: float | None = None
    """With a modem: the predicted share of lost blocks once the margins are used up, a ratio."""


class ServiceBits(WireModel):
    """What to take from the head of a service's queues."""

    id: str
    """The service's id."""
    downlink_bits: float
    """From its downlink queue, in bits."""
    uplink_bits: float
    """From its uplink queue, in bits."""


class ScheduleResponse(WireModel):
    """One frame's schedule. It keeps every cap."""

    total_power_w: float
    """The sum of all transmit powers, each divided by its node's efficiency, in W."""
    node_power: NodePower
    """Transmit power by node."""
    solve_time_s: float
    """Time spent in the scheduler, in s."""
    stop_reason: Literal["gap_reached", "stalled", "time_limit"]
    """stalled: the search ran to its end. gap_reached: and is proved within 1 %. time_limit: it
    was cut short."""
    state: str
    """Opaque text to send as options.state with the next frame."""
    lower_bound_w: float | None = None
    """No schedule that carries the same bits in this frame needs less, in W."""
    gap: float | None = None
    """total_power_w / lower_bound_w - 1, a ratio."""
    start_s: float | None = None
    """With supply: when the window in which all grants are sent starts, within the frame, in s."""
    active_s: float | None = None
    """With supply: the length of that window, in s. Powers and caps hold while sending."""
    sleep: list[OrderedSleep] | None = None
    """With supply: the sleeps that start in this frame."""
    supply_j: SupplyEnergy | None = None
    """With supply: the energy that this frame draws."""
    subcarriers: list[ScheduledSubcarrier]
    """The subcarriers in use, by index."""
    grants: list[Grant]
    """At most one for each user and direction."""
    services: list[ServiceBits]
    """The services, in the order of the request."""
    unserved: list[Unserved]
    """The flows whose deadlines this frame gives up on."""
    warnings: list[Notice]
    """Other things to know."""


class FieldError(WireModel):
    """What is wrong with one field."""

    path: str
    """The field, such as channels.bs_relay[2][17]; empty for the body as a whole."""
    message: str
    """The cause."""


class Problem(WireModel):
    """An error, in the form of RFC 9457."""

    type: str
    """A URI that identifies the kind of error; it ends in the code."""
    title: str
    """The kind of error, for people."""
    status: int
    """The HTTP status code."""
    detail: str
    """What happened this time, for people."""
    code: str
    """The stable name of the kind of error, such as invalid_request, infeasible or overloaded."""
    errors: list[FieldError] | None = None
    """The fields at fault, at most 20."""


class BatchItem(WireModel):
    """The outcome of one request: either result or error."""

    result: AllocateResponse | None = None
    """The allocation."""
    error: Problem | None = None
    """Why there is none."""


class BatchResponse(WireModel):
    """The outcomes of a batch."""

    results: list[BatchItem]
    """One for each request, in order."""


class Health(WireModel):
    """The server's state."""

    status: str
    """Always "ok"."""
    workers_ready: int
    """The number of workers that are warm now."""
