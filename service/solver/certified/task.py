"""What every stage is given, and none changes."""

from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.solver.certified.dual_function import Caps
from service.solver.certified.tuning import SHORTLIST_LENGTH
from service.solver.instance import Instance, Reduction
from service.solver.relays import high_rate_floors, shortlist_relays
from service.solver.search import SearchSettings


@dataclass(frozen=True)
class Task:
    reduction: Reduction
    settings: SearchSettings
    out_of_time: OutOfTime
    caps: Caps
    undominated: Ints  # (subcarriers, users, relays), at the nodes' own weights
    shortlist: Ints  # Its first few columns.
    floors: Floats  # (subcarriers, users): η through the best relay
    ranking: Ints  # (users, subcarriers): from the least η to the greatest
    order: Ints  # Likewise, by the least η of any user.

    @property
    def instance(self) -> Instance:
        return self.reduction.instance

    @property
    def accuracy(self) -> float:
        """The gap tolerance, within the range that the stages can work to."""
        return min(max(self.settings.gap_tolerance, 1e-6), 0.1)


def uncapped_task(reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime) -> Task:
    instance, problem = reduction.instance, reduction.problem
    caps = Caps(problem.power_weights, problem.max_power_w, enforced=False)
    undominated = shortlist_relays(instance, caps.weights, 1.0, instance.bs_loss.shape[1])
    shortlist = np.ascontiguousarray(undominated[:, :, :SHORTLIST_LENGTH])
    floors = high_rate_floors(instance, caps.weights, shortlist)
    ranking = np.argsort(floors.T, kind="stable").astype(np.int32, order="C")
    order = ranking[0]
    if len(ranking) > 1:
        order = np.argsort(floors.min(axis=1), kind="stable").astype(np.int32)
    relays = undominated, shortlist
    return Task(reduction, settings, out_of_time, caps, *relays, floors, ranking, order)
