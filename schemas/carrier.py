"""The carrier of a standard NR cell: its slots, its fixed signals and its control channels."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from schemas.base import ANY_CASE, WHOLE, Index, Items, RequestModel
from schemas.scenario import Name

MOST_SIGNALS, LONGEST_PATTERN, LONGEST_PERIOD_SLOTS, LONGEST_OFFSET_SLOTS = 256, 1280, 10**6, 128

Direction = Literal["downlink", "uplink"]
Blocks = Annotated[int, Field(ge=1, le=275), WHOLE]
DataElements = Annotated[int, Field(ge=1, le=168), WHOLE]
RunningSlot = Annotated[int, Field(ge=0, le=2**53), WHOLE]
Period = Annotated[int, Field(ge=1, le=LONGEST_PERIOD_SLOTS), WHOLE]
Offset = Annotated[int, Field(ge=0, le=LONGEST_OFFSET_SLOTS), WHOLE]
Decibels = Annotated[float, Field(ge=0, le=60)]

SLOT_LETTERS = frozenset("DUSF-dusf")


class Signal(RequestModel):
    """What the cell sends or listens for, whatever the traffic. No grant uses its blocks, and the
    base station is awake for it, with all its antennas."""

    name: Name
    """A label, such as ssb, sib1, paging, prach or sr."""
    direction: Annotated[Direction, ANY_CASE]
    """A downlink signal is sent at the even density, and an uplink one is listened for."""
    slot: RunningSlot
    """The running number of its slot, modulo period_slots."""
    period_slots: Period | None = None
    """It repeats after so many slots, a count. Without it, it comes once."""
    first_block: Index = 0
    """Its lowest resource block, counted from 0."""
    blocks: Blocks
    """Its resource blocks, a count."""
    symbols: Annotated[int, Field(ge=1, le=14), WHOLE] = 14
    """Its length, a count of the slot's 14 symbols."""
    relays: bool = False
    """Whether the repeaters that users depend on forward it."""


class Control(RequestModel):
    """The control channels. A frame decides the grants whose control message (DCI) it holds."""

    k1: Offset = 2
    """The fewest slots from downlink data to its feedback, a count."""
    k2: Offset = 2
    """The fewest slots from an uplink grant's DCI to its data, a count."""
    max_k1: Offset = 15
    """The most slots from downlink data to its feedback, a count."""
    max_k2: Offset = 32
    """The most slots from an uplink grant's DCI to its data, a count."""
    cces_per_slot: Annotated[int, Field(ge=1, le=1000), WHOLE] | None = None
    """The control channel elements of a slot that has a downlink, a count. By default
    resource_blocks x symbols / 6, rounded down, and at least 1."""
    symbols: Annotated[int, Field(ge=1, le=3), WHOLE] = 1
    """The control channel's length, a count of symbols."""
    harq_processes: Annotated[int, Field(ge=1, le=32), WHOLE] = 16
    """For each user and direction, a count."""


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
    power_range_db: Decibels = 10.0
    """How far a downlink grant's density may lie below the even one, in dB. 0 is a stack without
    power control."""
    subband_blocks: Blocks | None = None
    """The blocks of each subband that is reported, from block 0. The last may be short."""
    reserved_blocks: Items[Index] | None = None
    """Blocks that no grant may use, counted from 0."""
    first_slot: Annotated[int, Field(ge=0, le=2**52), WHOLE] | None = None
    """The running number of the frame's first slot. It only grows."""
    pattern: Annotated[str, Field(min_length=1, max_length=LONGEST_PATTERN)] | None = None
    """The letters that repeat: the slot of running number n has pattern[n % length]. slots agrees
    with it, except where it has a dash. Needs first_slot."""
    signals: Annotated[Items[Signal], Field(max_length=MOST_SIGNALS)] | None = None
    """The fixed signals. Needs first_slot and pattern."""
    header_bits: Annotated[int, Field(ge=0, le=1000), WHOLE] = 0
    """Of each transport block, what the MAC and RLC headers take, in bits."""
    control: Control | None = None
    """With it, each grant has its DCI, feedback and HARQ process. Needs first_slot and pattern."""
    power_range_by_modulation_db: Annotated[Items[Decibels], Field(max_length=4)] | None = None
    """In place of power_range_db: four values, for QPSK, 16QAM, 64QAM and 256QAM, in dB."""
    uplink_backoff_by_modulation_db: Annotated[Items[Decibels], Field(max_length=4)] | None = None
    """By how much a user's cap falls (MPR): four values, from QPSK to 256QAM, in dB."""

    @field_validator("slots", "pattern")
    @classmethod
    def _has_known_letters(cls, slots: str) -> str:
        if not SLOT_LETTERS.issuperset(slots):
            slot = next(i for i, letter in enumerate(slots) if letter not in SLOT_LETTERS)
            raise ValueError(f"slot {slot} is {slots[slot]!a}; the letters are D, U, S, F and -")
        return slots.upper()

    @field_validator("power_range_by_modulation_db", "uplink_backoff_by_modulation_db")
    @classmethod
    def _has_each_modulation(cls, values_db: list[float]) -> list[float]:
        if len(values_db) != 4:
            raise ValueError(f"has {len(values_db)} values; give four, from QPSK to 256QAM")
        return values_db
