"""Carry out the steps: which of the open slots each user's bits and repeats go into."""

import math

import numpy as np

from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, FULL_SLOT, SPECIAL_SLOT
from service.scheduling.standard.granting import (
    Setting,
    grant_bits,
    grant_repeat,
    repeat_format,
    sends_anyway,
)
from service.scheduling.standard.planning import Plan
from service.scheduling.standard.rates import Slots
from service.scheduling.standard.spectrum import NO_REPEAT, Grid
from service.scheduling.standard.steps import PLANNED, Steps, due_slot

ROUNDING = 1 - 1e-12
MISSED_DEADLINE, LEFT_BEHIND = 1, 2  # What can befall a firm step, the worse one last.


@kernel
def place_steps(
    setting: Setting,
    slots: Slots,
    plan: Plan,
    block_price: float,
    grid: Grid,
    steps: Steps,
    start: int,
    stop: int,
) -> int:
    """The worst that befell a firm step, or 0."""
    worst, scores = 0, np.empty(plan.slots)
    for step in range(start, min(stop, len(steps.user))):
        user, up_to_bits = steps.user[step], steps.up_to_bits[step]
        if steps.repeat[step] != NO_REPEAT:
            fate = _place_repeat(setting, slots, plan.slots, grid, steps.repeat[step])
        elif steps.stage[step] < PLANNED:
            fate = _place_firm(setting, slots, plan, block_price, grid, user, up_to_bits, scores)
        else:
            fate = 0
            _spread(setting, slots, plan, block_price, grid, user, up_to_bits, scores, False)
        worst = max(worst, fate)
    return worst


@kernel
def placeable_repeats(setting: Setting, slots: Slots, blank: Grid) -> Bools:
    """Those of this direction that would fit an empty slot."""
    is_placeable = np.zeros(len(setting.repeats.link), np.bool_)
    for kind in (FULL_SLOT, SPECIAL_SLOT):
        own = slots.slot[setting.band.slot_kind[slots.slot] == kind]
        for repeat, link in enumerate(setting.repeats.link):
            if len(own) and link % 2 == setting.band.direction:
                is_placeable[repeat] |= repeat_format(setting, blank, own[-1], repeat)[1].blocks > 0
    return is_placeable


@hot_kernel
def _place_repeat(setting: Setting, slots: Slots, count: int, grid: Grid, repeat: int) -> int:
    """As early as can be, since its deadline is not known."""
    user, blocks = setting.repeats.link[repeat] // 2, setting.repeats.blocks[repeat]
    for slot in slots.slot[:count]:
        is_free = grid.taken[slot] < grid.grants.shape[1] and not _has_grant(grid, slot, user)
        has_room = grid.used_blocks[slot] + blocks <= setting.band.usable_blocks
        if is_free and has_room and grant_repeat(setting, grid, slot, repeat):
            return 0
    return LEFT_BEHIND


@hot_kernel
def _place_firm(
    setting: Setting,
    slots: Slots,
    plan: Plan,
    block_price: float,
    grid: Grid,
    user: int,
    up_to_bits: float,
    scores: Floats,
) -> int:
    """Deadline by deadline: at the planned rate, then at any, and the rest as soon as can be."""
    due_bits, fate = setting.due_bits[user], 0
    while grid.bits[user] < ROUNDING * up_to_bits:
        last, bits, count = due_slot(due_bits, grid.bits[user] / ROUNDING), up_to_bits, plan.slots
        if last < len(due_bits):
            bits, count = min(due_bits[last], bits), min(slots.before[last + 1], count)
        for at_any_rate in (False, True):
            _spread(
                setting, slots, plan, block_price, grid, user, bits, scores[:count], at_any_rate
            )
        for slot in slots.slot[count : plan.slots]:
            if grid.bits[user] >= ROUNDING * bits:
                break
            fate = MISSED_DEADLINE
            if _is_open(grid, slot, user):
                wanted = _held_bits(grid, slot, user) + bits - grid.bits[user]
                grant_bits(setting, grid, slot, user, wanted, block_price)
        if grid.bits[user] < ROUNDING * bits:
            return LEFT_BEHIND
    return fate


@hot_kernel
def _spread(
    setting: Setting,
    slots: Slots,
    plan: Plan,
    block_price: float,
    grid: Grid,
    user: int,
    up_to_bits: float,
    scores: Floats,
    at_any_rate: bool,
) -> None:
    """Over the first slots, one for each of `scores`, beginning with the most suitable."""
    if grid.bits[user] >= ROUNDING * up_to_bits or not (at_any_rate or plan.grant_bits[user]):
        return
    for index in range(len(scores)):
        scores[index] = _crowding(setting, grid, slots.slot[index], user, plan.relay[user])
        # Early slots are left to the bits that are due within the frame.
        scores[index] += index * (-1e-9 if setting.has_early_deadlines else 1e-9)
    while len(scores) and grid.bits[user] < ROUNDING * up_to_bits:
        index = int(np.argmin(scores))
        if scores[index] == math.inf:
            return
        scores[index], slot = math.inf, slots.slot[index]
        held, more = _held_bits(grid, slot, user), up_to_bits - grid.bits[user]
        if not at_any_rate:
            blocks = setting.band.usable_blocks - grid.used_blocks[slot]
            if _has_grant(grid, slot, user):
                blocks += grid.grants[slot, grid.place[slot, user]]["blocks"]
            room_bits = min(plan.grant_bits[user], blocks / plan.blocks_per_bit[user])
            room_bits = room_bits * (slots.size[index + 1] - slots.size[index]) - held
            if room_bits < min(more, tuning.LEAST_GRANT_SHARE * plan.grant_bits[user]):
                continue
            more = min(more, room_bits)
        grant_bits(setting, grid, slot, user, held + more, block_price)


@inline_kernel
def _crowding(setting: Setting, grid: Grid, slot: int, user: int, relay: int) -> float:
    """The lower, the better the slot suits; infinite if it is closed to this user."""
    if not _is_open(grid, slot, user):
        return math.inf
    crowding = grid.used_blocks[slot] / setting.band.usable_blocks
    if _has_grant(grid, slot, user):
        return float(crowding - 2)
    is_shared = relay != DIRECT and sends_anyway(grid, slot, -1, relay)
    crowding += grid.taken[slot] / setting.band.max_grants
    return float(crowding - tuning.RELAY_PULL * is_shared)


@inline_kernel
def _has_grant(grid: Grid, slot: int, user: int) -> bool:
    return bool(grid.place[slot, user] < grid.taken[slot])


@inline_kernel
def _is_open(grid: Grid, slot: int, user: int) -> bool:
    if _has_grant(grid, slot, user):
        return bool(grid.grants[slot, grid.place[slot, user]]["repeat"] == NO_REPEAT)
    return bool(grid.taken[slot] < grid.grants.shape[1])


@inline_kernel
def _held_bits(grid: Grid, slot: int, user: int) -> float:
    return (
        grid.grants[slot, grid.place[slot, user]]["bits"] if _has_grant(grid, slot, user) else 0.0
    )
