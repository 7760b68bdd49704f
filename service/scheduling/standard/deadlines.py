"""Deadlines in slots. The policy counts frames, but a block arrives at the end of its own slot."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.policy.needs import Timing, whole_frames
from service.scheduling.queues import Queues
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import Carrier
from service.scheduling.standard.spectrum import NO_REPEAT, Grants


class Deadlines(NamedTuple):
    due_bits: Floats  # (links, slots): the first so many of a link's bits must go by each slot
    soonest_s: Floats  # (links,): the first deadline that can still be met


def frame_timing(carrier: Carrier, queues: Queues, links: int) -> tuple[Timing, Queues]:
    """With the queues as the policy is to see them: where a frame is only part of the pattern, it
    must plan on fewer frames than there are, and send more in each."""
    slots, frame_s = carrier.slots, carrier.frame_s
    firsts = [min(slots.find(letter) % (len(slots) + 1) for letter in own) for own in ("DSF", "UF")]
    delivery_s = (np.array(firsts * (links // 2)) + 1) * carrier.slot_s
    retry_frames = np.full(links, math.ceil(tuning.REPEAT_DELAY_S / frame_s - 1e-9), np.float64)
    if frame_s >= tuning.PATTERN_S or max(firsts) < len(slots):
        return Timing(frame_s, delivery_s, retry_frames), queues
    share = np.array(tuning.PATTERN_SHARES * (links // 2))
    timing = Timing(frame_s, delivery_s, np.ceil(retry_frames * share))
    guaranteed_bps = queues.guaranteed_bps / share[queues.link]
    age_s = _ages_for_fewer_frames(queues, share, delivery_s)
    return timing, queues._replace(guaranteed_bps=guaranteed_bps, age_s=age_s)


@kernel
def _ages_for_fewer_frames(queues: Queues, share: Floats, delivery_s: Floats) -> Floats:
    age_s = queues.age_s.copy()
    for queue, link in enumerate(queues.link):
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            spare_s = queues.max_delay_s[queue] - age_s[entry] - delivery_s[link]
            age_s[entry] += spare_s * (1 - share[link]) if 0 < spare_s < math.inf else 0.0
    return age_s


@kernel
def slot_deadlines(queues: Queues, timing: Timing, slots: int) -> Deadlines:
    """A block is filled by priority, so an early deadline also holds for the bits before it."""
    links = len(timing.delivery_s)
    due_bits, soonest_s = np.zeros((links, slots)), np.full(links, math.inf)
    last_priority, first_slot = np.zeros(links, np.int32), np.full(links, slots)
    later_bits = np.zeros(len(queues.link))
    for queue, link in enumerate(queues.link):
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            later_bits[queue] += queues.bits[entry]
            left_s = queues.max_delay_s[queue] - queues.age_s[entry]
            slot = _last_slot(left_s, timing, link, slots)
            if slot >= 0 and queues.bits[entry] > 0:
                soonest_s[link] = min(soonest_s[link], left_s)
                if slot < slots - 1:
                    due_bits[link, slot] += later_bits[queue]
                    later_bits[queue], first_slot[link] = 0.0, min(first_slot[link], slot)
                    last_priority[link] = max(last_priority[link], queues.priority[queue])
    for queue, link in enumerate(queues.link):
        if queues.priority[queue] < last_priority[link]:
            due_bits[link, first_slot[link]] += later_bits[queue]
    for link in range(links):
        for slot in range(first_slot[link] + 1, slots):
            due_bits[link, slot] += due_bits[link, slot - 1]
    return Deadlines(due_bits, soonest_s)


@kernel
def arrive_late(
    queues: Queues, timing: Timing, taken_bits: Floats, grants: Grants, slots: int
) -> Bools:
    """By queue: whether bits that could be in time get no slot before their deadline."""
    is_late, sent_bits = (
        np.zeros(len(queues.link), np.bool_),
        np.zeros((len(timing.delivery_s), slots)),
    )
    for grant in grants:
        if grant["repeat"] == NO_REPEAT:
            sent_bits[grant["link"], grant["slot"] :] += grant["block_bits"]
    ahead_bits = np.zeros(len(sent_bits))
    for queue in np.argsort(queues.priority, kind="mergesort"):
        link, bits = queues.link[queue], ahead_bits[queues.link[queue]]
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            bits += queues.bits[entry]
            slot = _last_slot(queues.max_delay_s[queue] - queues.age_s[entry], timing, link, slots)
            is_late[queue] |= 0 <= slot < slots - 1 and sent_bits[link, slot] < bits * (1 - 1e-9)
        ahead_bits[link] += taken_bits[queue]
    return is_late


@inline_kernel
def _last_slot(left_s: float, timing: Timing, link: int, slots: int) -> int:
    """That ends in time, up to the frame's last; -1 if the link has none so early."""
    if whole_frames(left_s - timing.delivery_s[link], timing.frame_s) < 0:
        return -1
    return int(max(min(whole_frames(left_s, timing.frame_s / slots), slots) - 1, 0))
