"""The two operations of the service: the one place where wire models meet the solver."""

import math
import time

from schemas.requests import AllocateRequest, EvaluateRequest
from schemas.scenario import Scenario
from service.model import evaluation as model
from service.model.problem import Allocation, Problem
from service.settings import Limits
from service.solver.search import OutOfTime, Solution
from service.solver.solve import solve
from service.wire.answers import Document, to_answer
from service.wire.cell import cell_warnings
from service.wire.options import to_settings, unused_fields
from service.wire.scenario import to_allocation, to_problem, unused_delay_targets


def allocate(
    request: AllocateRequest,
    limits: Limits,
    *,
    arrival_s: float | None = None,
    is_abandoned: OutOfTime = lambda: False,
) -> Document:
    """`arrival_s`, on the monotonic clock, is when the time limits began to run; by default now."""
    time_limit_s = min(limits.time_limit_s, request.options.time_limit_s or math.inf)
    deadline_s = (time.monotonic() if arrival_s is None else arrival_s) + time_limit_s
    problem, warnings = to_problem(request, limits), unused_fields(request)
    settings = to_settings(request.options, problem, limits, warnings)

    started_s = time.perf_counter()
    if problem.user_count:
        solution = solve(problem, settings, lambda: time.monotonic() > deadline_s or is_abandoned())
    else:  # An idle cell.
        bound_w = 0.0 if settings.algorithm == "certified" else None
        solution = Solution(to_allocation([], problem), "gap_reached", [0.0], bound_w)
    answer: Document = {
        "algorithm": settings.algorithm,
        "stop_reason": solution.stop_reason,
        "solve_time_s": time.perf_counter() - started_s,
    }
    score = _score(request, problem, solution.allocation, warnings)
    if (bound_w := solution.lower_bound_w) is not None:
        answer["lower_bound_w"] = bound_w
        answer["gap"] = score["total_power_w"] / bound_w - 1 if bound_w else 0.0
    if settings.history:
        score["history_w"] = solution.history_w
    return answer | score


def evaluate(request: EvaluateRequest, limits: Limits) -> Document:
    problem = to_problem(request, limits)
    return _score(request, problem, to_allocation(request.subcarriers, problem), [])


def _score(
    scenario: Scenario, problem: Problem, allocation: Allocation, warnings: list[model.Finding]
) -> Document:
    evaluation = model.evaluate(problem, allocation)
    evaluation.warnings += warnings + unused_delay_targets(scenario)
    evaluation.warnings += cell_warnings(scenario, problem)
    return to_answer(problem, allocation, evaluation)
