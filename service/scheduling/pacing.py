"""From each queue's deadlines to its pace: the least steady bits a frame that meet them all."""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats
from service.compiled import kernel
from service.scheduling.frame import Queues

ROUNDING_FRAMES = 1e-6  # (0.03 - 0.01) / 0.01 is two frames, whatever floats make of it.
FIRM_SHARE, FIRM_FRAMES = 0.5, 2  # Of the pace; but all of it with so few frames left.
RECENT_FRAMES = 2  # What arrived in these tells whether a burst is still going on.


class Paces(NamedTuple):
    """All of shape (queues,). A best-effort queue has only its waiting bits."""

    waiting_bits: Floats
    late_bits: Floats
    due_bits: Floats  # What must go in this frame, or more bits will be late.
    pace_bits: Floats  # For the bits that can be in time, were the late ones discarded.
    firm_bits: Floats  # The part of the pace that is kept even in a dear frame.
    likely_bits: Floats  # The pace if bits keep arriving as they just did, for one more budget.
    catch_up_bits: Floats  # On top of the pace, since the late bits stand in front.
    frames_left: Floats  # Of the oldest bit that can be in time, less the spare frames.


@kernel
def pace_queues(queues: Queues, frame_s: float, spare_frames: float) -> Paces:
    """`spare_frames` are kept free before each deadline, for a second try, where there are any."""
    count = len(queues.flow)
    waiting, late, due, pace, firm, likely, catch_up, soonest = np.zeros((8, count))
    for queue in range(count):
        with_late = recent = 0.0
        soonest[queue] = math.inf
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            if queues.bits[entry] == 0:
                continue
            waiting[queue] += queues.bits[entry]
            recent += queues.bits[entry] * (queues.age_s[entry] < RECENT_FRAMES * frame_s)
            left_s = queues.max_delay_s[queue] - queues.age_s[entry]
            frames = np.floor(left_s / frame_s + ROUNDING_FRAMES)
            if frames < 1:
                late[queue] = waiting[queue]
                continue
            if frames == 1:
                due[queue] = waiting[queue]
            frames = max(frames - spare_frames, 1.0)
            soonest[queue] = min(soonest[queue], frames)
            steady = (waiting[queue] - late[queue]) / frames
            pace[queue] = max(pace[queue], steady)
            firm[queue] = max(firm[queue], steady * (1.0 if frames <= FIRM_FRAMES else FIRM_SHARE))
            with_late = max(with_late, waiting[queue] / frames)
        in_time = waiting[queue] - late[queue]
        pace[queue], firm[queue] = (
            min(np.ceil(pace[queue]), in_time),
            min(np.ceil(firm[queue]), in_time),
        )
        catch_up[queue] = max(min(np.ceil(with_late), waiting[queue]) - pace[queue], 0.0)
        if pace[queue] > 0:
            expected = (in_time * frame_s / queues.max_delay_s[queue] + recent / RECENT_FRAMES) / 2
            likely[queue] = min(max(expected, pace[queue]), in_time)
    return Paces(waiting, late, due, pace, firm, likely, catch_up, soonest)
