"""The body and the answer of /grants: a standard NR cell, as its MAC scheduler knows it."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import ANY_CASE, WHOLE, Count, Index, Items, RequestModel, WireModel
from schemas.carrier import LONGEST_PERIOD_SLOTS, Blocks, Carrier, Direction, Period, RunningSlot
from schemas.responses import Notice, ServiceBits, Unserved
from schemas.scenario import Name, PowerCap, Priority, Radio
from schemas.schedule import Margin, QueuedService
from schemas.supply import (
    AntennaShare,
    Layers,
    OrderedSleep,
    RunningSleep,
    Span,
    Supply,
    SupplyEnergy,
)

__all__ = [
    "Booked",
    "Booking",
    "CappedRadio",
    "Carrier",
    "CellUser",
    "Drx",
    "GrantOptions",
    "GrantsRequest",
    "GrantsResponse",
    "Retransmission",
    "Slice",
    "SlotGrant",
    "UserPath",
    "WorkingSlot",
]

MOST_BOOKINGS, MOST_SLICES = 20_000, 256

Sinr = Annotated[float, Field(le=150, allow_inf_nan=True)]  # Minus infinity is a dead path.
Cqi = Annotated[int, Field(ge=0, le=15), WHOLE]
Processes = Annotated[int, Field(ge=0, le=32), WHOLE]
SlotCount = Annotated[int, Field(ge=0, le=LONGEST_PERIOD_SLOTS), WHOLE]
Share = Annotated[float, Field(ge=0, le=1)]


class CappedRadio(Radio):
    """The caps, spread over the carrier, give the even density at which SINRs are stated.
    relay_max_power_w is required once a path has a relay."""

    bs_max_power_w: PowerCap
    """The base station's cap on transmit power, in W."""
    user_max_power_w: PowerCap
    """Each user's cap on transmit power, in W; 23 dBm is 0.2 W."""


class UserPath(RequestModel):
    """One way between the base station and a user. It carries only the directions that it reports.

    A report is one wideband value, or one for each subband.
    """

    relay: Index | None = None
    """The repeater that it goes through, counted from 0. Without it, the direct link."""
    downlink_sinr_db: Items[Sinr] | None = None
    """A block's mean SINR at the even density, interference included, in dB."""
    downlink_cqi: Items[Cqi] | None = None
    """Channel quality indicators from 1 to 15, in place of downlink_sinr_db. 0 is out of range."""
    uplink_sinr_db: Items[Sinr] | None = None
    """A block's mean SINR when the user spreads its cap over the whole carrier, in dB."""
    downlink_layers: Layers = 1
    """The reported rank, a count. The report is each layer's at that rank; with fewer layers, each
    has rank / layers times that SINR."""
    uplink_layers: Layers = 1
    """The same for the uplink, a count."""


class Drx(RequestModel):
    """Discontinuous reception: the slots in which a user hears a DCI."""

    cycle_slots: Period
    """The length of its cycle, a count."""
    offset_slot: RunningSlot = 0
    """The running number of a cycle's first slot, modulo cycle_slots."""
    on_slots: Period
    """It listens in the first so many slots of each cycle, a count."""
    inactivity_slots: SlotCount = 0
    """And in so many after the DCI of a new grant, a count."""
    active_slots: SlotCount = 0
    """And in the frame's first so many, for which its timers still run, a count."""


