"""From each queue's deadlines to its pace: the least steady bits a frame that meet them all."""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats
from service.compiled import kernel
from service.scheduling.frame import Queues

ROUNDING_FRAMES = 1e-6  # (0.03 - 0.01) / 0.01 is two frames, whatever floats make of it.


class Paces(NamedTuple):
    """All of shape (queues,). A best-effort queue has only its waiting bits."""

    waiting_bits: Floats
    late_bits: Floats
    due_bits: Floats  # What must go in this frame, or more bits will be late.
    pace_bits: Floats  # For the bits that can be in time, were the late ones discarded.
    catch_up_bits: Floats  # On top of that, since the late ones stand in front of them.
    frames_left: Floats  # Of the oldest bit that can be in time, less the spare frames.


@kernel
def pace_queues(queues: Queues, frame_s: float, spare_frames: float) -> Paces:
    """`spare_frames` are kept free before each deadline, for a second try, where there are any."""
    count = len(queues.flow)
    waiting, late, due = np.zeros(count), np.zeros(count), np.zeros(count)
    pace, catch_up, soonest = np.zeros(count), np.zeros(count), np.full(count, math.inf)
    for queue in range(count):
        with_late = 0.0
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            if queues.bits[entry] == 0:
                continue
            waiting[queue] += queues.bits[entry]
            left_s = queues.max_delay_s[queue] - queues.age_s[entry]
            frames = np.floor(left_s / frame_s + ROUNDING_FRAMES)
            if frames < 1:
                late[queue] = waiting[queue]
                continue
            if frames == 1:
                due[queue] = waiting[queue]
            frames = max(frames - spare_frames, 1.0)
            soonest[queue] = min(soonest[queue], frames)
            pace[queue] = max(pace[queue], (waiting[queue] - late[queue]) / frames)
            with_late = max(with_late, waiting[queue] / frames)
        pace[queue] = min(np.ceil(pace[queue]), waiting[queue] - late[queue])
        catch_up[queue] = max(min(np.ceil(with_late), waiting[queue]) - pace[queue], 0.0)
    return Paces(waiting, late, due, pace, catch_up, soonest)
