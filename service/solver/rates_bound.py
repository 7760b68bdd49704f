"""A lower bound on the power for given rates of each user, from the certified solver."""

import dataclasses

from service.model.problem import Flow, Problem, Service
from service.numerics.arrays import Floats
from service.numerics.clock import OutOfTime
from service.solver.certified.driver import prove_lower_bound_w
from service.solver.instance import reduce_problem
from service.solver.search import SearchSettings

# Only the tolerance counts here: it sets how closely the bound is sought.
SETTINGS = SearchSettings(
    algorithm="certified",
    seed=0,
    population=2,
    generations=0,
    crossover_rate=0.0,
    mutation_rate=None,
    rate_generations=0,
    gap_tolerance=0.005,
    history=False,
    warm_start=None,
)


def lower_bound_w(cell: Problem, rate_bps: Floats, out_of_time: OutOfTime) -> float | None:
    """`rate_bps` has each user's two directions in turn. None where nothing above zero could be
    proved in time."""
    if not rate_bps.any():
        return 0.0
    services = tuple(
        Service("", (Flow(down_bps), Flow(up_bps)), user)
        for user, (down_bps, up_bps) in enumerate(rate_bps.reshape(-1, 2).tolist())
    )
    reduction = reduce_problem(dataclasses.replace(cell, services=services))
    bound_w = prove_lower_bound_w(reduction, SETTINGS, out_of_time)
    return bound_w if bound_w is not None and bound_w > 0 else None