class CellUser(RequestModel):
    """A user, and what is known of its channel."""

    id: Name
    """A unique name, by which services refer to this user."""
    paths: Items[UserPath]
    """The direct link and those through repeaters, each at most once."""
    doppler_hz: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    """Its greatest Doppler shift, which is how fast its paths fade, in Hz."""
    report_age_s: Span = 0.0
    """How old its reports are when the frame starts, in s."""
    downlink_margin_db: Margin = 0.0
    """Added to the downlink's SINR thresholds, in dB: the controller's outer loop."""
    uplink_margin_db: Margin = 0.0
    """Added to the uplink's SINR thresholds, in dB."""
    max_power_w: PowerCap | None = None
    """This user's cap on transmit power, in W. Takes the place of radio.user_max_power_w."""
    drx: Drx | None = None
    """Its DRX. The service then orders no sleep for it. Needs first_slot and pattern."""
    uplink_block_power_w: PowerCap | None = None
    """The power for each block that the stack's own control gives, in W. Uplink grants use it, up
    to the cap."""
    downlink_busy_processes: Processes = 0
    """With control: its HARQ processes that still await their result, a count."""
    uplink_busy_processes: Processes = 0
    """The same for the uplink, a count."""
    scheduling_request: bool = False
    """Whether it has uplink data of unknown size. It then gets a small grant soon."""
    slice: Name | None = None
    """The id of its slice."""


class Slice(RequestModel):
    """A group of users, with its share of each direction's blocks over 100 ms."""

    id: Name
    """A unique name."""
    min_share: Share = 0.0
    """Its share while it has bits waiting, a ratio. Otherwise that is lent out."""
    max_share: Share = 1.0
    """The most that it gets, a ratio."""


class Booking(RequestModel):
    """What an earlier frame has promised in a later slot."""

    slot: RunningSlot
    """The running number of the slot."""
    kind: Annotated[Literal["uplink", "feedback"], ANY_CASE]
    """An uplink grant, or the feedback on downlink grants."""
    user: Name
    """The id of the user that sends."""
    relay: Index | None = None
    """The repeater that it goes through. Left out for the direct link."""
    first_block: Index | None = None
    """An uplink grant's lowest resource block, counted from 0."""
    blocks: Blocks | None = None
    """An uplink grant's resource blocks, a count."""
    power_w: Annotated[float, Field(ge=0, le=1e30)] | None = None
    """An uplink grant's transmit power, in W."""
    antenna_share: AntennaShare | None = None
    """The share of its antennas that the base station has promised in that slot, a ratio."""


class Booked(Booking):
    """What is promised in a slot after this frame."""


class Retransmission(RequestModel):
    """A lost transport block that is to go again, at the same MCS and size."""

    id: Name
    """A name that is unique in the request, such as the user's with the HARQ process."""
    user: Name | None = None
    """The id of its user. Needed when there are several."""
    direction: Annotated[Direction, ANY_CASE]
    """Its direction."""
    mcs: Index
    """The index of its modulation and coding scheme in the carrier's table."""
    blocks: Count
    """Its resource blocks, a count."""
    block_bits: Annotated[int, Field(ge=1, le=10**9), WHOLE]
    """The size of the transport block, in bits."""
    tries: Annotated[int, Field(ge=1, le=1000), WHOLE] = 1
    """How often it has been sent so far, a count."""
    priority: Priority | None = None
    """It goes before new bits of this priority. By default, the first among its user's services."""
    layers: Layers = 1
    """Its layers, a count. A repeat keeps them."""


class GrantOptions(RequestModel):
    """How to search."""

    time_limit_s: Annotated[float, Field(gt=0)] | None = None
    """Cut the search short so as to answer this long after the request's arrival, in s."""
    state: str | None = None
    """The last answer's state. A missing, stale or damaged one costs only time or energy."""
    drop_if_late: bool = False
    """Whether a frame that is not started within time_limit_s gets 503 too_late at once. By default
    it is solved, with the warning late."""


