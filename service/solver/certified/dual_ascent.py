"""Maximise the dual function: Newton's method, with less and less smoothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from service.arrays import Floats, Ints
from service.solver.certified import tuning
from service.solver.certified.dual_function import (
    Candidates,
    DualValue,
    evaluate_dual,
    list_candidates,
)
from service.solver.certified.task import Task
from service.solver.newton import newton_step
from service.solver.relays import shortlist_relays


@dataclass(frozen=True)
class DualPoint:
    multipliers: Floats
    weights: Floats  # The nodes' part of the multipliers.
    value_w: float
    candidates: Candidates  # Every subcarrier's, tabulated at these multipliers.
    shortlist: Ints


class DualAscent:
    def __init__(self, task: Task, multipliers: Floats) -> None:
        self._task, self._smoothing, self._multipliers = task, tuning.FIRST_SMOOTHING, multipliers
        instance, caps, order = task.instance, task.caps, task.order
        self._flows = instance.demand_nats.size
        markup = np.where(caps.max_power_w < math.inf, tuning.MAX_DUAL_MARKUP, 1.0)
        self._lowest = np.concatenate([np.zeros(self._flows), caps.weights])
        self._highest = np.concatenate([np.full(self._flows, math.inf), markup * caps.weights])
        self._listed_at = self.weights
        self._shortlist = self._list_relays() if caps.enforced else task.shortlist
        self._candidates = list_candidates(instance, self._shortlist)
        services = len(instance.user)
        stride = len(order) // max(tuning.LEAST_SAMPLE, tuning.SAMPLE_PER_SERVICE * services)
        self._sample = order[stride // 2 :: stride].copy() if stride > 1 else order
        # An open subcarrier carries about a nat or more, so at low load most stay off.
        self._likely_open = min(len(order), services + float(instance.demand_nats.sum()))
        self._width_w = self._smoothing * self._worth_w() / self._likely_open
        self._tabulated: tuple[Floats, float] | None = None  # Where, and the value there.

    @property
    def weights(self) -> Floats:
        return self._multipliers[self._flows :]

    def reductions(self) -> Iterator[None]:
        """Yield after the ascent at each smoothing, until the value is near enough to the top."""
        accuracy, order = tuning.DUAL_ACCURACY * self._task.accuracy, self._task.order
        guess, before, radius = None, None, tuning.FIRST_RADIUS
        for _ in range(tuning.MAX_REDUCTIONS):
            self._width_w = self._smoothing * self._worth_w() / self._likely_open
            before = self._ascend(self._start_from(guess, before), radius, accuracy)
            yield
            if self._task.out_of_time():
                return
            guess, radius = None, tuning.FIRST_RADIUS
            if self._relist_if_drifted():
                continue  # The function has changed, so this smoothing is still to be tried.
            enough_w, loss_w = accuracy * before.value_w, before.smoothing_loss_w
            if loss_w > enough_w and self._smoothing > tuning.LEAST_SMOOTHING:
                factor = min(
                    max(tuning.SMOOTHING_FACTOR, 0.7 * enough_w / max(loss_w, 1e-300)), 0.5
                )
                self._smoothing *= factor
                gradient = before.gradient + (factor - 1) * before.gradient_drift
                guess = self._step(gradient, before.curvature, tuning.FIRST_RADIUS)[0]
            elif self._sample is not order:
                self._sample = order
            else:
                return
            radius = min(tuning.RADIUS_PER_SMOOTHING * self._smoothing, tuning.FIRST_RADIUS)

    def point(self) -> DualPoint:
        if self._tabulated is None or self._tabulated[0] is not self._multipliers:
            self._sample = self._task.order
            self._evaluate(self._multipliers)
        assert self._tabulated is not None
        at, value_w = self._tabulated
        return DualPoint(at, self.weights, value_w, self._candidates, self._shortlist)

    def _start_from(self, guess: Floats | None, before: DualValue | None) -> DualValue:
        """Go on from the extrapolated multipliers, unless they are plainly off."""
        if guess is not None and before is not None:
            guessed = self._evaluate(guess)
            if guessed.value_w >= before.value_w - before.smoothing_loss_w:
                self._multipliers = guess
                return guessed
        return self._evaluate(self._multipliers)

    def _ascend(self, current: DualValue, radius: float, accuracy: float) -> DualValue:
        """Newton steps at one smoothing, within a trust radius, until little is left to gain."""
        for _ in range(tuning.MAX_STEPS_PER_REDUCTION):
            _, gain_w = self._step(current.gradient, current.curvature, tuning.FIRST_RADIUS)
            enough_w = max(0.03 * current.smoothing_loss_w, 0.5 * accuracy * current.value_w)
            if gain_w < enough_w or self._task.out_of_time():
                break
            trial, expected_w = self._step(current.gradient, current.curvature, radius)
            tried = self._evaluate(trial)
            gained_w = tried.smoothed_w - current.smoothed_w
            if gained_w > 0.7 * expected_w:
                radius = min(2.5 * radius, 2.0)
            elif not gained_w > 0.1 * expected_w:
                moved = np.abs(trial - self._multipliers) / np.maximum(self._multipliers, 1e-300)
                radius = min(radius, 2 * moved.max()) / 4
            if gained_w > 0:
                self._multipliers, current = trial, tried
                if self._has_drifted():
                    break
            if radius < tuning.LEAST_RADIUS_PER_SMOOTHING * self._smoothing:
                break  # At a kink, where a link jumps from one local minimum to another.
        return current

    def _step(self, gradient: Floats, curvature: Floats, radius: float) -> tuple[Floats, float]:
        limits = self._lowest, self._highest
        return newton_step(self._multipliers, *limits, gradient, curvature, radius)

    def _evaluate(self, at: Floats) -> DualValue:
        task, sample = self._task, self._sample
        dual = evaluate_dual(task.instance, task.caps, self._candidates, sample, at, self._width_w)
        self._tabulated = (at, dual.value_w) if sample is task.order else None
        return dual

    def _worth_w(self) -> float:
        return float(self._multipliers[: self._flows] @ self._task.instance.demand_nats.ravel())

    def _has_drifted(self) -> bool:
        """Whether the weights have moved so far that a relay left off the list may be the best."""
        if not self._task.caps.enforced or self._lists_all(self._listed_at):
            return False
        drift = self.weights / self._listed_at
        return bool(drift.max() > tuning.RELAY_MARGIN * drift.min())

    def _relist_if_drifted(self) -> bool:
        if drifted := self._has_drifted():
            self._shortlist, self._listed_at = self._list_relays(), self.weights
            self._candidates = list_candidates(self._task.instance, self._shortlist)
            self._tabulated = None
        return drifted

    def _lists_all(self, weights: Floats) -> bool:
        is_tight = (weights / self._task.caps.weights).max() > tuning.TIGHT_MARKUP
        return bool(is_tight) or len(self._task.order) <= tuning.FEW_SUBCARRIERS

    def _list_relays(self) -> Ints:
        instance = self._task.instance
        margin = math.inf if self._lists_all(self.weights) else tuning.RELAY_MARGIN
        length = min(instance.bs_loss.shape[1], tuning.SHORTLIST_LENGTH)
        return shortlist_relays(instance, self.weights, margin, length)
