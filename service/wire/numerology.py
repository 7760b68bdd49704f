"""A request's modem to the model's, refusing what does not fit NR's grid of time and frequency."""

import dataclasses
import math

import numpy as np

from schemas.scenario import Noise
from schemas.schedule import Modem as WireModem
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.model.modem import SUBCARRIERS_PER_BLOCK, Modem, cycle_s
from service.model.problem import Problem
from service.numerics.arrays import Floats
from service.wire.users import UserIndex

SPACINGS_HZ = (15e3, 30e3, 60e3, 120e3)
MOST_BLOCKS = 275  # NR's widest carrier.
GROUP_SIZES = (1, 2, 4, 8, 16, 32)  # Of resource block groups and subbands.
MOST_CYCLES = 10**6
TOLERANCE = 1e-6


def to_modem(modem: WireModem, frame_s: float, bandwidth_hz: float, columns: int) -> Modem:
    spacing_hz = modem.subcarrier_spacing_hz
    check_spacing(spacing_hz, "modem.subcarrier_spacing_hz")
    block_hz, one_cycle_s = SUBCARRIERS_PER_BLOCK * spacing_hz, cycle_s(spacing_hz)
    if modem.resource_blocks is None:
        group, missing = _equal_group(bandwidth_hz, block_hz, columns), 0
    else:
        group = _stated_group(modem.resource_blocks, bandwidth_hz, block_hz, columns)
        missing = group * columns - modem.resource_blocks
    cycles = _whole(
        "frame_s", frame_s, one_cycle_s, MOST_CYCLES, f"relay cycles of {one_cycle_s:g} s"
    )
    table, elements = modem.mcs_table, modem.data_elements_per_block
    return Modem(table, elements, group, cycles, modem.target_bler, missing)


def on_the_carrier(cell: Problem, noise: Noise, modem: Modem, warnings: list[Finding]) -> Problem:
    """A noise density gives each column the noise of its own blocks."""
    columns = len(cell.noise_w)
    carrier_blocks = modem.blocks_per_column * columns - modem.missing_blocks
    if carrier_blocks > MOST_BLOCKS:
        message = (
            f"bandwidth_hz makes a carrier of {carrier_blocks} resource blocks, and NR's widest "
            f"has {MOST_BLOCKS}. If the last column is a short group, give modem.resource_blocks"
        )
        warnings.append(Finding("carrier_too_wide", message))
    if noise.density_dbm_hz is None or not modem.missing_blocks:
        return cell
    widths = modem.column_blocks(columns) * (columns / carrier_blocks)
    return dataclasses.replace(cell, noise_w=cell.noise_w * widths)


def _equal_group(bandwidth_hz: float, block_hz: float, columns: int) -> int:
    blocks = round(bandwidth_hz / block_hz)
    is_whole = abs(bandwidth_hz - blocks * block_hz) <= TOLERANCE * bandwidth_hz
    if is_whole and blocks % columns and (groups := _groups(blocks, columns)):
        raise InvalidRequestError.at(
            "bandwidth_hz",
            f"{bandwidth_hz:.10g} holds {blocks} resource blocks, which do not fill {columns} "
            f"equal columns. If those are groups of {groups[0]} and the last one is short, set "
            f"modem.resource_blocks to {blocks}",
        )
    what = f"resource blocks of {block_hz:g} Hz to each of the {columns} columns"
    advice = ". Count no guard bands; for a short last group, give modem.resource_blocks"
    return _whole("bandwidth_hz", bandwidth_hz, columns * block_hz, MOST_BLOCKS, what, advice)


def _stated_group(blocks: int, bandwidth_hz: float, block_hz: float, columns: int) -> int:
    if not (groups := _groups(blocks, columns)):
        usual = [f"{-(-blocks // size)} of {size}" for size in GROUP_SIZES if size <= blocks]
        raise InvalidRequestError.at(
            "modem.resource_blocks",
            f"{blocks} blocks do not make the channels' {columns} columns as groups of one size "
            f"with a short last one; they would make {', '.join(usual)}",
        )
    if abs(bandwidth_hz / (blocks * block_hz) - 1) > TOLERANCE:
        raise InvalidRequestError.at(
            "bandwidth_hz",
            f"is {bandwidth_hz:.10g}, but the {blocks} modem.resource_blocks of {block_hz:g} Hz "
            f"take {blocks * block_hz:.10g}; count no guard bands",
        )
    return groups[0]


def _groups(blocks: int, columns: int) -> list[int]:
    """The sizes that cut the blocks into so many columns: NR's, then the least."""
    sizes = [*GROUP_SIZES, -(-blocks // columns)] if columns > 1 else [blocks]
    return [size for size in sizes if -(-blocks // size) == columns and size <= MOST_BLOCKS]


def check_spacing(spacing_hz: float, path: str) -> None:
    if spacing_hz not in SPACINGS_HZ:
        meant_hz = 1000 * spacing_hz if spacing_hz < 1000 else spacing_hz  # Perhaps it is in kHz.
        nearest_hz = min(SPACINGS_HZ, key=lambda known: abs(math.log(known / meant_hz)))
        raise InvalidRequestError.at(
            path,
            f"must be 15000, 30000, 60000 or 120000, not {spacing_hz:g}; "
            f"the nearest that fits is {nearest_hz:g}",
        )


def to_margins(modem: WireModem | None, users: UserIndex, warnings: list[Finding]) -> Floats:
    """The factor on each link's SNR thresholds."""
    if modem is None:
        return np.ones(2 * len(users.ids))
    margin_db = np.zeros((len(users.ids), 2))
    for user, link in users.present(modem.link_margins or (), "modem.link_margins", warnings):
        margin_db[user] = link.downlink_db, link.uplink_db
    margin: Floats = 10 ** ((margin_db.ravel() + modem.margin_db) / 10)
    return margin


def _whole(path: str, value: float, unit: float, most: int, what: str, advice: str = "") -> int:
    count = min(max(round(value / unit), 1), most)
    if abs(value / (count * unit) - 1) > TOLERANCE:
        raise InvalidRequestError.at(
            path,
            f"{value:.10g} gives {value / unit:.6g} {what}, but it must be a whole number from 1 "
            f"to {most}; the nearest value that fits is {count * unit:.10g}{advice}",
        )
    return count