class GrantsRequest(RequestModel):
    """A frame of a standard NR cell."""

    carrier: Carrier
    """The carrier and the frame's slots."""
    radio: CappedRadio
    """Power caps and efficiencies."""
    users: Items[CellUser]
    """The users. An empty list is an idle cell."""
    services: Items[QueuedService]
    """The services, those with empty queues too. Those of one user share that user's grants."""
    relays: Index = 0
    """The cell's repeaters, a count."""
    retransmissions: Items[Retransmission] | None = None
    """The lost transport blocks that may go again from the frame's first slot."""
    supply: Supply | None = None
    """What the nodes draw. With it, the aim is the least energy drawn, and nodes sleep. Without it,
    the aim is the least energy radiated."""
    asleep: Items[RunningSleep] | None = None
    """The sleeps that are still running when the frame starts."""
    booked: Annotated[Items[Booking], Field(max_length=MOST_BOOKINGS)] | None = None
    """The last answer's booked, unchanged. Those whose slot has passed are ignored."""
    slices: Annotated[Items[Slice], Field(max_length=MOST_SLICES)] | None = None
    """The slices that users name. Their shares come before priorities."""
    options: GrantOptions = Field(default_factory=GrantOptions)
    """The time limit, and the state of the last frame."""


class SlotGrant(WireModel):
    """One transport block, on one path, at one power density."""

    slot: int
    """The slot of its data, from the frame's start. With control, an uplink grant's may lie past
    the frame's end."""
    user: str
    """The id of its user."""
    direction: Direction
    """Its direction."""
    relay: int | None = None
    """The repeater that it goes through. Left out for the direct link."""
    first_block: int
    """Its lowest resource block, counted from 0."""
    blocks: int
    """Its resource blocks, a count. Without groups they follow each other."""
    groups: list[int] | None = None
    """With allocation type 0: its resource block groups, counted from 0 and ascending."""
    mcs: int
    """The index of the modulation and coding scheme in the carrier's table."""
    block_bits: int
    """The size of the transport block with its padding, in bits."""
    bler: float
    """The predicted chance that it is lost, with fading and the margins used up, a ratio."""
    power_w: float
    """The sender's transmit power, summed over its blocks, in W."""
    retransmission: str | None = None
    """The id of the retransmission that it carries. Left out for new bits."""
    layers: int = 1
    """Its layers, a count."""
    reserved_mcs: int | None = None
    """On a repeat whose mcs would give another size here: the index to signal instead."""
    control_slot: int | None = None
    """With control: the slot of its DCI, from the frame's start."""
    aggregation_level: int | None = None
    """With control: the control channel elements of its DCI, a count."""
    feedback_slot: int | None = None
    """With control, on the downlink: the slot in which the user answers, from the frame's start.
    It may lie past the frame's end."""


class WorkingSlot(WireModel):
    """A slot and direction in which the base station works: data, control, feedback or signals."""

    slot: int
    """From the frame's start. What is booked lies past the frame's end."""
    direction: Direction
    """Whether it sends or receives."""
    antenna_share: float
    """The share of its antennas that are not muted, a ratio."""


class GrantsResponse(WireModel):
    """One frame's grants. They keep every cap and limit."""

    grants: list[SlotGrant]
    """By slot, then direction, then first block."""
    services: list[ServiceBits]
    """The services, in the order of the request. Only new bits count."""
    unserved: list[Unserved]
    """The flows whose deadlines this frame gives up on."""
    sleep: list[OrderedSleep] | None = None
    """With supply: the sleeps that start in this frame."""
    supply_j: SupplyEnergy | None = None
    """With supply: the energy that this frame draws."""
    slots: list[WorkingSlot] | None = None
    """When the base station works, and on how many antennas. By slot, then direction."""
    booked: list[Booked] | None = None
    """With control: all that is promised after this frame. Send it back unchanged."""
    forwarding_relays: list[int] | None = None
    """Where a signal has relays: the repeaters that users depend on, and that forward it."""
    state: str
    """Opaque text to send as options.state with the next frame."""
    warnings: list[Notice]
    """Other things to know."""
    solve_time_s: float
    """Time spent in the scheduler, in s."""
    stop_reason: Literal["stalled", "time_limit"]
    """stalled: the search ran to its end. time_limit: it was cut short."""
