"""The best allocation so far, and how to score a chromosome against it."""

from dataclasses import dataclass

from service.numerics.arrays import Floats, Ints
from service.solver.certified.capped_filling import BROKEN_CAP_COST, assignment_cost
from service.solver.certified.filling import Filling
from service.solver.certified.task import Task
from service.solver.instance import Rates


@dataclass(frozen=True)
class Incumbent:
    cost_w: float
    genes: Ints
    rates: Rates
    weights: Floats

    @property
    def is_valid(self) -> bool:
        return self.cost_w < BROKEN_CAP_COST


def filled(
    task: Task, genes: Ints, weights: Floats, shortlist: Ints, filling: Filling
) -> Incumbent:
    """A valid chromosome with its best rates. `weights` is the first guess of the nodes'."""
    weights = weights.copy()
    cost_w = assignment_cost(task.instance, task.caps, shortlist, genes, filling, weights)
    service, relay, snr = filling.rates
    return Incumbent(cost_w, genes.copy(), Rates(service.copy(), relay.copy(), snr.copy()), weights)
