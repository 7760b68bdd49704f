"""The operations of the service: the one place where wire models meet the solver."""

import math
import time

import numpy as np

from schemas.grants import GrantsRequest
from schemas.requests import AllocateRequest, EvaluateRequest
from schemas.scenario import Scenario
from schemas.schedule import ScheduleRequest
from service.errors import InfeasibleError, NoAllocationFoundError
from service.model import evaluation as model
from service.model.problem import Allocation, Problem
from service.numerics.clock import Clock, OutOfTime
from service.scheduling.standard.frame import schedule_slots
from service.scheduling.standard.parameters import DEFAULT_PARAMETERS, Parameters
from service.scheduling.two_way.schedule import schedule_frame
from service.settings import Limits
from service.solver.overload import Dropped, solve_or_drop
from service.solver.rates_bound import lower_bound_w
from service.solver.search import SearchSettings, Solution
from service.solver.solve import solve
from service.wire.answers import Document, add_unserved, to_answer
from service.wire.cell import cell_warnings
from service.wire.grants import GRANTS_STATE, to_standard_frame, to_state_keys
from service.wire.grants_answer import to_grants_answer
from service.wire.options import to_settings, unused_fields
from service.wire.scenario import to_allocation, to_problem, unused_delay_targets
from service.wire.schedules import SCHEDULE_STATE, to_frame, to_schedule_answer, unused_margins
from service.wire.state import to_keys

SCHEDULE_GAP = 0.01  # A schedule that is proved this near counts as gap_reached.
# A schedule is proved unasked if that should take at most this share of its frame. Going by the
# cell's size, not by the clock, keeps answers repeatable.
PROOF_SHARE, PROOF_S_PER_GAIN = 0.05, 2e-7


def allocate(
    request: AllocateRequest,
    limits: Limits,
    *,
    arrival_s: float | None = None,
    is_abandoned: OutOfTime = lambda: False,
) -> Document:
    """`arrival_s`, on the monotonic clock, is when the time limits began to run; by default now."""
    arrival_s = time.monotonic() if arrival_s is None else arrival_s
    problem, warnings = to_problem(request, limits), unused_fields(request)
    limit_s = request.options.time_limit_s
    clock = Clock(limits, limit_s, arrival_s, len(problem.noise_w), is_abandoned)
    settings = to_settings(request.options, problem, limits, warnings)

    started_s = time.perf_counter()
    dropped: dict[int, Dropped] = {}
    if problem.user_count and request.options.on_overload == "drop":
        solution, dropped = solve_or_drop(problem, settings, clock.is_out)
    elif problem.user_count:
        solution = _solve_or_refuse(problem, settings, clock)
    else:  # An idle cell.
        bound_w = 0.0 if settings.algorithm == "certified" else None
        solution = Solution(to_allocation([], problem), "gap_reached", [0.0], bound_w)
    answer: Document = {
        "algorithm": settings.algorithm,
        "stop_reason": solution.stop_reason,
        "solve_time_s": time.perf_counter() - started_s,
    }
    score = _score(request, problem, solution.allocation, warnings)
    _add_bound(score, solution.lower_bound_w)
    if request.options.on_overload == "drop":
        add_unserved(score, problem, dropped)
    if settings.history:
        score["history_w"] = solution.history_w
    return answer | score


def evaluate(request: EvaluateRequest, limits: Limits) -> Document:
    problem = to_problem(request, limits)
    return _score(request, problem, to_allocation(request.subcarriers, problem), [])


