"""The body of /schedule: one frame, and the queues as they stand at its start."""

from typing import Annotated

from pydantic import Field

from schemas.base import WHOLE, Items, RequestModel
from schemas.scenario import DEFAULT_PRIORITY, Amount, Cell, Duration, Name, Priority
from schemas.supply import RunningSleep, Supply

Margin = Annotated[float, Field(ge=-30, le=60)]


class Queue(RequestModel):
    """What waits in one direction, oldest first. An entry is a packet or a lump of packets."""

    bits: Items[Amount] = Field(default_factory=list)
    """The size of each entry, in bits."""
    age_s: Items[Annotated[float, Field(ge=0, le=1e9)]] = Field(default_factory=list)
    """How long each entry has waited when the frame starts, in s."""
    guaranteed_rate_bps: Amount | None = None
    """While bits wait, this rate is served at the service's priority, averaged over a second, in
    bit/s."""
    max_rate_bps: Amount | None = None
    """For /grants: it gets no more than this, averaged over a second, in bit/s."""


class QueuedService(RequestModel):
    """A service and its two queues. Nothing waits in one that is empty or left out."""

    id: Name
    """A unique name."""
    user: Name | None = None
    """The id of its user in channels.users. Needed when there are several."""
    priority: Priority = DEFAULT_PRIORITY
    """Its rank under overload, as a 5QI priority level: the lowest number is served first."""
    max_delay_s: Duration | None = None
    """Each bit's deadline, in s; bits arrive at the end of their frame. Without it, best effort."""
    weight: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    """Its share among best-effort services, a ratio."""
    downlink: Queue | None = None
    """What waits at the base station."""
    uplink: Queue | None = None
    """What waits at the user."""


class LinkMargin(RequestModel):
    """One user's margins, as the controller's outer loop has them."""

    user: Name | None = None
    """The id of the user in channels.users. Needed when there are several."""
    downlink_db: Margin = 0.0
    """Added to the downlink's SNR thresholds, in dB."""
    uplink_db: Margin = 0.0
    """Added to the uplink's SNR thresholds, in dB."""


class Modem(RequestModel):
    """An NR modem. Each column of the channels must be a whole number of resource blocks."""

    subcarrier_spacing_hz: Annotated[float, Field(gt=0, le=1e15)]
    """15000, 30000, 60000 or 120000, in Hz."""
    resource_blocks: Annotated[int, Field(ge=1, le=10**6), WHOLE] | None = None
    """The carrier's size, a count. Needed where the last column is a short group of blocks."""
    mcs_table: Annotated[int, Field(ge=1, le=2), WHOLE] = 2
    """The table of TS 38.214: 1 goes up to 64QAM, and 2 up to 256QAM."""
    data_elements_per_block: Annotated[int, Field(ge=1, le=168), WHOLE] = 144
    """The resource elements of one block and slot that carry data, a count."""
    target_bler: Annotated[float, Field(ge=1e-9, le=0.5)] = 0.01
    """The share of transport blocks that may be lost, a ratio."""
    margin_db: Margin = 0.0
    """Added to every SNR threshold, for the receiver's losses and stale channels, in dB."""
    link_margins: Items[LinkMargin] | None = None
    """Further margins for single users."""


class Motion(RequestModel):
    """How fast one user's links fade. The base station and the relays stand still."""

    user: Name | None = None
    """The id of the user in channels.users. Needed when there are several."""
    doppler_hz: Annotated[float, Field(ge=0, le=1e6)]
    """The greatest Doppler shift: the user's speed over the wavelength, in Hz."""
    report_age_s: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    """How old its gains are when the frame starts, in s."""


class ScheduleOptions(RequestModel):
    """How to search."""

    time_limit_s: Annotated[float, Field(gt=0)] | None = None
    """Cut the search short so as to answer this long after the request's arrival, in s."""
    state: str | None = None
    """The last answer's state. A missing, stale or damaged one costs only time or energy."""
    prove: bool | None = None
    """Whether to return lower_bound_w and gap. By default, only where that takes a small part of
    the frame. Never with a modem or motion."""
    drop_if_late: bool = False
    """Whether a frame that is not started within time_limit_s gets 503 too_late at once. By default
    it is solved, with the warning late."""


class ScheduleRequest(Cell):
    """A frame to schedule."""

    frame_s: Duration
    """The length of the frame, in s."""
    services: Items[QueuedService]
    """The services. Those of one user share that user's grants."""
    modem: Modem | None = None
    """Without it, rates are Shannon's with radio.snr_gap_db."""
    supply: Supply | None = None
    """What the nodes draw, awake and asleep. With it the aim is the least energy drawn, and
    services with empty queues must be listed too."""
    asleep: Items[RunningSleep] | None = None
    """The sleeps that are still running when the frame starts."""
    motion: Items[Motion] | None = None
    """The users that move. The others' gains are taken to be exact."""
    options: ScheduleOptions = Field(default_factory=ScheduleOptions)
    """The time limit, and the state of the last frame."""
