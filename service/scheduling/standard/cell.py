"""What a frame is given. A link is one direction of one user: `2 * user + direction`.

Nodes are numbered: the base station, the users, the repeaters. Slots count from the frame's start.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

from schemas.supply import MOST_ANTENNA_MODES, MOST_SLEEP_LEVELS
from service.numerics.arrays import Floats, Ints
from service.scheduling.standard.parameters import Parameters
from service.scheduling.standard.records import Records, dtype_of

DOWNLINK, UPLINK = 0, 1
DIRECT = NONE = -1  # In place of a repeater, or of any index.
NOT_OURS, FULL_SLOT, SPECIAL_SLOT = -1, 0, 1
BS_KIND, USER_KIND, RELAY_KIND = 0, 1, 2
SYMBOLS, MOST_LAYERS, MOST_MCS, MOST_MODES = 14, 4, 29, 1 + MOST_ANTENNA_MODES
MOST_PATHS = 4  # The direct one and the strongest repeaters'. Others would hardly ever be chosen.
RATE_POINTS = 6
# Error rates below the target: for when power is cheaper than a repeat, and for a last try. A
# packet spans up to ten blocks, and 2 % of packets may be late.
SAFER_BLERS = (0.02, 0.002)
TARGET, SAFEST = 0, len(SAFER_BLERS)
LEAST_SINR = 10**-0.8  # That of CQI 1.
NEVER = 2**50  # As a slot.


class Report(IntEnum):
    SUBBANDS = 0
    WIDEBAND_SINR = 1  # The band's mean.
    WIDEBAND_CQI = 2  # The effective SINR of a grant across the whole band.


class Carrier:
    slots: int
    horizon: int  # The frame's slots, and those after it that it books or finds booked.
    uplink_end: int  # A later frame can still grant the uplink slots from here on,
    drx_uplink_end: int  # but up to here a user in DRX might not hear of it.
    first_slot: int
    slot_s: float
    blocks: int
    block_hz: float
    special_size: float  # Of an S slot, in full slots.
    max_grants: int
    group_blocks: int  # 0 without allocation type 0.
    subband_blocks: int
    header_bits: int
    mcs_count: int
    eesm_beta: Annotated[Floats, MOST_MCS]
    least_density: Annotated[Floats, MOST_MCS]  # On the downlink, as a share of the even one.
    uplink_cap_share: Annotated[Floats, MOST_MCS]
    bler: Annotated[Floats, 1 + SAFEST]  # By safety level.
    has_control: bool
    k1: int
    k2: int
    max_k1: int
    max_k2: int
    cces: int
    control_symbols: int
    processes: int
    hold_slots: int
    burst_share: float
    has_dial: bool
    throughput_loss: float
    added_delay_s: float


class Signal:
    direction: int
    slot: int  # Its next one.
    period: int
    first_block: int
    blocks: int
    symbols: int
    is_forwarded: bool


class Booking:
    slot: int
    user: int  # NONE once it has left.
    relay: int
    first_block: int
    blocks: int  # 0 for feedback.
    power_w: float
    last_mode: int


class Mode:
    """A share of the base station's antennas. Mode 0 has all, and each further one fewer."""

    share: float
    gain: float
    send_w: float
    receive_w: float
    max_layers: int


class Supply:
    """Of one kind of node."""

    send_w: float
    receive_w: float
    idle_w: float
    efficiency: float
    exponent: float
    max_sleep_s: float
    levels: int
    level_w: Annotated[Floats, MOST_SLEEP_LEVELS]
    transition_s: Annotated[Floats, MOST_SLEEP_LEVELS]
    transition_j: Annotated[Floats, MOST_SLEEP_LEVELS]


class Node:
    cap_w: float
    asleep_s: float
    level: int
    first_slot: int  # In which it is awake.
    row: int  # In the grid, which has rows only for the users that are at work.
    waking_s: float  # Its sleep after the frame's last work ends here.
    forwards_signals: bool
    energy_j: float


class User:
    doppler_hz: float
    report_age_s: float
    budget_s: float  # Its listed services' tightest.
    has_best_effort: bool
    priority: int  # Its services' first.
    uplink_density: float  # What the stack's own power control gives, or 0.
    has_request: bool
    slice: int
    drx_cycle: int  # 0 without DRX.
    drx_phase: int  # Of the frame's first slot, within the cycle.
    drx_on: int
    drx_inactivity: int
    drx_active: int
    request_waits: bool


