"""The cell to allocate for: its band, channels, radios and traffic.

The numeric bounds are far outside real use. They keep every later product within a float's range.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, GetJsonSchemaHandler, field_validator, model_validator
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from schemas.base import ANY_CASE, WHOLE, Count, Index, Items, Matrix, RequestModel

Name = Annotated[str, Field(min_length=1, max_length=128)]
NoisePower = Annotated[float, Field(ge=1e-40, le=1e30)]
PowerCap = Annotated[float, Field(ge=1e-30, le=1e30)]
Efficiency = Annotated[float, Field(ge=0.001, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Duration = Annotated[float, Field(ge=1e-9, le=1e9)]
Priority = Annotated[int, Field(ge=1, le=127), WHOLE]

DEFAULT_PRIORITY = 50


class Noise(RequestModel):
    """The noise at every receiver. Give one of power_w, subcarrier_power_w and density_dbm_hz."""

    power_w: NoisePower | None = None
    """Noise power on each subcarrier, in W."""
    subcarrier_power_w: Items[NoisePower] | None = None
    """One noise power for each subcarrier, in W."""
    density_dbm_hz: Annotated[float, Field(ge=-250, le=100)] | None = None
    """Noise power spectral density, in dBm/Hz; -174 at room temperature."""
    figure_db: Annotated[float, Field(ge=0, le=50)] | None = None
    """Receiver noise figure that is added to density_dbm_hz, in dB."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if [self.power_w, self.subcarrier_power_w, self.density_dbm_hz].count(None) != 2:
            raise ValueError("give exactly one of power_w, subcarrier_power_w and density_dbm_hz")
        if self.figure_db is not None and self.density_dbm_hz is None:
            raise ValueError("figure_db goes only with density_dbm_hz")
        return self


class User(RequestModel):
    """One of several users that share the base station, the relays and the band."""

    id: Name
    """A unique name, by which services refer to this user."""
    user_relay: Matrix | None = None
    """Gains between this user and each relay: relays x subcarriers, in channels.unit. Required
    unless channels.packed is given."""
    max_power_w: PowerCap | None = None
    """This user's cap on transmit power, in W. Takes the place of radio.user_max_power_w."""


class PackedGains(RequestModel):
    """All matrices as one block of bytes: a quarter of the size, and far quicker to read."""

    relays: Count
    """The number of rows of each matrix."""
    subcarriers: Count
    """The number of columns of each matrix."""
    float32: str
    """Base64 of little-endian 32-bit floats in channels.unit, row by row: the base station's
    matrix, then each user's in the order of channels.users, or the only user's."""


