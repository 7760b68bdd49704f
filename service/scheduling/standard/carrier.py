"""The slots that a frame decides, and those that later frames will have."""

import functools
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.scheduling.standard.cell import FULL_SLOT, NOT_OURS, SPECIAL_SLOT

SLOT_KINDS = (
    {"D": FULL_SLOT, "F": FULL_SLOT, "S": SPECIAL_SLOT},
    {"U": FULL_SLOT, "F": FULL_SLOT},
)
# TS 38.214, table 5.1.2.2.1-1, configuration 1: the widest carrier for each size of group.
GROUP_SIZES = ((36, 2), (72, 4), (144, 8), (275, 16))
# Without a pattern, a frame this short that lacks a direction shows only a part of one. The
# directions are then taken to have these shares of the slots, which most patterns exceed.
PATTERN_S, PATTERN_SHARES = 0.005, (0.5, 0.2)


class Offsets(NamedTuple):
    k1: int
    k2: int
    max_k1: int
    max_k2: int


class Timeline(NamedTuple):
    kinds: Ints  # (directions, horizon)
    later_size: Floats  # (directions, period + 1): of so many slots after the frame, in full slots
    uplink_end: int
    drx_uplink_end: int


@functools.lru_cache(maxsize=512)
def timeline(
    slots: str,
    pattern: str | None,
    offsets: Offsets | None,
    least_horizon: int,
    slot_s: float,
    special_size: float,
) -> Timeline:
    """`pattern` starts with the slot after the frame. Without it, the frame repeats."""
    period, count = pattern or slots, len(slots)
    reach = max(least_horizon - count, *(offsets or ()), 0) + 1
    kinds = _kinds(slots + (period * (1 + reach // len(period)))[:reach])
    sizes = np.array([1.0, special_size, 0.0])[_kinds(period)]
    if pattern is None:
        is_lacking = ~sizes.any(axis=1)
        is_guessed = is_lacking | (is_lacking.any() and count * slot_s < PATTERN_S)
        sizes[is_guessed] = np.array(PATTERN_SHARES)[is_guessed, None]
    later_size = np.hstack([np.zeros((2, 1)), sizes.cumsum(axis=1)])

    uplink_end = drx_uplink_end = horizon = count
    if offsets:
        downlink, uplink = (np.flatnonzero(row != NOT_OURS) for row in kinds)

        def first(among: np.ndarray, start: int, otherwise: int) -> int:
            return int(next(iter(among[among >= start]), otherwise))

        last_control = int(downlink[downlink < count].max(initial=-(count + reach)))
        uplink_end = min(first(downlink, count, count + reach) + offsets.k2, count + offsets.max_k2)
        drx_uplink_end = max(first(uplink, last_control + offsets.k2, 0) + 1, uplink_end)
        last_feedback = first(uplink, last_control + offsets.k1, count + offsets.max_k1 - 1)
        horizon = max(drx_uplink_end, last_feedback + 1)
    horizon = max(horizon, least_horizon)
    return Timeline(kinds[:, :horizon].copy(), later_size, uplink_end, drx_uplink_end)


def group_blocks(carrier_blocks: int) -> int:
    return next(size for widest, size in GROUP_SIZES if carrier_blocks <= widest)


def _kinds(letters: str) -> Ints:
    return np.array([[own.get(s, NOT_OURS) for s in letters] for own in SLOT_KINDS], np.int32)
