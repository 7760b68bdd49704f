"""A cell's energy over a day, and which of its relays earn their place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.lab.emulator.outcome import Outcome


class Period(NamedTuple):
    hours: float
    active_users: int


@dataclass(frozen=True)
class Day:
    relays: list[int]
    periods: Sequence[Period]
    outcomes: list[Outcome]  # By period, each with a supply.

    @property
    def power_w(self) -> list[float]:
        return [outcome.cost for outcome in self.outcomes]

    @property
    def kwh(self) -> float:
        return float(np.dot([period.hours for period in self.periods], self.power_w)) / 1000

    @property
    def satisfied_users(self) -> list[int]:
        """Of those that are active, since an idle user is never late."""
        pairs = zip(self.outcomes, self.periods, strict=True)
        return [o.satisfied_users - (o.users - period.active_users) for o, period in pairs]

    def busy_hours(self, relay: int) -> float:
        place = self.relays.index(relay)
        shares = [o.supply.relay_busy_share[place] if o.supply else math.nan for o in self.outcomes]
        return float(np.dot([period.hours for period in self.periods], shares))


class Removal(NamedTuple):
    """What changed when a relay was taken from those that were left."""

    relay: int
    lost_users: int  # In the period that lost the most.
    added_kwh: float

    @property
    def is_worth_keeping(self) -> bool:
        return self.lost_users > 0 or self.added_kwh > 0


def prune_relays(whole: Day, run_day: Callable[[list[int]], Day]) -> tuple[Day, list[Removal]]:
    """Try without each relay, the least busy first, and leave it out if nothing gets worse."""
    best, removals = whole, []
    for relay in sorted(whole.relays, key=whole.busy_hours):
        if len(best.relays) == 1:
            break
        tried = run_day([other for other in best.relays if other != relay])
        lost_users = int(np.subtract(best.satisfied_users, tried.satisfied_users).max())
        removals.append(Removal(relay, lost_users, tried.kwh - best.kwh))
        if not removals[-1].is_worth_keeping:
            best = tried
    return best, removals
