"""Which services to drop when not all fit: serve by priority, then as many as possible.

A subset of what fits also fits. So a service that cannot join some others cannot join more.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from service.errors import InfeasibleError, MtwfError, NoAllocationFoundError
from service.model.problem import Problem
from service.numerics.clock import OutOfTime
from service.solver.feasibility import TooFewSubcarriersError
from service.solver.instance import DEAD_LOSS_W
from service.solver.search import SearchSettings, Solution
from service.solver.solve import solve

MOST_SERVICES_FOR_ALL_SUBSETS = 8
TRIAL_GAP = 0.02  # A trial only asks whether the services fit.

Served = frozenset[int]


class Dropped(NamedTuple):
    cause: Literal["no_link", "power_cap", "no_subcarriers"]
    message: str


class _Trials:
    """Solves for subsets of the services, and remembers what came of it."""

    def __init__(self, problem: Problem, settings: SearchSettings, out_of_time: OutOfTime) -> None:
        self._problem, self._out_of_time = problem, out_of_time
        gap = max(settings.gap_tolerance, TRIAL_GAP)
        self._settings = dataclasses.replace(settings, gap_tolerance=gap, warm_start=None)
        self.solutions = {Served(): solve(_only(problem, Served()), settings, out_of_time)}
        self._refusals: dict[Served, MtwfError] = {}

    def fits(self, served: Served) -> bool:
        if served not in self.solutions and not self.refusal(served) and not self._out_of_time():
            try:
                self.solutions[served] = solve(
                    _only(self._problem, served), self._settings, self._out_of_time
                )
            except (InfeasibleError, NoAllocationFoundError) as refusal:
                self._refusals[served] = refusal
        return served in self.solutions

    def refusal(self, served: Served) -> MtwfError | None:
        return next((error for tried, error in self._refusals.items() if tried <= served), None)


def solve_or_drop(
    problem: Problem, settings: SearchSettings, out_of_time: OutOfTime
) -> tuple[Solution, dict[int, Dropped]]:
    """The solution for the services that are served, and why each other one is not."""
    # With many services there are many trials, and one near the edge would use up the time.
    is_small = len(problem.services) <= MOST_SERVICES_FOR_ALL_SUBSETS
    settings = dataclasses.replace(settings, decides_tight_caps=is_small)
    with contextlib.suppress(InfeasibleError, NoAllocationFoundError):
        return solve(problem, settings, out_of_time), {}
    log_cost, trials = _log_costs(problem), _Trials(problem, settings, out_of_time)
    active = np.flatnonzero(problem.required_rate_bps.any(axis=1)).tolist()
    linked = [service for service in active if log_cost[service] < math.inf]
    order = sorted(linked, key=lambda s: (problem.services[s].priority, log_cost[s]))
    served = _add_in_order(trials, Served(), order)
    if len(order) <= MOST_SERVICES_FOR_ALL_SUBSETS:
        served = next(
            (
                s
                for s in _better_subsets(problem, order, served)
                if _fits_by_parts(trials, s, order)
            ),
            served,
        )
        served = _add_in_order(trials, served, [s for s in order if s not in served])
    dropped = {
        service: _reason(trials.refusal(served | {service}), is_linked=service in linked)
        for service in active
        if service not in served
    }
    solution = trials.solutions[served]
    if out_of_time():
        return dataclasses.replace(solution, stop_reason="time_limit"), dropped
    with contextlib.suppress(NoAllocationFoundError):
        final = solve(_only(problem, served), settings, out_of_time)
        solution = min(final, solution, key=lambda found: found.history_w[-1])
    return solution, dropped


def _add_in_order(trials: _Trials, served: Served, order: list[int]) -> Served:
    """Add each service that still fits: in runs that double while they do, and halve if not."""
    run = max(len(order) // 2, 1)
    while order:
        if trials.fits(served.union(order[:run])):
            served, order, run = served.union(order[:run]), order[run:], 2 * run
        elif min(run, len(order)) > 1:
            run = min(run, len(order)) // 2
        else:
            order, run = order[1:], 1
    return served


def _better_subsets(problem: Problem, order: list[int], served: Served) -> Iterator[Served]:
    """Those that serve more of the first priority in which they differ, the best first."""
    levels = sorted({problem.services[service].priority for service in order})

    def counts(subset: Served) -> list[int]:
        return [sum(problem.services[s].priority == level for s in subset) for level in levels]

    subsets = (Served(s) for size in range(len(order)) for s in itertools.combinations(order, size))
    yield from sorted((s for s in subsets if counts(s) > counts(served)), key=counts, reverse=True)


def _fits_by_parts(trials: _Trials, subset: Served, order: list[int]) -> bool:
    """Grow it from its dearest service, since a small part that fails rules out many subsets."""
    members = [service for service in reversed(order) if service in subset]
    return not trials.refusal(subset) and all(
        trials.fits(Served(members[: 1 + last])) for last in range(len(members))
    )


def _log_costs(problem: Problem) -> list[float]:
    """Each service's power on an even share of typical subcarriers; infinite without a link."""
    with np.errstate(divide="ignore", over="ignore"):
        loss_w = (problem.noise_w / np.minimum(problem.bs_gain, problem.user_gain)).min(axis=1)
    typical = [
        np.log(np.median(live)) if len(live := w[w < DEAD_LOSS_W]) else math.inf for w in loss_w
    ]
    share = len(problem.noise_w) / len(problem.services)
    nats = problem.required_rate_bps.max(axis=1) / (problem.bps_per_nat * share) + 1e-300
    return list(np.take(typical, problem.service_user) + nats + np.log(-np.expm1(-nats)))


def _only(problem: Problem, served: Served) -> Problem:
    services = tuple(
        service if index in served else dataclasses.replace(service, flows=(None, None))
        for index, service in enumerate(problem.services)
    )
    return dataclasses.replace(problem, services=services)


def _reason(refusal: MtwfError | None, *, is_linked: bool) -> Dropped:
    if not is_linked:
        return Dropped("no_link", "no relay has a live link to both the base station and its user")
    if refusal is None:
        return Dropped("power_cap", "the time limit ended before room for it was found")
    cause: Literal["no_subcarriers", "power_cap"] = (
        "no_subcarriers" if isinstance(refusal, TooFewSubcarriersError) else "power_cap"
    )
    return Dropped(
        cause,
        f"with it, {refusal.faults[0].message if len(refusal.faults) == 1 else refusal.detail}",
    )
