"""Demand curves: how many nats a link asks for at each water level.

A water level is the price of one more nat, in weighted watts, and is kept as its logarithm. A curve
is the sum of a link's segments: it falls from all that waits, at a low level, to nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.two_way.network import Demand


class Curves(NamedTuple):
    """The curves' corners, end to end and by rising level."""

    first: Ints  # (links + 1,)
    log_level: Floats
    nats: Floats
    forgone_w: Floats  # What the nats given up so far are worth.
    max_nats: Floats  # (links,): the most on one subcarrier


@kernel
def sum_segments(
    demand: Demand, links: Ints, bits_per_nat: float, log_level_per_price: float, max_nats: float
) -> Curves:
    """The curves of these links, which must be all that have a demand."""
    first, most = np.zeros(len(links) + 1, np.int32), np.zeros(len(links))
    low, high = demand.log_low + log_level_per_price, demand.log_high + log_level_per_price
    log_level, nats, forgone_w = np.zeros((3, 2 * len(low)))
    stop = 0
    for link in range(len(links)):
        start = stop
        while stop < len(low) and demand.link[stop] == links[link]:
            _insert(log_level, 2 * start, 2 * stop, low[stop])
            _insert(log_level, 2 * start, 2 * stop + 1, high[stop])
            stop += 1
        first[link + 1] = 2 * stop
        for corner in range(2 * start, 2 * stop):
            level = log_level[corner]
            for segment in range(start, stop):
                part = min(max((high[segment] - level) / (high[segment] - low[segment]), 0.0), 1.0)
                nats[corner] += part * demand.bits[segment] / bits_per_nat
            if corner > 2 * start:
                forgone_w[corner] = _forgone_w(log_level, nats, forgone_w, corner, level)
        most[link] = min(nats[2 * start], max_nats) if stop > start else 0.0
    return Curves(first, log_level, nats, forgone_w, most)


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
def _next_corner(curves: Curves, link: int, log_level: float) -> int:
    corner = int(curves.first[link])
    while corner < curves.first[link + 1] and curves.log_level[corner] <= log_level:
        corner += 1
    return corner


@inline_kernel
def nats_at(curves: Curves, link: int, log_level: float) -> tuple[float, float]:
    """The nats asked for, and how fast they fall as the level's logarithm rises."""
    corner = _next_corner(curves, link, log_level)
    if corner == curves.first[link + 1]:
        return 0.0, 0.0
    if corner == curves.first[link]:
        return curves.nats[corner], 0.0
    fall = curves.nats[corner - 1] - curves.nats[corner]
    fall /= curves.log_level[corner] - curves.log_level[corner - 1]
    return curves.nats[corner] + fall * (curves.log_level[corner] - log_level), fall


@inline_kernel
def forgone_at(curves: Curves, link: int, log_level: float) -> float:
    corner = _next_corner(curves, link, log_level)
    if corner == curves.first[link]:
        return 0.0
    if corner == curves.first[link + 1]:
        return float(curves.forgone_w[corner - 1])
    return _forgone_w(curves.log_level, curves.nats, curves.forgone_w, corner, log_level)


@inline_kernel
def forgone_by(curves: Curves, link: int, sent_nats: float) -> float:
    """What the nats beyond `sent_nats` are worth."""
    corner, stop = int(curves.first[link]), curves.first[link + 1]
    sent_nats *= 1 + 1e-12  # A rounding error must not count as an urgent bit that is left behind.
    while corner < stop and curves.nats[corner] > sent_nats:
        corner += 1
    if corner == curves.first[link]:
        return 0.0
    part = (sent_nats - curves.nats[corner]) / (curves.nats[corner - 1] - curves.nats[corner])
    at = curves.log_level[corner] - part * (curves.log_level[corner] - curves.log_level[corner - 1])
    return _forgone_w(curves.log_level, curves.nats, curves.forgone_w, corner, at)


@inline_kernel
def top_level(curves: Curves, link: int) -> float:
    """The level's logarithm from which a link that has a demand asks for nothing."""
    return float(curves.log_level[curves.first[link + 1] - 1])


@hot_kernel
def meeting_level(curves: Curves, link: int, log_floors: Floats, count: int, guess: float) -> float:
    """The level's logarithm at which these subcarriers carry just what the link asks for."""
    most_nats = curves.max_nats[link]
    if most_nats == 0:
        return 0.0
    low = high = top_level(curves, link)
    highest_floor = -math.inf
    for i in range(count):
        low, highest_floor = min(low, log_floors[i]), max(highest_floor, log_floors[i])
    level = min(max(guess, low), high)
    for _ in range(80):  # Newton's method within a bracket. Both sides are piecewise linear.
        asked, slope = nats_at(curves, link, level)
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
def flat_meeting_level(curves: Curves, link: int, log_floor: float, count: int) -> float:
    """As `meeting_level`, for `count` subcarriers of one floor."""
    if count == 0:
        return top_level(curves, link)
    level = _crossing(curves, link, float(count), -count * log_floor)
    if level <= log_floor + curves.max_nats[link]:
        return level
    if count * curves.max_nats[link] >= curves.nats[curves.first[link]]:
        return float(log_floor + curves.max_nats[link])
    return _crossing(curves, link, 0.0, count * curves.max_nats[link])


@inline_kernel
def _crossing(curves: Curves, link: int, slope: float, offset: float) -> float:
    """The least level at which the nats `slope · level + offset` are all that the link asks for."""
    missing_before = 0.0
    for corner in range(curves.first[link], curves.first[link + 1]):
        level = float(curves.log_level[corner])
        missing = curves.nats[corner] - (slope * level + offset)
        if missing <= 0:
            if corner == curves.first[link]:
                return float(level + missing / slope)
            width = level - curves.log_level[corner - 1]
            return float(level + width * missing / (missing_before - missing))
        missing_before = missing
    return top_level(curves, link)


@hot_kernel
def forgone_in_all(curves: Curves, sent_nats: Floats) -> float:
    forgone_w = 0.0
    for link, nats in enumerate(sent_nats):
        forgone_w += forgone_by(curves, link, nats)
    return forgone_w
