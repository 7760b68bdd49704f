"""A lower bound on the power for the bits that a frame carries, from the certified solver."""

import dataclasses

import numpy as np

from service.model.problem import Flow, Service
from service.numerics.clock import OutOfTime
from service.scheduling.frame import Frame, Schedule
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


def lower_bound_w(frame: Frame, schedule: Schedule, out_of_time: OutOfTime) -> float | None:
    """For Shannon's rates. None where nothing above zero could be proved in time."""
    if not schedule.grants:
        return 0.0
    rate_bps = np.zeros(2 * frame.cell.user_count)
    for grant in schedule.grants:
        rate_bps[grant.flow] = grant.bits / frame.duration_s
    services = tuple(
        Service("", (Flow(down_bps), Flow(up_bps)), user)
        for user, (down_bps, up_bps) in enumerate(rate_bps.reshape(-1, 2).tolist())
    )
    reduction = reduce_problem(dataclasses.replace(frame.cell, services=services))
    bound_w = prove_lower_bound_w(reduction, SETTINGS, out_of_time)
    return bound_w if bound_w is not None and bound_w > 0 else None
