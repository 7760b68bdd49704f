"""The carrier of a /grants request: its slots, its control channels and its signals."""

import functools
import math
from typing import Any

import numpy as np

from schemas import carrier as wire
from schemas.supply import Supply
from service.errors import InvalidRequestError
from service.model.modem import SUBCARRIERS_PER_BLOCK
from service.model.nr_tables import MCS_TABLES
from service.model.problem import DIRECTIONS
from service.scheduling.standard.carrier import (
    SLOT_KINDS,
    Offsets,
    Timeline,
    group_blocks,
    timeline,
)
from service.scheduling.standard.cell import CARRIER, NEVER, SAFER_BLERS, SIGNAL
from service.scheduling.standard.formats import Coding
from service.settings import Limits
from service.wire.faults import excerpt
from service.wire.limits import enforce
from service.wire.numerology import check_spacing

DEFAULT_ADDED_DELAY_S = 0.02


def to_coding(carrier: wire.Carrier, limits: Limits) -> Coding:
    check_spacing(carrier.subcarrier_spacing_hz, "carrier.subcarrier_spacing_hz")
    enforce(limits, "max_slots", len(carrier.slots), "carrier.slots", "slots")
    blocks, reserved = carrier.resource_blocks, carrier.reserved_blocks or []
    if reserved and (highest := max(reserved)) >= blocks:
        raise InvalidRequestError.at(
            f"carrier.reserved_blocks[{reserved.index(highest)}]",
            f"{excerpt(highest)} is out of range; the blocks are 0 to {blocks - 1}",
        )
    if (carrier.subband_blocks or 0) > blocks:
        message = f"is {carrier.subband_blocks}, more than the carrier's {blocks} blocks"
        raise InvalidRequestError.at("carrier.subband_blocks", message)
    elements = carrier.data_elements_per_block, carrier.special_data_elements_per_block
    spacing_hz = carrier.subcarrier_spacing_hz
    return Coding(blocks, spacing_hz, carrier.mcs_table, carrier.target_bler, elements)


def require_clock(carrier: wire.Carrier, path: str, *, with_pattern: bool = True) -> None:
    for name in ("first_slot", "pattern") if with_pattern else ("first_slot",):
        if getattr(carrier, name) is None:
            raise InvalidRequestError.at(f"carrier.{name}", f"is required with {path}")


def to_timeline(carrier: wire.Carrier, coding: Coding, least_horizon: int) -> Timeline:
    control, pattern, offsets = carrier.control, carrier.pattern, None
    if control:
        require_clock(carrier, "carrier.control")
        offsets = Offsets(control.k1, control.k2, control.max_k1, control.max_k2)
    if pattern:
        require_clock(carrier, "carrier.pattern", with_pattern=False)
        phase = (carrier.first_slot or 0) % len(pattern)
        pattern = _pattern_after(carrier.slots, pattern, phase, offsets)
    slot_s = 15 / coding.spacing_hz
    return timeline(carrier.slots, pattern, offsets, least_horizon, slot_s, _special_size(coding))


def to_record(carrier: wire.Carrier, coding: Coding, slots: Timeline, supply: Supply | None) -> Any:
    control = carrier.control
    saving: tuple[int, float, float | None, float | None] = 1, 1.0, None, None
    ranges_db = tuple(carrier.power_range_by_modulation_db or [carrier.power_range_db] * 4)
    backoffs_db = tuple(carrier.uplink_backoff_by_modulation_db or [0.0] * 4)
    if supply:
        hold = supply.bs.antenna_hold_slots if supply.bs and supply.bs.antennas else 1
        saving = hold, supply.burst_share, supply.max_throughput_loss, supply.max_added_delay_s
        if hold > 1:
            require_clock(carrier, "supply.bs.antenna_hold_slots", with_pattern=False)
    record = _standing_record(
        coding,
        (len(carrier.slots), slots.kinds.shape[1], slots.uplink_end, slots.drx_uplink_end),
        (carrier.max_grants_per_slot, carrier.allocation, carrier.subband_blocks),
        (carrier.header_bits, ranges_db, backoffs_db),
        control and tuple(vars(control).items()),
        saving,
    ).copy()
    record["first_slot"] = carrier.first_slot or 0
    return record


def to_signals(carrier: wire.Carrier) -> Any:
    rows, first_slot = [], carrier.first_slot or 0
    for index, signal in enumerate(carrier.signals or ()):
        require_clock(carrier, "carrier.signals")
        if signal.first_block + signal.blocks > carrier.resource_blocks:
            raise InvalidRequestError.at(
                f"carrier.signals[{index}].blocks",
                f"{signal.blocks} blocks from block {excerpt(signal.first_block)} do not fit the "
                f"carrier's {carrier.resource_blocks}",
            )
        direction, period = DIRECTIONS.index(signal.direction), signal.period_slots
        if fault := _misplaced(carrier.pattern or "", direction, signal.slot, period):
            raise InvalidRequestError.at(f"carrier.signals[{index}].slot", fault)
        slot = (signal.slot - first_slot) % period if period else signal.slot - first_slot
        if 0 <= slot < NEVER:
            place = signal.first_block, signal.blocks, signal.symbols
            rows.append((direction, slot, period or NEVER, *place, signal.relays))
    return np.array(rows, SIGNAL)


