"""What one frame leaves for the next: usual water levels, the caps' weights, and lost causes."""

from typing import NamedTuple

import numpy as np

from service.arrays import Bools, Floats, Ints
from service.compiled import hot_kernel

MEMORY_S = 3.0  # A few bursts of each flow.
LARGEST_SURPRISE = 1.0  # In a level's logarithm, so that one overloaded frame does not linger.


class History(NamedTuple):
    """Zero everywhere stands for no history."""

    log_usual: Floats  # (flows,): the usual logarithm of the water level
    nats: Floats  # (flows,): those sent of late, which are that mean's weight
    missed_priority: Floats  # (flows,): the highest that has lately missed a deadline
    missed_for_s: Floats  # (flows,): how much longer that is held against it
    log_markup: Floats  # (nodes,): of each node's weight over its own


def blank_history(users: int, relays: int) -> History:
    return History(*np.zeros((4, 2 * users)), np.zeros(1 + users + relays))  # type: ignore[call-arg]


@hot_kernel
def note_levels(
    history: History, frame_s: float, flows: Ints, log_level: Floats, nats: Floats
) -> None:
    """Add a frame in which these flows sent these nats at these levels."""
    log_usual, past = history.log_usual, history.nats
    for flow in range(len(past)):
        past[flow] *= np.exp(-frame_s / MEMORY_S)
        history.missed_for_s[flow] = max(history.missed_for_s[flow] - frame_s, 0.0)
    for place, flow in enumerate(flows):
        surprise = log_level[place] - log_usual[flow]
        if past[flow] > 0:
            surprise = min(max(surprise, -LARGEST_SURPRISE), LARGEST_SURPRISE)
        past[flow] += nats[place]
        log_usual[flow] += surprise * nats[place] / max(past[flow], 1e-30)


@hot_kernel
def note_misses(history: History, flow: Ints, priority: Ints, has_missed: Bools) -> None:
    """The arrays are by queue."""
    for queue, own in enumerate(flow):
        is_higher = priority[queue] <= history.missed_priority[own]
        if has_missed[queue] and (is_higher or history.missed_for_s[own] == 0):
            history.missed_priority[own], history.missed_for_s[own] = priority[queue], MEMORY_S
