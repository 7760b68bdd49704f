"""What is known about the frames to come, as the inputs from which bits' worth is forecast.

A load is nats a frame for each of the cell's subcarriers, so it means the same in any cell. Each
input is scaled to a range of about one.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.deferrable import Deferrable
from service.scheduling.history import AGE_S, LAST_SURPRISE, USUAL_LOAD

# Of the bits that would stay behind.
LEFT_INPUTS = ("log_pace", "log_spread", "log_backlog", "pace", "spread", "backlog", "log_slack")
FLOW_INPUTS = (
    *("is_uplink", "log_arriving", "arriving", "promised", "log_budget"),
    *("usual_over_floor", "own_over_usual", "floor_over_cell", "sender_markup"),
    # A user's two directions share its subcarriers.
    *("log_reverse_pace", "reverse_pace", "log_reverse_backlog", "log_reverse_spread"),
    *("log_reverse_arriving", "reverse_arriving"),
)
CELL_INPUTS = (
    *("cell_pace", "cell_spread", "cell_backlog", "cell_arriving", "cell_promised", "usual_load"),
    *("log_senders", "relay_markup", "last_surprise", "youth"),
    *("log_subcarriers", "log_frame", "has_modem"),
)
INPUTS = LEFT_INPUTS + FLOW_INPUTS + CELL_INPUTS
LEFT_COUNT, FLOW_COUNT, INPUT_COUNT = len(LEFT_INPUTS), len(FLOW_INPUTS), len(INPUTS)

# A flow's loads. The last is what arrives, weighted by its delay budget.
PACE, SPREAD, BACKLOG, ARRIVING, PROMISED, KINDS = range(6)
SMALL_LOAD = 0.004  # Logarithms of loads level off below this.
TYPICAL_DELAY_S = 0.1  # A backlog counts as the load that would clear it in this time.
YOUTH_S = 0.5  # Queues start empty, so a history this young lies too low.
MOST_FLOW_LOAD = 6.0  # One flow counts as no more in the cell's sums.
# In those sums, the part of a user's lesser direction, and how a dearer link weighs more.
LESSER_SHARE, FLOOR_POWER = 0.3, 0.3
MOST_RAMPS = 10
LAST_POINT = 0.97  # Of a flow's deferrable bits. The worth of the very last one is not defined.


class Situation(NamedTuple):
    """The arrays are by flow."""

    firm_bits: Floats
    arriving_bits: Floats  # In a frame, of late.
    promised_bit_s: Floats  # Those, times their delay budgets.
    log_floor: Floats
    log_usual: Floats  # The water level that the cell's history gives a link of this floor,
    log_own: Floats  # and how far the flow's own history lies above that.
    log_markup: Floats  # By node.
    cell: Floats  # The history's.
    bits_per_nat: float
    subcarriers: int
    frame_s: float
    has_modem: bool


class Points(NamedTuple):
    """Where the demand curves are sampled: from none of a flow's deferrable bits to all."""

    flow: Ints
    sent_bits: Floats


@kernel
def choose_points(deferrable: Deferrable, bits_per_nat: float) -> Points:
    """Steps start at half of the pace and double, since most frames send near the pace."""
    flows, count = len(deferrable.first) - 1, 0
    size = flows * (MOST_RAMPS + 1)
    point_flow, sent_bits = np.empty(size, np.int32), np.empty(size)
    for flow in range(flows):
        pace, _, total, _ = _left_behind(deferrable, flow, 0.0, bits_per_nat)
        sent = 0.0
        for ramp in range(MOST_RAMPS + 1 if total > 0 else 0):
            point_flow[count], sent_bits[count], count = flow, sent, count + 1
            if sent == total:
                break
            step = min(max(sent, pace / 2), max((total - sent) / 2, total / 4))
            sent += max(step, bits_per_nat)
            if sent + max(bits_per_nat, total / 10) > total or ramp == MOST_RAMPS - 1:
                sent = total
    return Points(point_flow[:count], sent_bits[:count])