@functools.lru_cache(maxsize=1024)
def _misplaced(pattern: str, direction: int, slot: int, period: int | None) -> str | None:
    for turn in range(len(pattern) // math.gcd(period, len(pattern)) if period else 1):
        running = slot + turn * (period or 0)
        if (letter := pattern[running % len(pattern)]) not in SLOT_KINDS[direction]:
            return (
                f"this {DIRECTIONS[direction]} signal falls in slot {running}, "
                f"which carrier.pattern gives as {letter!r}"
            )
    return None


@functools.lru_cache(maxsize=512)
def _pattern_after(slots: str, pattern: str, phase: int, offsets: Offsets | None) -> str:
    """From the slot after the frame on."""
    for slot, letter in enumerate(slots):
        if letter not in ("-", expected := pattern[(phase + slot) % len(pattern)]):
            raise InvalidRequestError.at(
                "carrier.slots",
                f"slot {slot} is {letter!r}, but carrier.pattern gives it {expected!r}, as "
                f"first_slot is {phase} modulo the pattern's {len(pattern)} slots",
            )
    if offsets:
        _check_offsets(pattern, offsets)
    phase = (phase + len(slots)) % len(pattern)
    return pattern[phase:] + pattern[:phase]


def _check_offsets(pattern: str, offsets: Offsets) -> None:
    downlink = [slot for slot, letter in enumerate(pattern) if letter in SLOT_KINDS[0]]
    spans = (
        ("k1", offsets.k1, offsets.max_k1, "feedback"),
        ("k2", offsets.k2, offsets.max_k2, "uplink data"),
    )
    for name, least, most, what in spans:
        if least > most:
            message = f"is {least}, above the {most} of max_{name}"
            raise InvalidRequestError.at(f"carrier.control.{name}", message)
        later = (slot + offset for slot in downlink for offset in range(least, most + 1))
        if not any(pattern[slot % len(pattern)] in SLOT_KINDS[1] for slot in later):
            raise InvalidRequestError.at(
                "carrier.control",
                f"leaves no slot for {what}: carrier.pattern has no uplink from {name} = {least} "
                f"to max_{name} = {most} slots after a downlink",
            )


def _special_size(coding: Coding) -> float:
    full, special = (min(elements, 156) for elements in coding.data_elements)
    return special / full


@functools.lru_cache(maxsize=256)
def _standing_record(
    coding: Coding,
    extent: tuple[int, int, int, int],
    allocation: tuple[int, str, int | None],
    formats: tuple[int, tuple[float, ...], tuple[float, ...]],
    control: tuple[tuple[str, Any], ...] | None,
    saving: tuple[int, float, float | None, float | None],
) -> Any:
    records: Any = np.zeros(1, CARRIER)
    own, schemes = records[0], MCS_TABLES[coding.mcs_table]
    own.slots, own.horizon, own.uplink_end, own.drx_uplink_end = extent
    own.blocks, own.slot_s = coding.blocks, 15 / coding.spacing_hz
    own.block_hz, own.special_size = (
        SUBCARRIERS_PER_BLOCK * coding.spacing_hz,
        _special_size(coding),
    )
    own.max_grants, own.subband_blocks = allocation[0], allocation[2] or coding.blocks
    own.group_blocks = group_blocks(coding.blocks) * (allocation[1] == "groups")
    own.header_bits, own.mcs_count = formats[0], len(schemes)
    own.bler[:] = np.minimum([coding.target_bler, *SAFER_BLERS], coding.target_bler)
    for mcs, scheme in enumerate(schemes):
        range_db, backoff_db = (by[scheme.modulation_order // 2 - 1] for by in formats[1:])
        own.eesm_beta[mcs], own.least_density[mcs] = scheme.eesm_beta, 10 ** (-range_db / 10)
        own.uplink_cap_share[mcs] = 10 ** (-backoff_db / 10)
    if given := dict(control or ()):
        own.has_control, own.processes = True, given["harq_processes"]
        own.k1, own.k2, own.max_k1, own.max_k2 = (given[name] for name in Offsets._fields)
        own.control_symbols = given["symbols"]
        own.cces = given["cces_per_slot"] or max(coding.blocks * given["symbols"] // 6, 1)
    own.hold_slots, own.burst_share, loss, delay_s = saving
    own.has_dial, own.throughput_loss = loss is not None or delay_s is not None, loss or 0.0
    own.added_delay_s = DEFAULT_ADDED_DELAY_S * own.has_dial if delay_s is None else delay_s
    return records
