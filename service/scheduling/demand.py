"""Demand curves: how many nats a flow asks for at each water level.

A water level is the price of one more nat, in weighted watts, and is kept as its logarithm. A curve
falls from all that waits, at a low level, to nothing. It is a sum of ramps, each of which gives up
some nats between two levels, and so says what those nats are worth.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel


class Ramps(NamedTuple):
    flow: Ints  # Ascending.
    nats: Floats
    low: Floats  # The logarithm of the level up to which all of these nats are sent,
    high: Floats  # and of that from which none are.


class Demand(NamedTuple):
    """The curves' corners, end to end and by rising level."""

    first: Ints  # (flows + 1,)
    log_level: Floats
    nats: Floats
    forgone_w: Floats  # What the nats given up so far are worth.
    max_nats: Floats  # (flows,): the most on one subcarrier


@kernel
def sum_ramps(ramps: Ramps, flows: int, max_nats: float) -> Demand:
    first, most = np.zeros(flows + 1, np.int32), np.zeros(flows)
    corners = 2 * len(ramps.flow)
    log_level, nats, forgone_w = np.empty(corners), np.zeros(corners), np.zeros(corners)
    stop = 0
    for flow in range(flows):
        start = stop
        while stop < len(ramps.flow) and ramps.flow[stop] == flow:
            _insert(log_level, 2 * start, 2 * stop, ramps.low[stop])
            _insert(log_level, 2 * start, 2 * stop + 1, ramps.high[stop])
            stop += 1
        first[flow + 1] = 2 * stop
        for corner in range(2 * start, 2 * stop):
            for ramp in range(start, stop):
                part = (ramps.high[ramp] - log_level[corner]) / (ramps.high[ramp] - ramps.low[ramp])
                nats[corner] += ramps.nats[ramp] * min(max(part, 0.0), 1.0)
            if corner > 2 * start:
                forgone_w[corner] = _forgone_w(
                    log_level, nats, forgone_w, corner, log_level[corner]
                )
        most[flow] = min(nats[2 * start], max_nats) if stop > start else 0.0
    return Demand(first, log_level, nats, forgone_w, most)


@inline_kernel
def _insert(ascending: Floats, start: int, stop: int, value: float) -> None:
    while stop > start and ascending[stop - 1] > value:
        ascending[stop] = ascending[stop - 1]
        stop -= 1
    ascending[stop] = value


@inline_kernel
def _forgone_w(log_level: Floats, nats: Floats, forgone_w: Floats, corner: int, at: float) -> float:
    """At a level between this corner and the one before."""
    given_up, width = nats[corner - 1] - nats[corner], log_level[corner] - log_level[corner - 1]
    if given_up == 0 or width == 0:
        return float(forgone_w[corner - 1])
    rise_w = math.exp(at) - math.exp(log_level[corner - 1])
    return float(forgone_w[corner - 1] + given_up / width * rise_w)


@inline_kernel
def _next_corner(demand: Demand, flow: int, log_level: float) -> int:
    corner = int(demand.first[flow])
    while corner < demand.first[flow + 1] and demand.log_level[corner] <= log_level:
        corner += 1
    return corner


@inline_kernel
def nats_at(demand: Demand, flow: int, log_level: float) -> tuple[float, float]:
    """The nats asked for, and how fast they fall as the level's logarithm rises."""
    corner = _next_corner(demand, flow, log_level)
    if corner == demand.first[flow + 1]:
        return 0.0, 0.0
    if corner == demand.first[flow]:
        return demand.nats[corner], 0.0
    fall = demand.nats[corner - 1] - demand.nats[corner]
    fall /= demand.log_level[corner] - demand.log_level[corner - 1]
    return demand.nats[corner] + fall * (demand.log_level[corner] - log_level), fall


@inline_kernel
def forgone_at(demand: Demand, flow: int, log_level: float) -> float:
    corner = _next_corner(demand, flow, log_level)
    if corner == demand.first[flow]:
        return 0.0
    if corner == demand.first[flow + 1]:
        return float(demand.forgone_w[corner - 1])
    return _forgone_w(demand.log_level, demand.nats, demand.forgone_w, corner, log_level)


@inline_kernel
def forgone_by(demand: Demand, flow: int, sent_nats: float) -> float:
    """What the nats beyond `sent_nats` are worth."""
    corner, stop = int(demand.first[flow]), demand.first[flow + 1]
    sent_nats *= 1 + 1e-12  # A rounding error must not count as an urgent bit that is left behind.
    while corner < stop and demand.nats[corner] > sent_nats:
        corner += 1
    if corner == demand.first[flow]:
        return 0.0
    part = (sent_nats - demand.nats[corner]) / (demand.nats[corner - 1] - demand.nats[corner])
    at = demand.log_level[corner] - part * (demand.log_level[corner] - demand.log_level[corner - 1])
    return _forgone_w(demand.log_level, demand.nats, demand.forgone_w, corner, at)


@inline_kernel
def top_level(demand: Demand, flow: int) -> float:
    """The level's logarithm from which a flow that has a demand asks for nothing."""
    return float(demand.log_level[demand.first[flow + 1] - 1])


@hot_kernel
def meeting_level(demand: Demand, flow: int, log_floors: Floats, count: int, guess: float) -> float:
    """The level's logarithm at which these subcarriers carry just what the flow asks for."""
    most_nats = demand.max_nats[flow]
    if most_nats == 0:
        return 0.0
    low = high = top_level(demand, flow)
    highest_floor = -math.inf
    for i in range(count):
        low, highest_floor = min(low, log_floors[i]), max(highest_floor, log_floors[i])
    level = min(max(guess, low), high)
    for _ in range(80):  # Newton's method within a bracket. Both sides are piecewise linear.
        asked, slope = nats_at(demand, flow, level)
        missing = asked
        for i in range(count):
            depth = level - log_floors[i]
            missing -= min(max(depth, 0.0), most_nats)
            slope += (depth >= 0) & (depth < most_nats)
        if abs(missing) <= 1e-9 * asked + 1e-14:
            # Full subcarriers carry the same at any higher level; take the least.
            is_full = slope == 0 and asked > 0 and count > 0
            return min(level, highest_floor + most_nats) if is_full else level
        low, high = (level, high) if missing > 0 else (low, level)
        level += missing / slope
        if not low < level < high:
            level = (low + high) / 2
    return level


@inline_kernel
def flat_meeting_level(demand: Demand, flow: int, log_floor: float, count: int) -> float:
    """As `meeting_level`, for `count` subcarriers of one floor."""
    if count == 0:
        return top_level(demand, flow)
    level = _crossing(demand, flow, float(count), -count * log_floor)
    if level <= log_floor + demand.max_nats[flow]:
        return level
    if count * demand.max_nats[flow] >= demand.nats[demand.first[flow]]:
        return float(log_floor + demand.max_nats[flow])
    return _crossing(demand, flow, 0.0, count * demand.max_nats[flow])


@inline_kernel
def _crossing(demand: Demand, flow: int, slope: float, offset: float) -> float:
    """The least level at which the nats `slope · level + offset` are all that the flow asks for."""
    missing_before = 0.0
    for corner in range(demand.first[flow], demand.first[flow + 1]):
        level = float(demand.log_level[corner])
        missing = demand.nats[corner] - (slope * level + offset)
        if missing <= 0:
            if corner == demand.first[flow]:
                return float(level + missing / slope)
            width = level - demand.log_level[corner - 1]
            return float(level + width * missing / (missing_before - missing))
        missing_before = missing
    return top_level(demand, flow)