@kernel
def describe(deferrable: Deferrable, now: Situation, points: Points) -> Floats:
    """(points, INPUTS)"""
    flows, per_load = len(now.firm_bits), now.bits_per_nat * now.subcarriers
    backlog_frames = TYPICAL_DELAY_S / now.frame_s
    loads, total_bits = np.empty((flows, KINDS)), np.empty(flows)
    for flow in range(flows):
        pace, spread, total_bits[flow], _ = _left_behind(deferrable, flow, 0.0, now.bits_per_nat)
        firm, own = now.firm_bits[flow], loads[flow]
        own[PACE], own[SPREAD] = firm + pace, firm + spread
        own[BACKLOG] = (firm + total_bits[flow]) / backlog_frames
        own[ARRIVING] = now.arriving_bits[flow]
        own[PROMISED] = now.promised_bit_s[flow] / TYPICAL_DELAY_S
        for kind in range(KINDS):
            own[kind] = min(own[kind] / per_load, MOST_FLOW_LOAD)
    shared = np.empty(INPUT_COUNT - LEFT_COUNT - FLOW_COUNT)
    log_cell_floor = _describe_cell(now, loads, shared)
    inputs = np.empty((len(points.flow), INPUT_COUNT))
    for point in range(len(inputs)):
        flow, row = points.flow[point], inputs[point]
        sent_bits = min(points.sent_bits[point], LAST_POINT * total_bits[flow])
        pace, spread, left, frames = _left_behind(deferrable, flow, sent_bits, now.bits_per_nat)
        row[3], row[4], row[5] = (
            pace / per_load,
            spread / per_load,
            left / per_load / backlog_frames,
        )
        for kind in range(3):
            row[kind], row[3 + kind] = _log_load(row[3 + kind]), 2 * row[3 + kind]
        row[6] = math.log(frames / backlog_frames) / 2
        if point and points.flow[point - 1] == flow:
            for place in range(LEFT_COUNT, INPUT_COUNT):
                row[place] = inputs[point - 1, place]
            continue
        _describe_flow(now, loads, flow, log_cell_floor, row[LEFT_COUNT:])
        for place in range(len(shared)):
            row[LEFT_COUNT + FLOW_COUNT + place] = shared[place]
    return inputs


@hot_kernel
def _left_behind(
    deferrable: Deferrable, flow: int, sent_bits: float, bits_per_nat: float
) -> tuple[float, float, float, float]:
    """For the frames after this one: the pace of the bits left, their rate if each were spread
    evenly up to its deadline, their sum, and the frames that their first nat has."""
    pace = spread = left = first_frames = 0.0
    for entry in range(deferrable.first[flow], deferrable.first[flow + 1]):
        bits = deferrable.bits[entry] - sent_bits
        sent_bits = max(-bits, 0.0)
        if bits > 0:
            frames = max(deferrable.frames_left[entry] - 1, 0.5)
            first_frames = frames if left < bits_per_nat else first_frames
            left += bits
            pace, spread = max(pace, left / frames), spread + bits / frames
    return pace, spread, left, max(first_frames, 0.5)


@inline_kernel
def _log_load(load: float) -> float:
    return math.log1p(load / SMALL_LOAD) / 2


@hot_kernel
def _describe_flow(
    now: Situation, loads: Floats, flow: int, log_cell_floor: float, row: Floats
) -> None:
    own, reverse = loads[flow], loads[flow ^ 1]
    row[0], row[1], row[2], row[3] = (
        flow % 2,
        _log_load(own[ARRIVING]),
        2 * own[ARRIVING],
        own[PROMISED],
    )
    row[4] = math.log((own[PROMISED] + SMALL_LOAD) / (own[ARRIVING] + SMALL_LOAD))
    row[5], row[6] = now.log_usual[flow] - now.log_floor[flow] - 2, 2 * now.log_own[flow]
    row[7] = now.log_floor[flow] - log_cell_floor
    row[8] = now.log_markup[flow % 2 * (1 + flow // 2)]
    row[9], row[10] = _log_load(reverse[PACE]), 2 * reverse[PACE]
    row[11], row[12] = _log_load(reverse[BACKLOG]), _log_load(reverse[SPREAD])
    row[13], row[14] = _log_load(reverse[ARRIVING]), 2 * reverse[ARRIVING]


@hot_kernel
def _describe_cell(now: Situation, loads: Floats, row: Floats) -> float:
    """Returns the logarithm of the senders' typical floor."""
    log_floor = pace = squared_pace = 0.0
    for flow in range(len(loads)):
        log_floor += now.log_floor[flow] * loads[flow, PACE]
        pace, squared_pace = pace + loads[flow, PACE], squared_pace + loads[flow, PACE] ** 2
    log_floor /= max(pace, 1e-300)
    usual_load = now.cell[USUAL_LOAD] if now.cell[AGE_S] > 0 else pace
    for kind in range(KINDS):
        row[kind] = -usual_load
    for down in range(0, len(loads), 2):
        weight = math.exp(FLOOR_POWER * min(now.log_floor[down] - log_floor, 3.0))
        for kind in range(KINDS):
            one, other = loads[down, kind], loads[down + 1, kind]
            row[kind] += weight * (max(one, other) + LESSER_SHARE * min(one, other))
    for kind in range(KINDS):
        row[kind] /= 2
    row[5], row[6] = usual_load / 2, math.log1p(pace**2 / max(squared_pace, 1e-300)) - 2
    row[7], row[8] = now.log_markup[1 + len(loads) // 2 :].mean(), 2 * now.cell[LAST_SURPRISE]
    row[9], row[10] = math.exp(-now.cell[AGE_S] / YOUTH_S), math.log(now.subcarriers / 100)
    row[11], row[12] = math.log(now.frame_s / 0.01), now.has_modem
    return log_floor
