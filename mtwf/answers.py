"""The answers, with the wire's fields as attributes. A field that is left out is None.

`schemas/openapi.json` describes each field. One that a newer service adds is an attribute too.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PrivateAttr


class _Fields(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True)


class NodePower(_Fields):
    bs_w: float
    users_w: list[float]
    relays_w: list[float]


class _Subcarrier(_Fields):
    index: int
    relay: int
    bs_power_w: float
    user_power_w: float
    relay_power_w: float


class SubcarrierAllocation(_Subcarrier):
    service: str
    amplification: float
    downlink_rate_bps: float
    uplink_rate_bps: float


class ScheduledSubcarrier(_Subcarrier):
    user: str | None = None


class FlowResult(_Fields):
    required_rate_bps: float
    rate_bps: float
    meets_qos: bool
    mean_delay_s: float | None = None
    percentile_delay_s: float | None = None


class ServiceResult(_Fields):
    id: str
    downlink: FlowResult | None = None
    uplink: FlowResult | None = None


class ServiceBits(_Fields):
    id: str
    downlink_bits: float
    uplink_bits: float


class Grant(_Fields):
    user: str | None = None
    direction: str
    bits: float
    subcarriers: list[int]
    mcs: int | None = None
    block_bits: int | None = None
    bler: float | None = None


class Notice(_Fields):
    code: str
    message: str


class Violation(Notice):
    service: str | None = None
    direction: str | None = None
    subcarrier: int | None = None


class Unserved(_Fields):
    service: str
    direction: str
    cause: str
    message: str


class OrderedSleep(_Fields):
    node: str
    relay: int | None = None
    user: str | None = None
    level: int
    start_s: float
    duration_s: float


class SupplyEnergy(_Fields):
    total: float
    bs: float
    users: list[float]
    relays: list[float]


class SlotGrant(_Fields):
    slot: int
    user: str
    direction: str
    relay: int | None = None
    first_block: int
    blocks: int
    groups: list[int] | None = None
    mcs: int
    block_bits: int
    bler: float
    power_w: float
    retransmission: str | None = None
    layers: int | None = None
    reserved_mcs: int | None = None
    control_slot: int | None = None
    aggregation_level: int | None = None
    feedback_slot: int | None = None


class WorkingSlot(_Fields):
    slot: int
    direction: str
    antenna_share: float


class Booked(_Fields):
    slot: int
    kind: str
    user: str
    relay: int | None = None
    first_block: int | None = None
    blocks: int | None = None
    power_w: float | None = None
    antenna_share: float | None = None


class Grants(_Fields):
    """One frame of a standard cell, slot by slot."""

    grants: list[SlotGrant]
    services: list[ServiceBits]
    unserved: list[Unserved]
    sleep: list[OrderedSleep] | None = None
    supply_j: SupplyEnergy | None = None
    slots: list[WorkingSlot] | None = None
    booked: list[Booked] | None = None
    forwarding_relays: list[int] | None = None
    state: str
    warnings: list[Notice]
    solve_time_s: float
    stop_reason: str


class _Answer(_Fields):
    """`subcarriers` lists those in use. The arrays have one entry for each in the band."""

    total_power_w: float
    node_power: NodePower
    subcarriers: Sequence[_Subcarrier]
    warnings: list[Notice]

    _subcarrier_count: int = PrivateAttr()

    @classmethod
    def from_wire(cls, document: dict[str, Any], subcarrier_count: int) -> Self:
        """From an answer's JSON values, and the number of columns in its request's channels."""
        answer = cls.model_validate(document)
        answer._subcarrier_count = subcarrier_count
        return answer

    @property
    def relay(self) -> NDArray[np.int64]:
        """The relay that forwards each subcarrier; -1 where it is unused."""
        return self._over_band("relay", unused=-1)

    @property
    def bs_power_w(self) -> NDArray[np.float64]:
        """The base station's transmit power on each subcarrier."""
        return self._over_band("bs_power_w")

    @property
    def user_power_w(self) -> NDArray[np.float64]:
        """The transmit power of each subcarrier's user."""
        return self._over_band("user_power_w")

    @property
    def relay_power_w(self) -> NDArray[np.float64]:
        """The transmit power of each subcarrier's relay."""
        return self._over_band("relay_power_w")

    def _over_band(self, field: str, unused: object = 0.0) -> NDArray[Any]:
        values = [unused] * self._subcarrier_count
        for row in self.subcarriers:
            if (value := getattr(row, field)) is not None:
                values[row.index] = value
        return np.array(values)


class Evaluation(_Answer):
    """An allocation's score. Check `feasible` first."""

    feasible: bool
    energy_efficiency_bit_per_j: float | None = None
    subcarriers: list[SubcarrierAllocation]
    services: list[ServiceResult]
    violations: list[Violation]

    @property
    def service(self) -> NDArray[np.str_]:
        """The id of each subcarrier's service; "" where it is unused."""
        return self._over_band("service", unused="")

    @property
    def amplification(self) -> NDArray[np.float64]:
        """The relay's power sent over power received, on each subcarrier."""
        return self._over_band("amplification")

    @property
    def downlink_rate_bps(self) -> NDArray[np.float64]:
        """The rate from the base station on each subcarrier."""
        return self._over_band("downlink_rate_bps")

    @property
    def uplink_rate_bps(self) -> NDArray[np.float64]:
        """The rate from the user on each subcarrier."""
        return self._over_band("uplink_rate_bps")


class Allocation(Evaluation):
    """An allocation, its score, and how the search ended."""

    algorithm: str
    stop_reason: str
    solve_time_s: float
    lower_bound_w: float | None = None
    gap: float | None = None
    history_w: list[float] | None = None
    unserved: list[Unserved] | None = None


class Schedule(_Answer):
    """One frame's schedule."""

    solve_time_s: float
    stop_reason: str
    state: str
    lower_bound_w: float | None = None
    gap: float | None = None
    subcarriers: list[ScheduledSubcarrier]
    grants: list[Grant]
    services: list[ServiceBits]
    unserved: list[Unserved]
    start_s: float | None = None
    active_s: float | None = None
    sleep: list[OrderedSleep] | None = None
    supply_j: SupplyEnergy | None = None

    @property
    def user(self) -> NDArray[np.str_]:
        """The id of each subcarrier's user; "" where it is unused, or the only user has no id."""
        return self._over_band("user", unused="")
