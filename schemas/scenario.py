"""The cell to allocate for: its band, channels, radios and traffic.

The numeric bounds are far outside real use. They keep every later product within a float's range.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.base import ANY_CASE, Items, Matrix, RequestModel

Name = Annotated[str, Field(min_length=1, max_length=128)]
NoisePower = Annotated[float, Field(ge=1e-40, le=1e30)]
PowerCap = Annotated[float, Field(ge=1e-30, le=1e30)]
Efficiency = Annotated[float, Field(ge=0.001, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Duration = Annotated[float, Field(ge=1e-9, le=1e9)]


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
    user_relay: Matrix
    """Gains between this user and each relay: relays x subcarriers, in channels.unit."""
    max_power_w: PowerCap | None = None
    """This user's cap on transmit power, in W. Takes the place of radio.user_max_power_w."""


class Channels(RequestModel):
    """Gains, the same in both directions. A gain of zero (minus infinity dB) is a dead link."""

    unit: Annotated[Literal["linear", "db", "amplitude"], ANY_CASE] = "linear"
    """What the matrices hold: power gain |h|², 10 log10 |h|² in dB, or the magnitude |h|."""
    bs_relay: Matrix
    """Gains between the base station and each relay: relays x subcarriers, in channels.unit."""
    user_relay: Matrix | None = None
    """Gains between the only user and each relay: relays x subcarriers, in channels.unit."""
    users: Items[User] | None = None
    """Several users, in place of user_relay."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.user_relay is None) == (self.users is None):
            raise ValueError("give exactly one of user_relay (one user) and users (a list)")
        return self


class Flow(RequestModel):
    """The traffic of one direction: either rate_bps, or packet_rate_hz with mean_packet_bits."""

    rate_bps: Amount | None = None
    """A fixed rate to provide, in bit/s."""
    packet_rate_hz: Amount | None = None
    """Mean arrival rate during a burst, in packets per second."""
    mean_packet_bits: Amount | None = None
    """Mean of the exponentially distributed packet size, in bits."""
    mean_burst_s: Duration | None = None
    """Mean length of a burst, in s. Without it and mean_idle_s, arrivals are plain Poisson."""
    mean_idle_s: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """Mean silence between bursts, in s."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        packets = [self.packet_rate_hz, self.mean_packet_bits]
        bursts = [self.mean_burst_s, self.mean_idle_s]
        if self.rate_bps is not None and (packets + bursts).count(None) != 4:
            raise ValueError("rate_bps is a fixed rate and takes no packet or burst fields")
        if self.rate_bps is None and None in packets:
            raise ValueError("give either rate_bps, or packet_rate_hz with mean_packet_bits")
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
    delay_percentile: Annotated[float, Field(gt=0, lt=100)] | None = None
    """The share of packets that must meet max_delay_s, in percent, such as 98; at least 1."""
    downlink: Flow | None = None
    """Traffic from the base station to the user."""
    uplink: Flow | None = None
    """Traffic from the user to the base station."""

    @field_validator("delay_percentile")
    @classmethod
    def _is_in_percent(cls, value: float) -> float:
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


class Scenario(RequestModel):
    bandwidth_hz: Annotated[float, Field(ge=0.001, le=1e15)]
    """Bandwidth of all subcarriers together, in Hz. A subcarrier may be a resource block."""
    noise: Noise
    """Receiver noise."""
    channels: Channels
    """Channel gains."""
    services: Items[Service]
    """The services to carry. No two share a subcarrier."""
    queue_model: Annotated[Literal["ipp", "mm1"], ANY_CASE] = "ipp"
    """How required rates follow from traffic: ipp is exact, mm1 is the paper's and ignores bursts.
    Reported delays are the true ones either way."""
    radio: Radio | None = None
    """Power caps, efficiencies and modem limits. Without it, radios are ideal."""
