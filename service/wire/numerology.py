"""A request's modem to the model's, refusing what does not fit NR's grid of time and frequency."""

import math

import numpy as np

from schemas.schedule import Modem as WireModem
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.model.modem import SUBCARRIERS_PER_BLOCK, Modem, cycle_s
from service.numerics.arrays import Floats
from service.wire.users import UserIndex

SPACINGS_HZ = (15e3, 30e3, 60e3, 120e3)
MOST_BLOCKS_PER_COLUMN = 275  # NR's widest carrier.
MOST_CYCLES = 10**6
TOLERANCE = 1e-6


def to_modem(modem: WireModem, frame_s: float, bandwidth_hz: float, columns: int) -> Modem:
    spacing_hz = modem.subcarrier_spacing_hz
    if spacing_hz not in SPACINGS_HZ:
        meant_hz = 1000 * spacing_hz if spacing_hz < 1000 else spacing_hz  # Perhaps it is in kHz.
        nearest_hz = min(SPACINGS_HZ, key=lambda known: abs(math.log(known / meant_hz)))
        raise InvalidRequestError.at(
            "modem.subcarrier_spacing_hz",
            f"must be 15000, 30000, 60000 or 120000, not {spacing_hz:g}; "
            f"the nearest that fits is {nearest_hz:g}",
        )
    block_hz, one_cycle_s = SUBCARRIERS_PER_BLOCK * spacing_hz, cycle_s(spacing_hz)
    blocks = _whole(
        "bandwidth_hz",
        bandwidth_hz,
        columns * block_hz,
        MOST_BLOCKS_PER_COLUMN,
        f"resource blocks of {block_hz:g} Hz to each of the {columns} columns",
    )
    cycles = _whole(
        "frame_s", frame_s, one_cycle_s, MOST_CYCLES, f"relay cycles of {one_cycle_s:g} s"
    )
    return Modem(modem.mcs_table, modem.data_elements_per_block, blocks, cycles, modem.target_bler)


def to_margins(modem: WireModem | None, users: UserIndex, warnings: list[Finding]) -> Floats:
    """The factor on each link's SNR thresholds."""
    if modem is None:
        return np.ones(2 * len(users.ids))
    margin_db = np.zeros((len(users.ids), 2))
    for user, link in users.present(modem.link_margins or (), "modem.link_margins", warnings):
        margin_db[user] = link.downlink_db, link.uplink_db
    margin: Floats = 10 ** ((margin_db.ravel() + modem.margin_db) / 10)
    return margin


def _whole(path: str, value: float, unit: float, most: int, what: str) -> int:
    count = min(max(round(value / unit), 1), most)
    if abs(value / (count * unit) - 1) > TOLERANCE:
        raise InvalidRequestError.at(
            path,
            f"{value:.10g} gives {value / unit:.6g} {what}, but it must be a whole number from 1 "
            f"to {most}; the nearest value that fits is {count * unit:.10g}",
        )
    return count
