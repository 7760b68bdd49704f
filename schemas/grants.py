"""The body and the answer of /grants: a standard NR cell, as its MAC scheduler knows it."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from schemas.base import ANY_CASE, WHOLE, Count, Index, Items, RequestModel, WireModel
from schemas.responses import Notice, ServiceBits, Unserved
from schemas.scenario import Name, PowerCap, Priority, Radio
from schemas.schedule import Margin, QueuedService
from schemas.supply import OrderedSleep, RunningSleep, Span, Supply, SupplyEnergy

Direction = Literal["downlink", "uplink"]
Blocks = Annotated[int, Field(ge=1, le=275), WHOLE]
DataElements = Annotated[int, Field(ge=1, le=168), WHOLE]
Sinr = Annotated[float, Field(le=150, allow_inf_nan=True)]  # Minus infinity is a dead path.
Cqi = Annotated[int, Field(ge=0, le=15), WHOLE]

SLOT_LETTERS = frozenset("DUSF-dusf")


class Carrier(RequestModel):
    """The carrier, the frame's slots, and what the stack can signal."""

    resource_blocks: Blocks
    """The carrier's width, a count of blocks of 12 subcarriers."""
    subcarrier_spacing_hz: Annotated[float, Field(gt=0, le=1e15)]
    """15000, 30000, 60000 or 120000, in Hz. A slot lasts 15 / subcarrier_spacing_hz seconds."""
    slots: Annotated[str, Field(min_length=1)]
    """The frame, a letter for each slot: D downlink, U uplink, S a shortened downlink, F both
    (FDD), - not ours."""
    max_grants_per_slot: Annotated[int, Field(ge=1, le=275), WHOLE] = 8
    """In each direction, a count. A user gets at most one of them."""
    allocation: Annotated[Literal["contiguous", "groups"], ANY_CASE] = "contiguous"
    """contiguous is allocation type 1. groups allows type 0 on the downlink, with the group size of
    configuration 1 in TS 38.214."""
    mcs_table: Annotated[int, Field(ge=1, le=2), WHOLE] = 2
    """The MCS and CQI tables of TS 38.214: 1 goes up to 64QAM, and 2 up to 256QAM."""
    target_bler: Annotated[float, Field(ge=1e-9, le=0.5)] = 0.1
    """The share of first tries that may be lost, a ratio."""
    data_elements_per_block: DataElements = 144
    """The resource elements of one block and slot that carry data, a count."""
    special_data_elements_per_block: DataElements = 96
    """The same for S slots, a count."""
    power_range_db: Annotated[float, Field(ge=0, le=60)] = 10.0
    """How far a downlink grant's density may lie below the even one, in dB. 0 is a stack without
    power control."""
    subband_blocks: Blocks | None = None
    """The blocks of each subband that is reported, from block 0. The last may be short."""
    reserved_blocks: Items[Index] | None = None
    """Blocks that no grant may use, counted from 0."""

    @field_validator("slots")
    @classmethod
    def _has_known_letters(cls, slots: str) -> str:
        if not SLOT_LETTERS.issuperset(slots):
            slot = next(i for i, letter in enumerate(slots) if letter not in SLOT_LETTERS)
            raise ValueError(f"slot {slot} is {slots[slot]!a}; the letters are D, U, S, F and -")
        return slots.upper()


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
    options: GrantOptions = Field(default_factory=GrantOptions)
    """The time limit, and the state of the last frame."""


class SlotGrant(WireModel):
    """One transport block, on one path, at one power density."""

    slot: int
    """Its slot, counted from 0."""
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
    state: str
    """Opaque text to send as options.state with the next frame."""
    warnings: list[Notice]
    """Other things to know."""
    solve_time_s: float
    """Time spent in the scheduler, in s."""
    stop_reason: Literal["stalled", "time_limit"]
    """stalled: the search ran to its end. time_limit: it was cut short."""
