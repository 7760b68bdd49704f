"""One frame of a standard cell. A link is one direction of one user: `2 * user + direction`."""

import functools
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from service.model.supply import Supply
from service.numerics.arrays import Floats, Ints
from service.scheduling.queues import Budgets

DIRECT = -1  # In place of a relay.
NOT_OURS, FULL_SLOT, SPECIAL_SLOT = -1, 0, 1
_SLOT_KINDS = (
    {"D": FULL_SLOT, "F": FULL_SLOT, "S": SPECIAL_SLOT},
    {"U": FULL_SLOT, "F": FULL_SLOT},
)
# TS 38.214, table 5.1.2.2.1-1, configuration 1: the widest carrier for each size of group.
_GROUP_SIZES = ((36, 2), (72, 4), (144, 8), (275, 16))


class Report(IntEnum):
    SUBBANDS = 0
    WIDEBAND_SINR = 1  # The band's mean.
    WIDEBAND_CQI = 2  # The effective SINR of a grant across the whole band.


@dataclass(frozen=True)
class Coding:
    """What decides the transport formats and their thresholds."""

    blocks: int
    spacing_hz: float
    mcs_table: int
    target_bler: float
    data_elements: tuple[int, int]  # By kind of slot.


@dataclass(frozen=True)
class Carrier:
    coding: Coding
    slots: str
    max_grants: int
    has_groups: bool
    least_density: float  # Of a downlink grant, as a share of the even one.
    subband_blocks: int
    reserved_blocks: frozenset[int]

    @property
    def slot_s(self) -> float:
        return 15 / self.coding.spacing_hz

    @property
    def frame_s(self) -> float:
        return len(self.slots) * self.slot_s


class Paths(NamedTuple):
    """Every path that carries a link, user by user."""

    link: Ints
    relay: Ints
    report: Ints
    sinr: Floats  # (paths, subbands): as reported, at the even density
    margin: Floats  # The factor on its link's thresholds.


class Repeats(NamedTuple):
    link: Ints
    rank: Ints
    mcs: Ints
    blocks: Ints
    block_bits: Ints
    share: Floats  # Of its threshold: what chase combining leaves for this try to add.


@dataclass(frozen=True)
class Frame:
    carrier: Carrier
    max_power_w: Floats  # (nodes,)
    power_weights: Floats  # (nodes,): the watts drawn for each watt radiated
    doppler_hz: Floats  # (users,)
    report_age_s: Floats  # (users,)
    budgets: Budgets
    paths: Paths
    repeats: Repeats
    supply: Supply  # All zeros where only radiated energy counts.


class Band(NamedTuple):
    """One direction of a carrier."""

    direction: int
    slot_kind: Ints  # (slots,)
    blocks: int
    usable_blocks: int
    max_grants: int
    least_density: float
    runs: Ints  # (runs, 2): from and to, between the reserved blocks
    subband_blocks: int
    group_blocks: int  # 0 without allocation type 0.


@functools.lru_cache(maxsize=64)
def bands(carrier: Carrier) -> tuple[Band, Band]:
    blocks = carrier.coding.blocks
    is_usable = np.ones(blocks, np.int8)
    is_usable[list(carrier.reserved_blocks)] = 0
    runs = np.flatnonzero(np.diff(is_usable, prepend=0, append=0)).reshape(-1, 2).astype(np.int32)
    group_blocks = next(size for widest, size in _GROUP_SIZES if blocks <= widest)
    downlink, uplink = (
        Band(
            direction,
            np.array([kinds.get(letter, NOT_OURS) for letter in carrier.slots], np.int32),
            blocks,
            int(is_usable.sum()),
            carrier.max_grants,
            0.0 if direction else carrier.least_density,
            runs,
            carrier.subband_blocks,
            group_blocks if carrier.has_groups and not direction else 0,
        )
        for direction, kinds in enumerate(_SLOT_KINDS)
    )
    return downlink, uplink
