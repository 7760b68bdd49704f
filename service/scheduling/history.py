"""What one frame leaves for the next: usual water levels, the caps' weights, and lost causes."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import hot_kernel, kernel

MEMORY_S = 10.0  # Several bursts of each flow.
LOST_CAUSE_S = 3.0
# Levels are logarithms. A dearer link is given less of the band, so its level rises about half as
# fast as its floor. What is left is alike for all flows of one direction.
FLOOR_SLOPE = 0.55
LEAST_OVER_FLOOR, MOST_OVER_FLOOR = -1.0, 4.0  # So that one overloaded frame does not linger.
POOLED_WEIGHT = 1.8  # Of a direction's mean level against a flow's own, in average flows.
LARGEST_SURPRISE = 2.0
AGE_S, USUAL_LOAD, LAST_SURPRISE = 0, 1, 2


class History(NamedTuple):
    """Zero everywhere stands for no history."""

    log_usual: Floats  # (flows,): the mean of the water level less the floor's part
    nats: Floats  # (flows,): those sent of late, which are that mean's weight
    missed_priority: Floats  # (flows,): the highest that has lately missed a deadline
    missed_for_s: Floats  # (flows,): how much longer that is held against it
    log_markup: Floats  # (nodes,): of each node's weight over its own
    # AGE_S, which nears MEMORY_S; the USUAL_LOAD in that time; and the LAST_SURPRISE, which is how
    # far the last frame's levels lay above the usual ones.
    cell: Floats


class Loads(NamedTuple):
    """This frame's flows, both directions of each user in turn."""

    flows: Ints  # In the history's numbering.
    log_floor: Floats
    wanted: Floats  # Nats for each of the cell's subcarriers.


def blank_history(users: int, relays: int) -> History:
    log_usual, nats, missed_priority, missed_for_s = np.zeros((4, 2 * users))
    shared = np.zeros(1 + users + relays), np.zeros(3)
    return History(log_usual, nats, missed_priority, missed_for_s, *shared)


@kernel
def usual_levels(history: History, loads: Loads, max_nats: float) -> tuple[Floats, Floats]:
    """The cell's usual water level for each flow's floor, and how far its own lies above that."""
    cell_load = _cell_load(loads)
    log_level, log_own = np.empty(len(loads.flows)), np.zeros(len(loads.flows))
    for direction in range(2):
        pooled_sum = pooled_nats = senders = 0.0
        for flow in range(direction, len(history.nats), 2):
            pooled_sum += history.log_usual[flow] * history.nats[flow]
            pooled_nats += history.nats[flow]
            senders += history.nats[flow] > 0
        for place in range(direction, len(log_level), 2):
            flow, log_floor = loads.flows[place], loads.log_floor[place]
            if pooled_nats == 0:
                log_level[place] = log_floor + min(max(1.2 * cell_load, 0.8), max_nats)
                continue
            pooled, nats = pooled_sum / pooled_nats, history.nats[flow]
            log_level[place] = pooled + FLOOR_SLOPE * log_floor
            trust = nats / (nats + POOLED_WEIGHT * pooled_nats / senders)
            log_own[place] = trust * (history.log_usual[flow] - pooled)
    return log_level, log_own


@hot_kernel
def note_levels(
    history: History, frame_s: float, loads: Loads, log_level: Floats, nats: Floats
) -> None:
    """Add a frame in which these flows sent these nats at these levels."""
    log_usual, past, cell = history.log_usual, history.nats, history.cell
    kept = math.exp(-frame_s / MEMORY_S)
    for flow in range(len(past)):
        past[flow] *= kept
        history.missed_for_s[flow] = max(history.missed_for_s[flow] - frame_s, 0.0)
    cell[AGE_S] = kept * cell[AGE_S] + frame_s
    cell[USUAL_LOAD] += (_cell_load(loads) - cell[USUAL_LOAD]) * frame_s / cell[AGE_S]
    for place, flow in enumerate(loads.flows):
        if nats[place] > 0:
            log_floor = loads.log_floor[place]
            over = min(max(log_level[place] - log_floor, LEAST_OVER_FLOOR), MOST_OVER_FLOOR)
            past[flow] += nats[place]
            surprise = over + (1 - FLOOR_SLOPE) * log_floor - log_usual[flow]
            log_usual[flow] += surprise * nats[place] / past[flow]


@hot_kernel
def note_surprise(history: History, log_over_usual: Floats, nats: Floats) -> None:
    """The mean over this frame's nats, drawn to zero where they are few."""
    surprise, weight = 0.0, 1.0
    for place, over in enumerate(log_over_usual):
        if nats[place] > 0:
            surprise += nats[place] * min(max(over, -LARGEST_SURPRISE), LARGEST_SURPRISE)
            weight += nats[place]
    history.cell[LAST_SURPRISE] = surprise / weight


@hot_kernel
def _cell_load(loads: Loads) -> float:
    """A user's two directions share its subcarriers."""
    load = 0.0
    for down in range(0, len(loads.wanted), 2):
        load += max(loads.wanted[down], loads.wanted[down + 1])
    return load


@hot_kernel
def note_misses(history: History, flow: Ints, priority: Ints, has_missed: Bools) -> None:
    """The arrays are by queue."""
    for queue, own in enumerate(flow):
        is_higher = priority[queue] <= history.missed_priority[own]
        if has_missed[queue] and (is_higher or history.missed_for_s[own] == 0):
            history.missed_priority[own], history.missed_for_s[own] = priority[queue], LOST_CAUSE_S