def schedule(
    request: ScheduleRequest,
    limits: Limits,
    *,
    arrival_s: float | None = None,
    is_abandoned: OutOfTime = lambda: False,
) -> Document:
    """`arrival_s` is as for `allocate`."""
    arrival_s = time.monotonic() if arrival_s is None else arrival_s
    warnings: list[model.Finding] = []
    frame, waiting, users = to_frame(request, limits, warnings)
    options, cell = request.options, frame.cell
    clock = Clock(limits, options.time_limit_s, arrival_s, len(cell.noise_w), is_abandoned)
    warnings += cell_warnings(request, cell)
    keys = to_keys(users.ids, len(cell.bs_gain), waiting.keys, with_paths=frame.motion is not None)
    history = SCHEDULE_STATE.to_history(options.state, keys, warnings)

    started_s = time.perf_counter()
    planned = schedule_frame(frame, history, clock.is_out)
    is_quick = PROOF_S_PER_GAIN * cell.user_gain.size < PROOF_SHARE * min(
        frame.duration_s, clock.limit_s
    )
    can_prove = frame.modem is None and frame.motion is None
    is_quick &= frame.supply is None  # The bound is on radiated power, which is then not the aim.
    wants_proof = can_prove and (is_quick if options.prove is None else options.prove)
    bound_w = None
    if wants_proof:
        bits = np.bincount(frame.queues.link, planned.taken_bits, 2 * cell.user_count)
        bound_w = lower_bound_w(cell, bits / (planned.active_s or frame.duration_s), clock.is_out)
    solve_time_s = time.perf_counter() - started_s

    answer = to_schedule_answer(request, frame, waiting, users, planned)
    warnings += model.implausible_power(answer["total_power_w"]) + unused_margins(users, planned)
    answer |= _frame_fields(
        SCHEDULE_STATE.to_text(history, keys), warnings, solve_time_s, planned.is_cut_short
    )
    _add_bound(answer, bound_w)
    if answer.get("gap", math.inf) <= SCHEDULE_GAP:
        answer["stop_reason"] = "gap_reached"
    return answer


def grants(
    request: GrantsRequest,
    limits: Limits,
    *,
    arrival_s: float | None = None,
    is_abandoned: OutOfTime = lambda: False,
    parameters: Parameters = DEFAULT_PARAMETERS,
) -> Document:
    """A frame is one pass with no search to cut short, so it needs no clock."""
    warnings: list[model.Finding] = []
    frame, waiting, users = to_standard_frame(request, limits, warnings)
    keys = to_state_keys(request, frame, waiting)
    history = GRANTS_STATE.to_history(request.options.state, keys, warnings)

    started_s = time.perf_counter()
    planned = schedule_slots(frame, waiting.queues, history, parameters)
    solve_time_s = time.perf_counter() - started_s

    answer = to_grants_answer(request, frame, waiting, users, planned, warnings)
    state = GRANTS_STATE.to_text(history, keys)
    return answer | _frame_fields(state, warnings, solve_time_s, is_cut_short=False)


def _frame_fields(
    state: str, warnings: list[model.Finding], solve_time_s: float, is_cut_short: bool
) -> Document:
    return {
        "state": state,
        "warnings": [{"code": warning.code, "message": warning.message} for warning in warnings],
        "solve_time_s": solve_time_s,
        "stop_reason": "time_limit" if is_cut_short else "stalled",
    }


def _solve_or_refuse(problem: Problem, settings: SearchSettings, clock: Clock) -> Solution:
    try:
        return solve(problem, settings, clock.is_out)
    except (InfeasibleError, NoAllocationFoundError) as refusal:
        advice = "To serve the services that fit, set options.on_overload to 'drop'"
        raise type(refusal)(f"{refusal.detail}. {advice}", refusal.faults) from None


def _add_bound(answer: Document, bound_w: float | None) -> None:
    if bound_w is not None:
        answer["lower_bound_w"] = bound_w
        answer["gap"] = answer["total_power_w"] / bound_w - 1 if bound_w else 0.0


def _score(
    scenario: Scenario, problem: Problem, allocation: Allocation, warnings: list[model.Finding]
) -> Document:
    evaluation = model.evaluate(problem, allocation)
    evaluation.warnings += warnings + unused_delay_targets(scenario)
    evaluation.warnings += cell_warnings(scenario, problem)
    return to_answer(problem, allocation, evaluation)
