"""Run a cell in closed loop, and work out afterwards what each bit that waited did cost.

One more nat left in a queue is sent in a later frame, or takes the place of one that then waits
instead. It costs the water level of the frame in which the extra nat at last goes out. So its cost
follows frame by frame, backwards from the end of the run.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from service.lab.emulator.air import NO_ROWS, Decision, Rows
from service.lab.emulator.closed_loop import run_loop
from service.scheduling.forecast import Network
from service.scheduling.frame import Frame, Queues
from service.scheduling.history import blank_history
from service.scheduling.outlook import INPUTS, Points, describe
from service.scheduling.pacing import FIRM_FRAMES, FIRM_SHARE
from service.scheduling.plan import plan_frame
from service.scheduling.schedule import close_frame, search_plan

HORIZON_S = 0.4  # Later deadlines count as this one.
# Where a flow sends some deferrable bits, the part of an extra nat that goes at once. With a true
# forecast any part gives the same mean; a small one learns sooner, and a large one is steadier.
SENT_AT_ONCE = 0.2
LARGEST_LOG_COST = 2.0  # Over the usual level: overload must not outweigh all other frames.
FEW_NATS = 2.0  # So few hold a subcarrier that they do not fill, which their level leaves out.


class Step(NamedTuple):
    """One frame, by flow."""

    flow: np.ndarray
    inputs: np.ndarray  # For the bits that stayed behind.
    left_nats: np.ndarray
    left_frames: np.ndarray  # Of the first of those, this frame included; 0 if there are none.
    sent_nats: np.ndarray
    sent_deferrable: np.ndarray
    log_level: np.ndarray
    log_usual: np.ndarray


class Samples(NamedTuple):
    inputs: np.ndarray
    cost: np.ndarray  # Over the usual water level.
    weight: np.ndarray


def constant_network(log_multiple):
    """It forecasts this multiple of the usual water level for every bit."""
    bound, first = np.zeros(len(INPUTS)), np.zeros((len(INPUTS) + 1, 1))
    return Network(bound, bound, first, np.zeros((2, 1)), np.array([[0.0], [log_multiple]]))


class DirectScheduler:
    """/schedule's own steps without the wire, with any network."""

    sends_on_arrival = False

    def __init__(self, experiment, network, keeps_state=True):
        self._experiment, self._network, self._keeps_state = experiment, network, keeps_state
        self._priority = np.int32([s.priority for s in experiment.problem.services]).repeat(2)
        self._history, self.steps = None, []

    def decide(self, gains, backlog, margin_db):
        experiment, waiting = self._experiment, np.flatnonzero(backlog.waiting_bits)
        taken_bits = np.zeros(len(experiment.flow))
        if len(waiting) == 0:
            return Decision(NO_ROWS, [], taken_bits)
        if self._history is None or not self._keeps_state:
            self._history = blank_history(len(gains) - 1, gains.shape[1])
        gains = gains.astype(float)
        queues = Queues(
            experiment.flow[waiting],
            self._priority[waiting],
            experiment.max_delay_s[waiting],
            np.append(backlog.first[waiting], backlog.first[-1]),
            backlog.bits,
            backlog.age_s,
        )
        cell = dataclasses.replace(experiment.problem, bs_gain=gains[0], user_gain=gains[1:])
        frame_s = experiment.conditions.frame_s
        frame = Frame(cell, frame_s, queues, experiment.modem, 10 ** (margin_db / 10))
        plan = plan_frame(frame, self._history, self._network)
        result = search_plan(plan, lambda: False)
        planned = close_frame(frame, self._history, plan, result)
        self.steps.append(_step(plan, result))
        taken_bits[waiting] = planned.taken_bits
        grants = [(grant, experiment.queues_of_flow[grant.flow]) for grant in planned.grants]
        rows = Rows(planned.subcarrier, planned.user, planned.relay, planned.power_w)
        return Decision(rows, grants, taken_bits)


def _step(plan, result):
    deferrable, now, sent_bits = plan.deferrable, plan.situation, result.sent.bits
    before = np.append(0, np.cumsum(deferrable.bits))
    total = np.diff(before[deferrable.first])
    beyond_firm = (sent_bits - now.firm_bits).clip(0, total)
    is_left = total - beyond_firm > 1
    next_entry = np.searchsorted(before, before[deferrable.first[:-1]] + beyond_firm + 1) - 1
    frames = np.append(deferrable.frames_left, 0)[next_entry] * is_left
    points = Points(np.arange(len(total), dtype=np.int32), beyond_firm)
    return Step(
        plan.active.flows,
        describe(deferrable, now, points).astype(np.float32),
        (total - beyond_firm) / now.bits_per_nat,
        frames,
        sent_bits / now.bits_per_nat,
        beyond_firm > 1,
        result.log_level.copy(),
        now.log_usual,
    )


def run_samples(experiment, network, keeps_state):
    scheduler = DirectScheduler(experiment, network, keeps_state)
    run_loop(experiment, "schedule", scheduler)
    horizon = math.ceil(HORIZON_S / experiment.conditions.frame_s)
    # Of one more nat, by flow and by the frames that it has left when the next one starts.
    cost = np.full((2 * experiment.problem.user_count, horizon + 1), np.nan)
    found = []
    for step in reversed(scheduler.steps):
        frames = np.minimum(step.left_frames, horizon).astype(int)
        later = cost[step.flow]
        waiting_cost = later[np.arange(len(frames)), np.maximum(frames - 1, 0)]
        found.append(_samples(step, frames, waiting_cost))
        cost = np.full_like(cost, np.nan)
        cost[step.flow] = _cost_before(step, frames, later, waiting_cost)
    inputs, ratio, weight = map(np.concatenate, zip(*found, strict=True))
    return Samples(inputs, ratio, weight / max(weight.sum(), 1e-300))


def _samples(step, frames, waiting_cost):
    """A flow weighs as much as the power that its forecast can move."""
    usual, is_known = np.exp(step.log_usual), np.isfinite(waiting_cost)
    nats = step.left_nats / np.maximum(frames, 4) + np.minimum(step.left_nats, 3) / 3
    weight = np.minimum(nats, 100) * np.minimum(usual, 2 * np.median(usual))
    ratio = np.minimum(waiting_cost / usual, math.exp(LARGEST_LOG_COST))
    return step.inputs[is_known], ratio[is_known], weight[is_known]


def _cost_before(step, frames, later, waiting_cost):
    """(flows, frames left), from the `later` costs. Column 0 stands for a late nat: unknown."""
    level = np.exp(np.minimum(step.log_level, step.log_usual + LARGEST_LOG_COST))[:, None]
    left = np.arange(1, later.shape[1])
    firm = np.where(left <= FIRM_FRAMES, 1.0, FIRM_SHARE) / left * (step.sent_nats > 0)[:, None]
    behind_firm = firm * level + (1 - firm) * later[:, :-1]
    displacing = SENT_AT_ONCE * level + (1 - SENT_AT_ONCE) * waiting_cost[:, None]
    behind_some = np.where(left <= frames[:, None], displacing, later[:, :-1])
    cost = np.where(step.sent_deferrable[:, None], behind_some, behind_firm)
    cost = np.where((frames <= 1)[:, None], level, cost)
    opening_cost = np.exp(step.log_usual - 0.3) * (step.sent_nats < FEW_NATS)
    cost[:, 0] = np.maximum(level[:, 0], opening_cost)
    return np.c_[np.full(len(cost), np.nan), cost]
