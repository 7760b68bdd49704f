"""One frame of a standard cell: the shared stages around its allocator, then the sleeps."""

import functools
import math
from typing import NamedTuple

import numpy as np

from service.model.supply import Sleep
from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.driver import Outcome, Scheduler
from service.scheduling.network import Cause
from service.scheduling.policy.history import History
from service.scheduling.policy.needs import Timing
from service.scheduling.queues import Queues
from service.scheduling.standard import tuning
from service.scheduling.standard.allocator import Allocation, StandardAllocator
from service.scheduling.standard.cell import Frame
from service.scheduling.standard.deadlines import (
    Deadlines,
    arrive_late,
    frame_timing,
    slot_deadlines,
)
from service.scheduling.standard.direction import NO_GRANTS, Conditions
from service.scheduling.standard.energy import node_work
from service.scheduling.standard.formats import SAFETY_LEVELS, formats_for
from service.scheduling.standard.links import ROUNDING_SLOTS, Links, usable_links
from service.scheduling.standard.reports import read_reports
from service.scheduling.standard.sleeping import Sleeping
from service.scheduling.standard.slot_costs import staying_awake_j
from service.scheduling.standard.spectrum import Grants


class Schedule(NamedTuple):
    grants: Grants  # By slot, direction and first block.
    taken_bits: Floats  # (queues,)
    causes: Ints  # (queues,)
    sleeps: list[Sleep]
    energy_j: Floats  # (nodes,)
    is_cut_short: bool


def schedule_slots(
    frame: Frame, queues: Queues, history: History, out_of_time: OutOfTime
) -> Schedule:
    """Brings `history` up to date."""
    carrier, supply = frame.carrier, frame.supply
    timing, paced = frame_timing(carrier, queues, 2 * supply.user_count)
    expected = read_reports(frame, history)
    sleeping = Sleeping(frame, queues, history, expected.mean_sinr)
    conditions = _conditions(
        frame,
        usable_links(frame, expected),
        slot_deadlines(queues, timing, len(carrier.slots)),
        sleeping.period_s,
    )
    network = functools.partial(StandardAllocator, frame, conditions, out_of_time)
    scheduler = Scheduler(network, timing, history, out_of_time)
    if conditions.first_slot < len(carrier.slots) and len(queues.link) + len(frame.repeats.link):
        outcome = scheduler.decide(paced)
        scheduler.note(paced, outcome)
        grants, taken_bits = outcome.allocation.grants, outcome.taken_bits
        grants = grants[np.lexsort((grants["first_block"], grants["link"] % 2, grants["slot"]))]
        causes = _causes(queues, timing, conditions, outcome)
    else:
        outcome, grants, taken_bits = None, NO_GRANTS, np.zeros(len(queues.link))
        causes = scheduler.sit_out(paced)

    sizes = supply.user_count, carrier.coding.blocks, carrier.slot_s
    work = node_work(grants, frame.max_power_w, *sizes)
    sleeps = sleeping.order(outcome, work.until_s)
    amplifier_j = work.radiated_j * frame.power_weights
    energy_j = supply.frame_j(carrier.frame_s, work.send_s, work.receive_s, amplifier_j, sleeps)
    is_cut_short = outcome is not None and outcome.allocation.is_cut_short
    return Schedule(grants, taken_bits, causes, sleeps, energy_j, is_cut_short)


def _conditions(frame: Frame, links: Links, deadlines: Deadlines, wake_s: float) -> Conditions:
    """A link has the safest error rate if a repeat could come too late for its first bits."""
    carrier, supply = frame.carrier, frame.supply
    is_last_try = deadlines.soonest_s < max(wake_s, tuning.REPEAT_DELAY_S) + tuning.PATTERN_S
    return Conditions(
        formats_for(carrier.coding, links.fading.ravel()),
        links,
        math.ceil(min(supply.asleep_s[0] / carrier.slot_s, len(carrier.slots)) - ROUNDING_SLOTS),
        deadlines.due_bits,
        is_last_try.astype(np.int32) * np.int32(SAFETY_LEVELS - 1),
        staying_awake_j(supply.bs, carrier.slot_s, len(carrier.slots), wake_s),
    )


def _causes(
    queues: Queues, timing: Timing, conditions: Conditions, outcome: Outcome[Allocation]
) -> Ints:
    """The policy's, and one for bits that go in this frame but after their deadline."""
    causes, allocation = outcome.causes, outcome.allocation
    if conditions.due_bits[:, -1].any():
        is_late = arrive_late(
            queues, timing, outcome.taken_bits, allocation.grants, conditions.due_bits.shape[1]
        )
        causes = np.where(is_late & (causes == Cause.NONE), allocation.limit[queues.link], causes)
    # To the policy, a link without a slot in this frame is asleep: it is not hopeless.
    has_no_slot = (causes == Cause.ASLEEP) & ~conditions.links.is_held_up[queues.link]
    return np.where(has_no_slot, np.int32(Cause.NO_SUBCARRIERS), causes)
