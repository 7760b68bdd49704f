"""From each queue's deadlines to its pace: the least steady bits a frame that meet them all."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.frame import Queues

ROUNDING_FRAMES = 1e-6  # (0.03 - 0.01) / 0.01 is two frames, whatever floats make of it.
FIRM_SHARE, FIRM_FRAMES = 0.5, 2  # Of the pace; but all of it with so few frames left.
RECENT_S = 0.01  # What arrived in this time, or the last frame, tells whether a burst goes on.


class Paces(NamedTuple):
    """The arrays are by queue. A best-effort queue has only its waiting bits."""

    waiting_bits: Floats
    late_bits: Floats
    due_bits: Floats  # What must go in this frame, or more bits will be late.
    pace_bits: Floats  # For the bits that can be in time, were the late ones discarded.
    firm_bits: Floats  # The part of the pace that is kept even in a dear frame.
    arriving_bits: Floats  # In a frame, of late.
    likely_bits: Floats  # The pace if bits keep arriving like that, for one more budget.
    catch_up_bits: Floats  # On top of the pace, since the late bits stand in front.
    frames_left: Floats  # Of the oldest bit that can be in time, less the spare frames.
    frame_s: float
    spare_frames: float


@inline_kernel
def frames_to_deadline(queues: Queues, queue: int, entry: int, frame_s: float) -> float:
    left_s = queues.max_delay_s[queue] - queues.age_s[entry]
    return float(np.floor(left_s / frame_s + ROUNDING_FRAMES))


@kernel
def pace_queues(queues: Queues, frame_s: float, spare_frames: float) -> Paces:
    """`spare_frames` are kept free before each deadline, for a second try, where there are any."""
    count, recent_s = len(queues.flow), max(RECENT_S, frame_s)
    waiting, late, due, pace, firm, arriving, likely, catch_up, soonest = np.zeros((9, count))
    for queue in range(count):
        with_late = 0.0
        soonest[queue] = math.inf
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            if queues.bits[entry] == 0:
                continue
            waiting[queue] += queues.bits[entry]
            if queues.age_s[entry] <= recent_s:
                arriving[queue] += queues.bits[entry] * frame_s / recent_s
            frames = frames_to_deadline(queues, queue, entry, frame_s)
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
            expected = (in_time * frame_s / queues.max_delay_s[queue] + arriving[queue]) / 2
            likely[queue] = min(max(expected, pace[queue]), in_time)
    return Paces(
        waiting, late, due, pace, firm, arriving, likely, catch_up, soonest, frame_s, spare_frames
    )
