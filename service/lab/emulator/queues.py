"""The packets that wait in a cell's queues. A queue's number is `2 * service + direction`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.lab.emulator.traffic import Arrivals
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel

ROUNDING_BITS = 1e-6
NEVER = np.iinfo(np.int32).max


class PacketQueues(NamedTuple):
    """Every packet of a run, queue after queue."""

    first: Ints  # (queues + 1,)
    head: Ints  # (queues,): the oldest packet that has not left
    arrival_s: Floats
    bits: Floats
    last_frame: Ints  # The last in which it can be sent in time.
    left_bits: Floats
    done_frame: Ints  # In which its last bit got through.
    is_served: Bools  # (queues, frames): whether any bit got through


class Backlog(NamedTuple):
    """What a controller reports: packets of one queue with the same last frame make one entry."""

    waiting_bits: Floats  # (queues,)
    oldest_s: Floats  # (queues,): the head-of-line delay
    first: Ints  # (queues + 1,)
    bits: Floats
    age_s: Floats


def new_queues(
    arrivals: Sequence[Arrivals], max_delay_s: Floats, frame_s: float, frames: int
) -> PacketQueues:
    counts = [len(queue.bits) for queue in arrivals]
    first = np.cumsum([0, *counts], dtype=np.int32)
    arrival_s, bits = (np.concatenate(column) for column in zip(*arrivals, strict=True))
    last_frame = np.floor((arrival_s + max_delay_s.repeat(counts)) / frame_s) - 1
    done_frame = np.full(len(bits), NEVER, np.int32)
    last = np.minimum(last_frame, NEVER - 1).astype(np.int32)
    is_served = np.zeros((len(counts), frames), bool)
    return PacketQueues(
        first, first[:-1].copy(), arrival_s, bits, last, bits.copy(), done_frame, is_served
    )


@kernel
def discard_late(queues: PacketQueues, frame: int) -> None:
    """As a base station's discard timer does."""
    for queue in range(len(queues.head)):
        while (
            queues.head[queue] < queues.first[queue + 1]
            and queues.last_frame[queues.head[queue]] < frame
        ):
            queues.head[queue] += 1


@kernel
def report(queues: PacketQueues, time_s: float) -> Backlog:
    count = len(queues.head)
    waiting_bits, oldest_s, first = np.zeros(count), np.zeros(count), np.zeros(count + 1, np.int32)
    bits, age_s = [0.0][:0], [0.0][:0]
    for queue in range(count):
        last_frame = -math.inf
        for packet in range(queues.head[queue], queues.first[queue + 1]):
            if queues.arrival_s[packet] >= time_s:
                break
            if queues.left_bits[packet] == 0:
                continue
            if queues.last_frame[packet] > last_frame:
                last_frame = queues.last_frame[packet]
                bits.append(0.0)
                age_s.append(time_s - queues.arrival_s[packet])
                oldest_s[queue] = max(oldest_s[queue], age_s[-1])
            bits[-1] += queues.left_bits[packet]
            waiting_bits[queue] += queues.left_bits[packet]
        first[queue + 1] = len(bits)
    return Backlog(waiting_bits, oldest_s, first, np.array(bits), np.array(age_s))


@kernel
def deliver(queues: PacketQueues, spans: Floats, frame: int) -> None:
    """Each row of `spans` is a queue, and from which to which of its waiting bits got through.

    A queue's spans ascend. The bits between them stay, in their packets and so with their age.
    """
    for row in range(len(spans) - 1, -1, -1):
        queue, start_bits, stop_bits = int(spans[row, 0]), spans[row, 1], spans[row, 2]
        passed_bits = 0.0
        for packet in range(queues.head[queue], queues.first[queue + 1]):
            if passed_bits >= stop_bits:
                break
            left_bits = queues.left_bits[packet]
            sent_bits = min(passed_bits + left_bits, stop_bits) - max(passed_bits, start_bits)
            passed_bits += left_bits
            if sent_bits > 0:
                queues.left_bits[packet] -= sent_bits
                queues.is_served[queue, frame] = True
                if queues.left_bits[packet] < ROUNDING_BITS:
                    queues.left_bits[packet], queues.done_frame[packet] = 0.0, frame
        while (
            queues.head[queue] < queues.first[queue + 1]
            and queues.left_bits[queues.head[queue]] == 0
        ):
            queues.head[queue] += 1
