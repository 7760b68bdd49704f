"""From each queue's deadlines and guaranteed rate to the bits that it needs in this frame."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.queues import BEST_EFFORT_DELAY_S, SMALL_PACKET_BITS, Queues
from service.scheduling.two_way import tuning

ROUNDING_FRAMES = 1e-6  # (0.03 - 0.01) / 0.01 is two frames, whatever floats make of it.
SMALL_PACKET_RANK, BEST_EFFORT_RANK = 128, 129  # After every priority.


class Timing(NamedTuple):
    frame_s: float
    delivery_s: Floats  # (links,): how far into a frame its bits can have arrived
    retry_frames: Floats  # (links,): kept free before each deadline, for lost blocks to go again
    period: float = 1.0  # Frames from one waking to the next, for a network that paces its bits.


class Needs(NamedTuple):
    """Arrays over queues. Bits leave from the head, so late ones count with those behind them."""

    rank: Ints  # Its priority, if it needs anything.
    waiting_bits: Floats
    late_bits: Floats
    due_bits: Floats  # What must go in this frame, or more bits will be late.
    steady_bits: Floats  # The least steady rate that meets every deadline and guarantee.
    timely_bits: Floats  # The same, were late bits discarded, no debt repaid and no block lost.
    useful_bits: Floats  # A rate far below this would deliver next to nothing in time.
    likely_bits: Floats  # The steady rate for each waking, or more if bits keep arriving.
    pressing_bits: Floats  # What must go now, or the cell will have to wake early.
    shared_bits: Floats  # Those with no deadline to meet: best effort, or all of them late.
    frames_left: Floats  # To the first deadline that can be met, less the retry frames.


@inline_kernel
def whole_frames(time_s: float, frame_s: float) -> float:
    return float(np.floor(time_s / frame_s + ROUNDING_FRAMES))


@kernel
def find_needs(queues: Queues, owed_bits: Floats, timing: Timing) -> Needs:
    rows = np.zeros((10, len(queues.link)))
    waiting, late, due, steady, timely, useful, likely, pressing, shared, left = rows
    rank = queues.priority.copy()
    needs = Needs(rank, waiting, late, due, steady, timely, useful, likely, pressing, shared, left)
    for queue in range(len(rank)):
        _meet_deadlines(queues, queue, timing, needs)
        if steady[queue] == 0:
            shared[queue], rank[queue] = waiting[queue], BEST_EFFORT_RANK
        if _is_small_packet_due(queues, queue, waiting[queue], timing):
            due[queue] = steady[queue] = useful[queue] = waiting[queue]
            rank[queue], left[queue] = SMALL_PACKET_RANK, 1
        if queues.guaranteed_bps[queue] > 0:
            bits = queues.guaranteed_bps[queue] * timing.frame_s
            repaid_bits = owed_bits[queue] * min(timing.frame_s / tuning.REPAYMENT_S, 1.0)
            useful[queue] = max(useful[queue], min(np.ceil(bits), waiting[queue]))
            timely[queue] = max(timely[queue], min(bits, waiting[queue]))
            bits = min(np.ceil(bits + min(repaid_bits, bits)), waiting[queue])
            steady[queue], rank[queue] = max(steady[queue], bits), queues.priority[queue]
        likely[queue] = max(likely[queue], steady[queue])
    return needs


@inline_kernel
def _meet_deadlines(queues: Queues, queue: int, timing: Timing, needs: Needs) -> None:
    max_delay_s, frame_s, link = queues.max_delay_s[queue], timing.frame_s, queues.link[queue]
    waiting = late = steady = by_waking = useful = recent = 0.0
    needs.frames_left[queue] = math.inf
    for entry in range(queues.first[queue], queues.first[queue + 1]):
        bits, age_s = queues.bits[entry], queues.age_s[entry]
        waiting += bits
        frames = 1 + whole_frames(max_delay_s - age_s - timing.delivery_s[link], frame_s)
        if frames < 1:
            late = waiting
        elif bits > 0:
            if frames == 1:
                needs.due_bits[queue] = waiting
            needs.timely_bits[queue] = max(needs.timely_bits[queue], (waiting - late) / frames)
            frames = max(frames - timing.retry_frames[link], 1.0)
            needs.frames_left[queue] = min(needs.frames_left[queue], frames)
            steady, useful = max(steady, waiting / frames), useful or bits / frames
            # By MOST_SLEPT_SHARE, a sleep takes at most half of the frames that a bit has left.
            wakings = 1 + max(np.ceil((frames + 2) / timing.period - 2), 0.0)
            by_waking = max(by_waking, waiting / wakings)
            needs.pressing_bits[queue] = waiting if wakings == 1 else needs.pressing_bits[queue]
            recent += bits * (age_s < tuning.RECENT_FRAMES * frame_s)
    needs.waiting_bits[queue], needs.late_bits[queue] = waiting, late
    if steady > 0:
        mean = (waiting - late) * frame_s / max_delay_s
        needs.steady_bits[queue] = min(np.ceil(steady), waiting)
        needs.useful_bits[queue] = max(useful, mean)
        arriving = (mean + recent / tuning.RECENT_FRAMES) / 2
        needs.likely_bits[queue] = min(max(arriving, np.ceil(by_waking)), waiting)


@inline_kernel
def _is_small_packet_due(queues: Queues, queue: int, waiting_bits: float, timing: Timing) -> bool:
    if queues.max_delay_s[queue] < math.inf or waiting_bits > SMALL_PACKET_BITS:
        return False
    left_s = BEST_EFFORT_DELAY_S - queues.age_s[queues.first[queue]]
    retry_frames = float(timing.retry_frames[queues.link[queue]])
    return whole_frames(left_s / 2, timing.frame_s) <= 1 + retry_frames


@kernel
def overdue_best_effort(queues: Queues, needs: Needs) -> Bools:
    """By queue: whether it counts as unserved if it gets nothing."""
    is_overdue: Bools = queues.age_s[queues.first[:-1]] > BEST_EFFORT_DELAY_S
    is_overdue &= (needs.shared_bits > 0) & (needs.late_bits == 0)
    return is_overdue


def note_guarantees(
    owed_bits: Floats, queues: Queues, needs: Needs, taken_bits: Floats, frame_s: float
) -> None:
    """A debt lapses with the second over which the rate is averaged, or when its queue empties."""
    rate_bps = queues.guaranteed_bps
    most_bits = np.minimum(rate_bps * tuning.GUARANTEE_WINDOW_S, needs.waiting_bits - taken_bits)
    owed_bits[:] = np.maximum(np.minimum(owed_bits + rate_bps * frame_s - taken_bits, most_bits), 0)
