"""Tune a rival with hindsight, by repeating its whole run."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from service.lab.emulator.outcome import Outcome
from service.numerics.arrays import Floats

SATISFIED_SHARE = 0.9  # Of the users: 3GPP's mark for a cell within its capacity.


class Setting(NamedTuple):
    level_db: float  # The density, above a reference of the rival's own.
    cycle_frames: int = 1
    relays: tuple[int, ...] = ()


class Tuner:
    """The best setting satisfies 90 % of the users within reach on the least energy.

    Failing that, it satisfies the most.
    """

    def __init__(
        self,
        run: Callable[[Setting], Outcome],
        users_in_reach: int,
        level_range_db: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self._least_db, self._most_db = level_range_db
        self.outcome, self._enough_users = functools.cache(run), SATISFIED_SHARE * users_in_reach

    def satisfies(self, setting: Setting) -> bool:
        outcome = self.outcome(setting)
        return outcome.satisfied_users >= self._enough_users

    def best(self, settings: Iterable[Setting]) -> Setting:
        allowed = (s for s in settings if self._least_db <= s.level_db <= self._most_db)
        return max(allowed, key=self._merit)

    def climb(
        self, setting: Setting, neighbours: Callable[[Setting], Iterable[Setting]]
    ) -> Setting:
        while (better := self.best([setting, *neighbours(setting)])) != setting:
            setting = better
        return setting

    def refine_level(self, setting: Setting, steps_db: Iterable[float]) -> Setting:
        for step_db in steps_db:
            setting = self.climb(setting, functools.partial(other_levels, step_db=step_db))
        return setting

    def _merit(self, setting: Setting) -> tuple[float, float]:
        outcome = self.outcome(setting)
        if not self.satisfies(setting):
            return outcome.satisfied_users, outcome.in_time_bps
        return math.inf, -outcome.cost


def other_levels(setting: Setting, step_db: float) -> Iterator[Setting]:
    for sign in (-1, 1):
        yield setting._replace(level_db=setting.level_db + sign * step_db)


def tune_dtx(tuner: Tuner, starts: Iterable[Setting], loss: Floats, step_db: float) -> Setting:
    """Climb from the best start by density, cycle and relays. `loss`: as for `relays_by_worth`."""

    def neighbours(setting: Setting) -> Iterator[Setting]:
        yield from other_levels(setting, step_db)
        for frames in {max(setting.cycle_frames - 1, 1), setting.cycle_frames + 1}:
            yield setting._replace(cycle_frames=frames)
        for relays in _other_sets(setting.relays, loss):
            yield setting._replace(relays=relays)

    return tuner.refine_level(tuner.climb(tuner.best(starts), neighbours), [step_db / 2])


def relays_by_worth(loss: Floats) -> list[int]:
    """Each adds the most to those before it. `loss` is (users, relays + 1), the last with none."""
    order = list[int]()
    while others := [relay for relay in range(loss.shape[1] - 1) if relay not in order]:
        order.append(min(others, key=lambda relay: _mean_loss((*order, relay), loss)))
    return order


def _other_sets(relays: tuple[int, ...], loss: Floats) -> Iterator[tuple[int, ...]]:
    """The likeliest set with one more, with one less, and with one exchanged."""
    others = [relay for relay in range(loss.shape[1] - 1) if relay not in relays]
    fewer = [tuple(relay for relay in relays if relay != left) for left in relays]
    more = [(*relays, other) for other in others]
    for sets in (more, fewer, [(*rest, other) for rest in fewer for other in others]):
        if sets:
            yield tuple(sorted(min(sets, key=lambda chosen: _mean_loss(chosen, loss))))


def _mean_loss(relays: tuple[int, ...], loss: Floats) -> float:
    return float(np.log(loss[:, [*relays, -1]].min(axis=1)).mean())
