"""Newton's method on the dual function, within a trust radius and with less and less smoothing."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, kernel
from service.solver.certified import tuning
from service.solver.certified.candidates import Candidates
from service.solver.certified.dual_function import Caps, DualValue, evaluate_dual
from service.solver.instance import Instance
from service.solver.newton import newton_step


class Dual(NamedTuple):
    instance: Instance
    caps: Caps
    candidates: Candidates
    order: Ints  # All subcarriers.
    limits: Floats  # (2, multipliers): the lowest and the highest
    listed_at: Floats  # The weights at which the relays were listed; empty if they suit all.
    accuracy: float


class Position(NamedTuple):
    multipliers: Floats
    value: DualValue
    smoothing: float
    width_w: float  # The smoothing in watts.
    sample: Ints  # The subcarriers that stand for all.
    radius: float
    steps_left: int  # At this smoothing; DONE once no less smoothing is needed.
    is_tabulated: bool  # Whether the candidates' table is that of these multipliers.


DONE = -1


@kernel
def start_at(dual: Dual, at: Floats, smoothing: float, sample: Ints, radius: float) -> Position:
    instance, worth_w, demand_nats = dual.instance, 0.0, 0.0
    for flow in range(2 * len(instance.user)):
        worth_w += at[flow] * instance.demand_nats[flow // 2, flow % 2]
        demand_nats += instance.demand_nats[flow // 2, flow % 2]
    # An open subcarrier carries about a nat or more, so at low load most stay off.
    width_w = smoothing * worth_w / min(len(dual.order), len(instance.user) + demand_nats)
    value = evaluate_dual(instance, dual.caps, dual.candidates, sample, at, width_w)
    steps = tuning.MAX_STEPS_PER_REDUCTION
    return Position(at, value, smoothing, width_w, sample, radius, steps, True)


@kernel
def ascend(dual: Dual, position: Position) -> Position:
    """Go on for a while: under caps, at most until the steps at one smoothing are over."""
    work = 0.0
    while work < tuning.WORK_PER_CALL and position.steps_left != DONE:
        position = _step(dual, position) if position.steps_left else _reduce(dual, position)
        work += len(dual.candidates.table) * len(position.sample) / len(dual.order)
        if dual.caps.enforced and position.steps_left == 0:
            break
    return position


@kernel
def _step(dual: Dual, position: Position) -> Position:
    at, value, smoothing, width_w, sample, radius, steps_left, is_tabulated = position
    given = at, dual.limits[0], dual.limits[1], value.gradient, value.curvature
    enough_w = max(0.03 * value.smoothing_loss_w, 0.5 * dual.accuracy * value.value_w)
    trial, expected_w = newton_step(*given, tuning.FIRST_RADIUS)
    if expected_w < enough_w:
        return Position(at, value, smoothing, width_w, sample, radius, 0, is_tabulated)
    if radius != tuning.FIRST_RADIUS:
        trial, expected_w = newton_step(*given, radius)
    tried = evaluate_dual(dual.instance, dual.caps, dual.candidates, sample, trial, width_w)
    gained_w = tried.smoothed_w - value.smoothed_w
    if gained_w > 0.7 * expected_w:
        radius = min(2.5 * radius, 2.0)
    elif not gained_w > 0.1 * expected_w:
        moved = 0.0
        for j in range(len(at)):
            moved = max(moved, abs(trial[j] - at[j]) / max(at[j], 1e-300))
        radius = min(radius, 2 * moved) / 4
    if gained_w > 0:
        at, value = trial, tried
    # A small radius has met a kink, where a link jumps from one local minimum to another.
    is_over = radius < tuning.LEAST_RADIUS_PER_SMOOTHING * smoothing or has_drifted(dual, at)
    steps_left = 0 if is_over else steps_left - 1
    return Position(at, value, smoothing, width_w, sample, radius, steps_left, gained_w > 0)


@kernel
def _reduce(dual: Dual, position: Position) -> Position:
    """Less smoothing while it costs more than the accuracy allows, and then all subcarriers."""
    at, value, smoothing, width_w, sample, radius, _, is_tabulated = position
    enough_w, loss_w = dual.accuracy * value.value_w, value.smoothing_loss_w
    if loss_w > enough_w and smoothing > tuning.LEAST_SMOOTHING:
        factor = min(max(tuning.SMOOTHING_FACTOR, 0.7 * enough_w / max(loss_w, 1e-300)), 0.5)
        smoothing, radius = factor * smoothing, _first_radius(factor * smoothing)
        # Extrapolate to where the maximum will be, and go on from there unless it is plainly off.
        gradient = value.gradient.copy()
        for j in range(len(gradient)):
            gradient[j] += (factor - 1) * value.gradient_drift[j]
        lowest, highest = dual.limits[0], dual.limits[1]
        guess = newton_step(at, lowest, highest, gradient, value.curvature, tuning.FIRST_RADIUS)[0]
        guessed = start_at(dual, guess, smoothing, sample, radius)
        if guessed.value.value_w >= value.value_w - loss_w:
            return guessed
        return start_at(dual, at, smoothing, sample, radius)
    if len(sample) < len(dual.order):
        return start_at(dual, at, smoothing, dual.order, _first_radius(smoothing))
    return Position(at, value, smoothing, width_w, sample, radius, DONE, is_tabulated)


@hot_kernel
def _first_radius(smoothing: float) -> float:
    return min(tuning.RADIUS_PER_SMOOTHING * smoothing, tuning.FIRST_RADIUS)


@hot_kernel
def has_drifted(dual: Dual, multipliers: Floats) -> bool:
    """Whether the weights have moved so far that a relay left off the list may be the best."""
    least, most = np.inf, 0.0
    for node, listed_at in enumerate(dual.listed_at):
        drift = multipliers[2 * len(dual.instance.user) + node] / listed_at
        least, most = min(least, drift), max(most, drift)
    return bool(most > tuning.RELAY_MARGIN * least)