class Path:
    link: int
    relay: int
    report: int
    rank: int
    reported_sinr: float  # Over the band, on one layer.
    is_in_reach: bool
    mean_sinr: float  # To expect, over the margin.
    fading: int
    first_slot: int  # From which all nodes on it are awake.
    block_j: float  # What the amplifiers draw for one block and slot at the even density.
    grant_j: float  # What the user and the repeater draw for a slot of work, beyond idling.
    control_sinr: float
    weak_blocks: int  # Where no MCS meets the target: its widest grant at the lowest. Else 0.
    top_bits: float  # The most in one full slot.


class Link:
    margin: float
    processes: int  # Those that are free.
    repeat_layers: int  # The most of a block that it has lost.
    paths: int
    path: Annotated[Ints, MOST_PATHS]  # In the order in which to try them.
    is_active: bool
    first_slot: int  # From which one of its paths is awake.
    is_held_up: bool  # Whether the strongest sleeps through the frame.
    booked_until: int  # The slot after its latest booked feedback or uplink grant.
    # What it can carry.
    top_bits: float  # In a full slot, on its best path that is awake,
    best_bits: float  # and on any.
    has_top_mcs: bool  # Whether more power would gain it nothing.
    points: int
    point_blocks: Annotated[Floats, RATE_POINTS]  # Its bits in a slot are concave in the blocks.
    point_bits: Annotated[Floats, RATE_POINTS]
    # What it needs.
    queued_bits: float
    waiting_bits: float  # Those that this frame could take.
    required_bits: float
    shared_bits: float  # Those that count as best effort.
    weight: float
    oldest_s: float
    fair_bits: float
    rate: float  # The bits in each full slot that meet its deadlines.
    blocks_per_bit: float  # At that rate.
    efficient_bits: float  # The most in this frame at about as many, or else its steady rate.
    urgent_bits: float  # What is left of those for the earliest deadlines.
    safety: int  # That of most of its bits.
    # Where the plan would have it.
    home_slot: int
    grant_bits: float
    planned_blocks_per_bit: Annotated[Floats, MOST_MODES]
    least_size: float  # Smaller slots are not worth one of its HARQ processes.
    # What it got.
    has_grant: bool  # For new bits.
    grants: int
    last_try_slot: int
    last_try_safety: int
    spare_bits: float  # Of its blocks' payload.
    full_until: int  # It has all that it can get before this slot,
    cause: int  # for this reason.


class Repeat:
    link: int
    priority: int
    mcs: int
    layers: int
    block_bits: int
    blocks: Annotated[Ints, 2]  # By kind of slot; 0 where it cannot go.
    is_placed: bool


class Slice:
    min_share: float
    max_share: float
    blocks_left: Annotated[Floats, 2]  # By direction.
    is_waiting: Annotated[Ints, 2]


class Format:
    block_bits: float
    median_snr: float  # Infinite where the code rate is too high.
    deviation: float
    size_class: int


class Formats(NamedTuple):
    table: Records[Format]  # (kinds of slot, layers, MCSs, blocks + 1)
    margin: Floats  # (fading classes, layers, kinds, MCSs, size classes, safety levels)
    cqi_credit: Floats  # (fading classes, layers, MCSs): the band's mean SINR over the reported


class Cell(NamedTuple):
    carrier: Carrier
    parameters: Parameters
    formats: Formats
    modes: Records[Mode]
    supplies: Records[Supply]  # By kind of node.
    nodes: Records[Node]
    users: Records[User]
    links: Records[Link]
    paths: Records[Path]
    sinr: Floats  # (paths, subbands): each layer's at the reported rank, over the margin
    repeats: Records[Repeat]
    slices: Records[Slice]


class History(NamedTuple):
    """What one frame leaves for the next. Zero everywhere stands for none."""

    best_effort_bits: Floats  # By link: sent of late, for proportional fairness.
    mean_bps: Floats  # All that the link has carried.
    owed_bits: Floats  # By queue: how far it is behind its guaranteed rate,
    unused_bits: Floats  # and its maximum rate.
    mean_gain: Floats  # Of a moving user's path, over the band and over its fades,
    fades_seen: Floats  # and by user, how many of those its means rest on.
    owed_blocks: Floats  # By slice and direction: how far it is behind its minimum share,
    unused_blocks: Floats  # and its maximum.
    load: Floats  # By direction: the share of the blocks that its bits need at the least.


CARRIER, SIGNAL, BOOKING, MODE, SUPPLY = map(dtype_of, (Carrier, Signal, Booking, Mode, Supply))
NODE, USER, PATH, LINK, REPEAT = map(dtype_of, (Node, User, Path, Link, Repeat))
SLICE, FORMAT = map(dtype_of, (Slice, Format))
