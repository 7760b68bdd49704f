"""The order in which repeats and new bits get their grants."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.policy.needs import BEST_EFFORT_RANK
from service.scheduling.standard.cell import Repeats
from service.scheduling.standard.planning import Plan
from service.scheduling.standard.spectrum import NO_REPEAT
from service.scheduling.standard.wishes import Wishes

# The stages of the order. A rank is a stage of its own, before these.
REPEATS, URGENT, FIRM, PLANNED, FILLING = range(BEST_EFFORT_RANK, BEST_EFFORT_RANK + 5)


class Steps(NamedTuple):
    user: Ints
    up_to_bits: Floats  # What the user's grants are then to carry in all.
    repeat: Ints
    stage: Floats  # With the place within the stage as its fraction.


@kernel
def list_steps(
    wishes: Wishes,
    plan: Plan,
    due_bits: Floats,
    repeats: Repeats,
    is_repeated: Bools,
    by_rank: bool,
) -> Steps:
    """Without `by_rank`, in the order that packs best: for frames in which all firm bits fit."""
    size = len(is_repeated) + len(wishes.bits) + 4 * len(plan.bits)
    steps = Steps(
        np.empty(size, np.int32), np.empty(size), np.empty(size, np.int32), np.empty(size)
    )
    count = 0
    for repeat in np.flatnonzero(is_repeated):
        stage = repeats.rank[repeat] if by_rank else REPEATS
        count = _add(steps, count, repeats.link[repeat] // 2, 1.0, float(stage))
        steps.repeat[count - 1] = repeat
    for user in range(len(plan.bits)):
        if wishes.first[user] < wishes.first[user + 1]:
            count = _add_firm(steps, count, wishes, plan, due_bits[user], user, by_rank)
            count = _add_others(steps, count, wishes, plan, user)
    order = np.argsort(steps.stage[:count], kind="mergesort")
    return Steps(
        steps.user[order], steps.up_to_bits[order], steps.repeat[order], steps.stage[order]
    )


@inline_kernel
def due_slot(due_bits: Floats, sent_bits: float) -> int:
    """By which a user's next bit must go; past the frame's last if it has no deadline within."""
    slot = 0 if due_bits[-1] > sent_bits else len(due_bits)
    while slot < len(due_bits) and due_bits[slot] <= sent_bits:
        slot += 1
    return slot


@inline_kernel
def _add_firm(
    steps: Steps, count: int, wishes: Wishes, plan: Plan, due_bits: Floats, user: int, by_rank: bool
) -> int:
    firm_bits, slots = wishes.firm_bits[user], len(due_bits)
    if not by_rank:
        # Narrow grants first: they spread over the slots, and the wide ones fill the rest.
        blocks = min(firm_bits, plan.grant_bits[user]) * plan.blocks_per_bit[user]
        urgency = due_slot(due_bits, 0.0) / (slots + 1)
        count = _add(steps, count, user, min(firm_bits, due_bits[-1]), URGENT + urgency)
        return _add(steps, count, user, firm_bits, FIRM + _fraction(blocks))
    bits = 0.0
    for segment in range(wishes.first[user], wishes.first[user + 1]):
        if wishes.rank[segment] < BEST_EFFORT_RANK:
            # Within a rank: repeats, then by deadline, and the dearest link gives way first.
            place = 1 + due_slot(due_bits, bits) + _fraction(plan.blocks_per_bit[user])
            bits += wishes.bits[segment]
            count = _add(steps, count, user, bits, wishes.rank[segment] + place / (slots + 2))
    return count


@inline_kernel
def _add_others(steps: Steps, count: int, wishes: Wishes, plan: Plan, user: int) -> int:
    """The planned bits, and then those that are worth their power, for blocks that stay free."""
    bits = best_worth = 0.0
    for segment in range(wishes.first[user], wishes.first[user + 1]):
        if wishes.worth[segment] > plan.j_per_bit[user]:
            bits += wishes.bits[segment]
            if wishes.rank[segment] == BEST_EFFORT_RANK:
                best_worth = max(best_worth, wishes.worth[segment])
    if best_worth == 0 or plan.grant_bits[user] == 0:
        return count
    place = 0.5 - np.log(best_worth / plan.blocks_per_bit[user]) / 2000  # By worth for each block.
    count = _add(steps, count, user, plan.bits[user], PLANNED + place)
    return _add(steps, count, user, bits, FILLING + place)


@inline_kernel
def _add(steps: Steps, count: int, user: int, up_to_bits: float, stage: float) -> int:
    steps.user[count], steps.up_to_bits[count] = user, up_to_bits
    steps.repeat[count], steps.stage[count] = NO_REPEAT, stage
    return count + int(up_to_bits > 0)


@inline_kernel
def _fraction(amount: float) -> float:
    return amount / (1 + amount)
