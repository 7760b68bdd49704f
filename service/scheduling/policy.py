"""What each waiting bit is worth in this frame, as the ramps of the flows' demand curves.

- The firm part of a queue's pace is worth more than any cap can pay, and far more than a lower
  priority's. So it is given up only under overload, lowest priority first, then dearest first.
- The other bits that can be in time are deferrable. Each is worth what it is forecast to cost if it
  waits, so it goes when this frame is cheaper than those to come.
- Best-effort bits are worth a fixed power for each flow, which is proportional fairness. Late bits
  go the same way, and so does a pace that is out of reach.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.deferrable import Deferrable
from service.scheduling.demand import Ramps
from service.scheduling.outlook import Points
from service.scheduling.pacing import Paces

# A subcarrier is worth opening for about this many nats. A user with less waits while it can.
OPENING_NATS = 1.0
# All widths and offsets below are in the logarithm of the water level.
PACE_WIDTH = 1.0
# Over a flow's deferrable bits. On a flatter curve, a small error would move many of them.
LEAST_FALL = 0.4
BEST_EFFORT_WIDTH = 0.7  # Steps of this size follow 1 / level to within 6 %.
BEST_EFFORT_RAMPS = 24
FAR_USER_SHARE = 1 / 32  # Of a near user's best-effort power.


class Prices(NamedTuple):
    """The scales that the worth of bits is set by."""

    log_worth: Floats  # (queues,): of a nat of each queue's pace
    log_catch_up: float  # Of a nat of late bits that hold up others. Below every pace.
    points: Points
    log_deferred: Floats  # (points,): of the next deferrable nat
    log_floor: Floats  # (flows,): the floor of a good subcarrier
    spare_w: float  # What one best-effort flow may spend.
    subcarriers: int
    bits_per_nat: float
    max_nats: float


class Admitted(NamedTuple):
    """The parts of each queue that this frame tries to send, all of shape (queues,)."""

    pace_bits: Floats
    catch_up_bits: Floats
    is_out_of_reach: Bools


@kernel
def admit(
    flow: Ints,
    order: Ints,
    paces: Paces,
    reach_nats: Floats,
    allowed_nats: Floats,
    bits_per_nat: float,
    may_wait: bool,
) -> Admitted:
    """Take the paces in `order` while their flow's sum is within what each queue is allowed."""
    allowed_bits, opening_bits = allowed_nats * bits_per_nat, OPENING_NATS * bits_per_nat
    pace, catch_up = np.zeros(len(flow)), np.zeros(len(flow))
    is_out_of_reach, total = np.zeros(len(flow), np.bool_), np.zeros(len(reach_nats))
    is_pressed = np.zeros(len(reach_nats) // 2, np.bool_)
    for queue in order:
        if total[flow[queue]] + paces.pace_bits[queue] <= allowed_bits[queue]:
            pace[queue] = paces.firm_bits[queue]
            total[flow[queue]] += paces.pace_bits[queue]
            is_pressed[flow[queue] // 2] |= paces.frames_left[queue] <= 1
        else:
            is_out_of_reach[queue] = True
    for queue in order:
        bits = paces.catch_up_bits[queue]
        if pace[queue] > 0 and total[flow[queue]] + bits <= allowed_bits[queue]:
            catch_up[queue] = bits
            total[flow[queue]] += bits
    for queue in order:
        is_far = reach_nats[flow[queue]] < 4 * OPENING_NATS
        is_large = total[flow[queue]] >= opening_bits
        is_pressed[flow[queue] // 2] |= pace[queue] > 0 and (is_far or is_large or not may_wait)
    for queue in order:
        if not is_pressed[flow[queue] // 2]:
            pace[queue] = catch_up[queue] = 0.0
    return Admitted(pace, catch_up, is_out_of_reach)


@kernel
def value_bits(
    flow: Ints, order: Ints, paces: Paces, admitted: Admitted, is_linked: Bools, prices: Prices
) -> Ramps:
    """`order` lists the queues by flow, and within one by priority."""
    size = len(flow) + len(is_linked) * (1 + BEST_EFFORT_RAMPS) + len(prices.log_deferred)
    ramps = Ramps(np.empty(size, np.int32), np.empty(size), np.empty(size), np.empty(size))
    count = place = stop = 0
    for this in range(len(is_linked)):
        catch_up = best_effort = given_up = 0.0
        while place < len(order) and flow[order[place]] == this:
            queue, place = order[place], place + 1
            nats = admitted.pace_bits[queue] / prices.bits_per_nat
            count = _add_pace(ramps, count, this, nats, prices.log_worth[queue])
            catch_up += admitted.catch_up_bits[queue]
            waiting = paces.waiting_bits[queue] / prices.bits_per_nat
            if paces.pace_bits[queue] + paces.late_bits[queue] == 0:
                best_effort += waiting
            elif paces.pace_bits[queue] == 0 or admitted.is_out_of_reach[queue]:
                given_up += waiting
        start = stop
        while stop < len(prices.log_deferred) and prices.points.flow[stop] == this:
            stop += 1
        if is_linked[this]:
            count = _add_pace(
                ramps, count, this, catch_up / prices.bits_per_nat, prices.log_catch_up
            )
            count = _add_deferrable(ramps, count, this, start, stop, prices)
            count = _add_best_effort(ramps, count, this, best_effort, given_up, prices)
    return Ramps(ramps.flow[:count], ramps.nats[:count], ramps.low[:count], ramps.high[:count])


@inline_kernel
def _add(ramps: Ramps, count: int, flow: int, nats: float, low: float, width: float) -> int:
    if nats <= 0:
        return count
    ramps.flow[count], ramps.nats[count] = flow, nats
    ramps.low[count], ramps.high[count] = low, low + width
    return count + 1


@inline_kernel
def _add_pace(ramps: Ramps, count: int, flow: int, nats: float, log_worth: float) -> int:
    """A few bits need a subcarrier of their own all the same, so they are worth a whole nat."""
    return _add(
        ramps, count, flow, nats, log_worth - math.log(min(max(nats, 1e-12), 1.0)), PACE_WIDTH
    )


@inline_kernel
def _add_deferrable(
    ramps: Ramps, count: int, flow: int, start: int, stop: int, prices: Prices
) -> int:
    """A ramp between each two of the flow's points, which run from `start` to before `stop`."""
    if start == stop:
        return count
    sent_bits = prices.points.sent_bits
    high = min(prices.log_deferred[start], prices.log_catch_up - 1)
    for point in range(start + 1, stop):
        bits = sent_bits[point] - sent_bits[point - 1]
        least_fall = LEAST_FALL * max(bits / sent_bits[stop - 1], 0.01)
        low = min(prices.log_deferred[point], high - least_fall)
        count = _add(ramps, count, flow, bits / prices.bits_per_nat, low, high - low)
        high = low
    return count


@inline_kernel
def _add_best_effort(
    ramps: Ramps, count: int, flow: int, best_effort: float, given_up: float, prices: Prices
) -> int:
    """Nats = power / level. The power is less for a far user, and next to none for a lost cause."""
    nats = min(best_effort + given_up, prices.subcarriers * prices.max_nats)
    if nats == 0:
        return count
    even_snr = prices.spare_w / prices.subcarriers * math.exp(-prices.log_floor[flow])
    share = max(even_snr, FAR_USER_SHARE) if best_effort > 0 else (even_snr / 10) ** 2
    low = math.log(max(min(share, 1.0) * prices.spare_w / nats, 1e-300))
    for ramp in range(BEST_EFFORT_RAMPS):
        low = min(low, prices.log_catch_up - 1 - BEST_EFFORT_WIDTH)
        is_last = nats < 0.3 * OPENING_NATS or ramp == BEST_EFFORT_RAMPS - 1
        part = nats if is_last else -nats * math.expm1(-BEST_EFFORT_WIDTH)
        count = _add(ramps, count, flow, part, low, BEST_EFFORT_WIDTH)
        nats, low = nats - part, low + BEST_EFFORT_WIDTH
    return count


@kernel
def share_grants(
    flow: Ints,
    order: Ints,
    paces: Paces,
    admitted: Admitted,
    deferrable: Deferrable,
    granted_bits: Floats,
) -> Floats:
    """The bits to take from each queue: firm ones by priority, then deferrable ones by deadline.

    Best effort comes in once the likely paces are met, in equal parts.
    """
    left, taken = granted_bits.copy(), np.zeros(len(flow))
    firm_bits = admitted.pace_bits + admitted.catch_up_bits
    for wanted in (admitted.pace_bits, firm_bits):
        for queue in order:
            _take(queue, flow[queue], wanted[queue], taken, left)
    likely = np.zeros(len(left))
    for queue in order:
        if admitted.pace_bits[queue] > 0:
            likely[flow[queue]] += max(paces.likely_bits[queue] - admitted.pace_bits[queue], 0.0)
    _take_by_deadline(deferrable, firm_bits, paces, np.floor(likely), taken, left)
    is_best_effort = (paces.pace_bits + paces.late_bits) == 0
    for _ in range(len(flow)):  # What a short queue leaves is shared out again.
        sharing = np.zeros(len(left))
        for queue in order:
            is_open = is_best_effort[queue] and taken[queue] < paces.waiting_bits[queue]
            sharing[flow[queue]] += is_open
        part, is_settled = np.floor(left / sharing), True
        for queue in order:
            if is_best_effort[queue] and taken[queue] < paces.waiting_bits[queue]:
                wanted_bits = min(taken[queue] + part[flow[queue]], paces.waiting_bits[queue])
                _take(queue, flow[queue], wanted_bits, taken, left)
                is_settled &= taken[queue] < paces.waiting_bits[queue]
        if is_settled:
            break
    _take_by_deadline(deferrable, firm_bits, paces, granted_bits, taken, left)
    for queue in order:
        _take(queue, flow[queue], paces.waiting_bits[queue], taken, left)
    return taken


@kernel
def _take_by_deadline(
    deferrable: Deferrable,
    firm_bits: Floats,
    paces: Paces,
    most_bits: Floats,
    taken: Floats,
    left: Floats,
) -> None:
    """Up to the first `most_bits` of each flow's deferrable bits."""
    up_to_bits = firm_bits.copy()
    for flow in range(len(left)):
        room_bits = most_bits[flow]
        for entry in range(deferrable.first[flow], deferrable.first[flow + 1]):
            queue, bits = deferrable.queue[entry], min(deferrable.bits[entry], room_bits)
            up_to_bits[queue] = min(up_to_bits[queue] + bits, paces.waiting_bits[queue])
            room_bits -= bits
            _take(queue, flow, up_to_bits[queue], taken, left)


@inline_kernel
def _take(queue: int, flow: int, up_to_bits: float, taken: Floats, left: Floats) -> None:
    """A rounding error in what is left must not keep the end of a packet back."""
    more = up_to_bits - taken[queue]
    if more > 0 and left[flow] > 0:
        fits = more <= left[flow] + 1e-12 * up_to_bits
        taken[queue] = up_to_bits if fits else taken[queue] + left[flow]
        left[flow] = max(left[flow] - more, 0.0)