class Channels(RequestModel):
    """Gains, the same in both directions. A gain of zero (minus infinity dB) is a dead link.

    A matrix of one column, beside wider ones, holds the same gain on every subcarrier.
    """

    # bs_relay leads because generated clients have always taken it as their first argument.
    bs_relay: Matrix | None = None
    """Gains between the base station and each relay: relays x subcarriers, in channels.unit.
    Required unless packed is given."""
    unit: Annotated[Literal["linear", "db", "amplitude"], ANY_CASE] = "linear"
    """What the matrices hold: power gain |h|², 10 log10 |h|² in dB, or the magnitude |h|."""
    user_relay: Matrix | None = None
    """Gains between the only user and each relay: relays x subcarriers, in channels.unit."""
    users: Items[User] | None = None
    """Several users, in place of user_relay. With neither, the cell is idle."""
    packed: PackedGains | None = None
    """The gains in binary form, in place of bs_relay and every user_relay."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.packed is None and self.user_relay is not None and self.users is not None:
            raise ValueError("give exactly one of user_relay (one user) and users (a list)")
        return self


class Flow(RequestModel):
    """One direction's traffic: rate_bps, or mean_packet_bits with packet_rate_hz or period_s."""

    rate_bps: Amount | None = None
    """A fixed rate to provide, in bit/s."""
    packet_rate_hz: Amount | None = None
    """Mean arrival rate during a burst, in packets per second."""
    mean_packet_bits: Amount | None = None
    """Packet size, in bits: the mean of an exponential distribution, or with period_s exact."""
    mean_burst_s: Duration | None = None
    """Mean length of a burst, in s. Without it and mean_idle_s, arrivals are plain Poisson."""
    mean_idle_s: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """Mean silence between bursts, in s."""
    period_s: Duration | None = None
    """A periodic flow: one packet of mean_packet_bits comes each period, in s."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        bursts = [self.mean_burst_s, self.mean_idle_s]
        random_arrivals = [self.packet_rate_hz, *bursts]
        if self.rate_bps is not None:
            if [self.mean_packet_bits, self.period_s, *random_arrivals].count(None) != 5:
                raise ValueError("rate_bps is a fixed rate and takes no packet or burst fields")
        elif self.period_s is not None and random_arrivals.count(None) != 3:
            raise ValueError("period_s fixes the arrivals, so it takes no packet_rate_hz or bursts")
        elif self.mean_packet_bits is None or (self.period_s or self.packet_rate_hz) is None:
            raise ValueError(
                "give either rate_bps, or mean_packet_bits with packet_rate_hz or period_s"
            )
        if bursts.count(None) == 1:
            raise ValueError("give mean_burst_s and mean_idle_s together, or neither")
        return self


class Service(RequestModel):
    """A service and its delay target. A direction left out, or without traffic, needs nothing."""

    id: Name
    """A unique name."""
    user: Name | None = None
    """The id of its user in channels.users. Needed when there are several."""
    max_delay_s: Duration | None = None
    """Target for the mean delay, or for delay_percentile, in s. Needed for packet traffic."""
    # The validator holds the minimum, where it can say that 0.98 means 98.
    delay_percentile: Annotated[float, Field(lt=100, json_schema_extra={"minimum": 1})] | None = (
        None
    )
    """The share of packets that must meet max_delay_s, in percent, such as 98."""
    downlink: Flow | None = None
    """Traffic from the base station to the user."""
    uplink: Flow | None = None
    """Traffic from the user to the base station."""
    priority: Priority = DEFAULT_PRIORITY
    """Its rank under overload, as a 5QI priority level: the lowest number is served first."""

    @field_validator("delay_percentile")
    @classmethod
    def _is_in_percent(cls, value: float) -> float:
        if value < 0.01:
            raise ValueError(f"must be at least 1 (percent), not {value:g}")
        if value < 1:
            raise ValueError(f"is in percent: send {100 * value:g}, not {value:g}")
        return value


class Radio(RequestModel):
    """Limits of real radios. A cap is on one node's sum over its subcarriers."""

    bs_max_power_w: PowerCap | None = None
    """The base station's cap on transmit power, in W."""
    user_max_power_w: PowerCap | None = None
    """Each user's cap on transmit power, in W; 23 dBm is 0.2 W."""
    relay_max_power_w: PowerCap | None = None
    """Each relay's cap on transmit power, in W."""
    bs_efficiency: Efficiency = 1.0
    """The base station's power sent over power drawn, a ratio."""
    user_efficiency: Efficiency = 1.0
    """Each user's power sent over power drawn, a ratio."""
    relay_efficiency: Efficiency = 1.0
    """Each relay's power sent over power drawn, a ratio."""
    snr_gap_db: Annotated[float, Field(ge=0, le=60)] = 0.0
    """How far the modem stays from Shannon's capacity, in dB. Rates use snr / gap."""
    max_bits_per_symbol: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    """Cap on log2(1 + snr / gap) for each subcarrier and direction, in bits per symbol."""


class Cell(RequestModel):
    """What every route needs to know, whatever the traffic."""

    bandwidth_hz: Annotated[float, Field(ge=0.001, le=1e15)]
    """Bandwidth of all subcarriers together, in Hz. A subcarrier may be a resource block."""
    noise: Noise
    """Receiver noise."""
    channels: Channels
    """Channel gains."""
    radio: Radio | None = None
    """Power caps, efficiencies and modem limits. Without it, radios are ideal."""
    reserved_subcarriers: Items[Index] | None = None
    """Subcarriers that nothing may use, counted from 0: guards, DC, control, another slice."""


class Scenario(Cell):
    services: Items[Service]
    """The services to carry. No two share a subcarrier."""
    queue_model: Annotated[Literal["ipp", "mm1"], ANY_CASE] = "ipp"
    """How required rates follow from traffic: ipp is exact, mm1 is the paper's and ignores bursts.
    Reported delays are the true ones either way."""

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        """Generated clients take fields by position, so newer ones go last, inherited or not."""
        reference = handler(schema)
        described = handler.resolve_ref_schema(reference)
        fields = described["properties"]
        first = "bandwidth_hz noise channels services queue_model radio options subcarriers"
        described["properties"] = {n: fields[n] for n in first.split() if n in fields} | fields
        return reference
