"""Maximise the dual function, with an eye on the clock, the caps and the list of relays."""

import math
from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.solver.certified import tuning
from service.solver.certified.candidates import Candidates, list_candidates
from service.solver.certified.infeasibility import check_caps_together
from service.solver.certified.newton_ascent import (
    DONE,
    Dual,
    Position,
    ascend,
    has_drifted,
    start_at,
)
from service.solver.certified.task import Task
from service.solver.relays import shortlist_relays


@dataclass(frozen=True)
class DualPoint:
    multipliers: Floats
    weights: Floats  # The nodes' part of the multipliers.
    value_w: float
    candidates: Candidates  # Every subcarrier's, tabulated at these multipliers.
    shortlist: Ints


def maximise_dual(
    task: Task, multipliers: Floats, smoothing: float = tuning.FIRST_SMOOTHING
) -> DualPoint:
    """As far as time allows. Raises if the multipliers prove that the caps cannot hold."""
    order, flows = task.order, task.instance.demand_nats.size
    stride = len(order) // max(tuning.LEAST_SAMPLE, tuning.SAMPLE_PER_SERVICE * flows // 2)
    sample = order[stride // 2 :: stride].copy() if stride >= tuning.LEAST_STRIDE else order
    dual, shortlist = _dual_near(task, multipliers)
    position = start_at(dual, multipliers, smoothing, sample, tuning.FIRST_RADIUS)
    reductions, suspect = 0, tuning.SUSPECT_MARKUP
    while position.steps_left != DONE and reductions < tuning.MAX_REDUCTIONS:
        if task.out_of_time():
            break
        position = ascend(dual, position)
        if not task.caps.enforced or position.steps_left:
            continue
        reductions, at = reductions + 1, position.multipliers
        if (markup := (at[flows:] / task.caps.weights).max()) > suspect:
            suspect, position = 3 * markup, _tabulated(dual, position)._replace(steps_left=0)
            check_caps_together(task.reduction, task.caps, at, dual.candidates)
        if has_drifted(dual, at):  # The function changes, so this smoothing is still to be tried.
            dual, shortlist = _dual_near(task, at)
            position = start_at(dual, at, position.smoothing, position.sample, tuning.FIRST_RADIUS)
    at, value_w = position.multipliers, _tabulated(dual, position).value.value_w
    return DualPoint(at, at[flows:], value_w, dual.candidates, shortlist)


def _dual_near(task: Task, multipliers: Floats) -> tuple[Dual, Ints]:
    """The dual function over the relays that can be the best near these multipliers."""
    instance, caps, shortlist, listed_at = task.instance, task.caps, task.shortlist, np.zeros(0)
    limits, flows = np.zeros((2, len(multipliers))), instance.demand_nats.size
    limits[1] = math.inf
    if caps.enforced:
        markup = np.where(caps.max_power_w < math.inf, tuning.MAX_DUAL_MARKUP, 1.0)
        limits[:, flows:], weights = (caps.weights, markup * caps.weights), multipliers[flows:]
        margin, length = math.inf, min(instance.bs_loss.shape[1], tuning.SHORTLIST_LENGTH)
        is_tight = (weights / caps.weights).max() > tuning.TIGHT_MARKUP
        if not is_tight and len(task.order) > tuning.FEW_SUBCARRIERS:
            margin, listed_at = tuning.RELAY_MARGIN, weights
        shortlist = shortlist_relays(instance, weights, margin, length)
    candidates, accuracy = (
        list_candidates(instance, shortlist),
        tuning.DUAL_ACCURACY * task.accuracy,
    )
    return Dual(instance, caps, candidates, task.order, limits, listed_at, accuracy), shortlist


def _tabulated(dual: Dual, position: Position) -> Position:
    """With every subcarrier's candidates tabulated at its multipliers."""
    if position.is_tabulated and len(position.sample) == len(dual.order):
        return position
    return start_at(dual, position.multipliers, position.smoothing, dual.order, position.radius)
