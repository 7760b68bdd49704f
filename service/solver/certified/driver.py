"""The stages of `certified`: a first answer, the dual, its proof, and the search up to it."""

import dataclasses
import math
from dataclasses import dataclass

from service.errors import NoAllocationFoundError
from service.model.evaluation import evaluate
from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.solver.assignment import repair_genes
from service.solver.certified import tuning
from service.solver.certified.bound import prove_bound
from service.solver.certified.capped_filling import BROKEN_CAP_COST
from service.solver.certified.dual_ascent import DualPoint, maximise_dual
from service.solver.certified.filling import new_filling
from service.solver.certified.incumbent import Incumbent, filled
from service.solver.certified.infeasibility import check_each_cap
from service.solver.certified.primal_search import PrimalSearch
from service.solver.certified.start import first_assignment, starting_multipliers
from service.solver.certified.task import Task, uncapped_task
from service.solver.certified.tight_caps.decision import decide_feasibility
from service.solver.instance import Reduction
from service.solver.relays import shortlist_relays
from service.solver.search import SearchSettings, Solution, StopReason
from service.solver.virtual_service import virtual_service_power_w


@dataclass(frozen=True)
class Outcome:
    """Where the search stands. Each stage takes one and returns the next."""

    best: Incumbent
    multipliers: Floats
    warm_genes: Ints | None = None
    bound_w: float = 0.0
    stop_reason: StopReason = "time_limit"
    history_w: tuple[float, ...] = ()


def solve_certified(
    reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime
) -> Solution:
    check_each_cap(reduction)
    task = uncapped_task(reduction, settings, out_of_time)
    outcome = _first_answer(task)
    # Solve without the caps first, so that caps which do not bind change nothing.
    if outcome.warm_genes is None or _keeps_the_caps(task, outcome.best):
        outcome = _close_the_gap(task, outcome)
        if _keeps_the_caps(task, outcome.best):
            return _solution(task, outcome)
    task = dataclasses.replace(task, caps=task.caps._replace(enforced=True))
    return _solution(task, _close_the_gap(task, _under_the_caps(task, outcome)))


def prove_lower_bound_w(
    reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime
) -> float | None:
    """The bound alone, without the caps. None if time runs out first."""
    task = uncapped_task(reduction, settings, out_of_time)
    dual = maximise_dual(task, _first_answer(task).multipliers)
    return None if task.out_of_time() else _proved_bound_w(task, dual)


def _first_answer(task: Task) -> Outcome:
    """A first assignment, or the warm start unless that is too stale to beat it."""
    instance, warm_start = task.instance, task.settings.warm_start

    def fill(owner: Ints) -> Incumbent:
        genes = owner * instance.bs_loss.shape[1]
        repair_genes(instance, task.shortlist, genes, 0)
        return filled(task, genes, task.caps.weights, task.shortlist, new_filling(instance))

    best = fill(first_assignment(instance, task.floors, task.ranking))
    if warm_start is not None:
        warm = fill(task.reduction.owners(warm_start))
        if warm.cost_w < best.cost_w:
            return Outcome(warm, _multipliers(task, warm), warm.genes)
    return Outcome(best, _multipliers(task, best))


def _under_the_caps(task: Task, uncapped: Outcome) -> Outcome:
    """Shifting power between the nodes often brings the same assignment within the caps."""
    genes, weights = uncapped.best.genes, uncapped.best.weights
    best = filled(task, genes, weights, task.shortlist, new_filling(task.instance))
    multipliers = _multipliers(task, best) if best.is_valid else uncapped.multipliers
    return Outcome(best, multipliers, uncapped.warm_genes, uncapped.bound_w)


def _close_the_gap(task: Task, start: Outcome) -> Outcome:
    """If time runs out on the way, the dual is rounded as it stands, without a proof."""
    if task.out_of_time():
        return start
    is_near = start.warm_genes is not None and start.best.is_valid
    smoothing = tuning.WARM_SMOOTHING if is_near else tuning.FIRST_SMOOTHING
    dual, bound_w = maximise_dual(task, start.multipliers, smoothing), start.bound_w
    if not task.out_of_time():
        bound_w = max(bound_w, _proved_bound_w(task, dual))
    search = PrimalSearch(task, dual, bound_w, start.best)
    stop_reason = search.run(start.warm_genes)
    if not search.best.is_valid and task.settings.decides_tight_caps and not task.out_of_time():
        search = PrimalSearch(task, dual, bound_w, decide_feasibility(task, dual, search.best))
        if search.best.is_valid or task.out_of_time():
            stop_reason = search.run(search.best.genes)
    progress = bound_w, stop_reason, tuple(search.history_w)
    return Outcome(search.best, dual.multipliers, start.warm_genes, *progress)


def _proved_bound_w(task: Task, dual: DualPoint) -> float:
    instance, relays = task.instance, task.undominated
    if task.caps.enforced:
        relays = shortlist_relays(instance, dual.weights, 1.0, relays.shape[2])
    slack_w = tuning.PROOF_SLACK * task.accuracy * abs(dual.value_w) / len(task.order)
    return prove_bound(instance, task.caps, relays, dual.multipliers, dual.candidates, slack_w)


def _solution(task: Task, outcome: Outcome) -> Solution:
    best, bound_w, instance = outcome.best, outcome.bound_w, task.instance
    if not best.is_valid:
        advice = "more time" if outcome.stop_reason == "time_limit" else "another seed"
        raise NoAllocationFoundError(
            f"no allocation within the caps was found, and none is ruled out; try {advice}, or "
            f"higher caps: the closest was {100 * (best.cost_w / BROKEN_CAP_COST - 1):.3g} % above"
        )
    tolerated = 1 + task.settings.gap_tolerance * (1 - 1e-6)
    if best.cost_w > bound_w * tolerated:  # This bound is weaker, but needs no search.
        bound_w = max(bound_w, virtual_service_power_w(instance, task.floors) * (1 - 1e-9))
    stop_reason = "gap_reached" if best.cost_w <= bound_w * tolerated else outcome.stop_reason
    allocation = task.reduction.allocation(best.rates, best.weights)
    return Solution(allocation, stop_reason, [*outcome.history_w[:-1], best.cost_w], bound_w)


def _multipliers(task: Task, best: Incumbent) -> Floats:
    return starting_multipliers(task.instance, best.weights, best.rates)


def _keeps_the_caps(task: Task, best: Incumbent) -> bool:
    if min(task.caps.max_power_w.tolist()) == math.inf:
        return True
    allocation = task.reduction.allocation(best.rates, best.weights)
    sent_w = evaluate(task.reduction.problem, allocation).node_power_w
    return bool((sent_w <= task.caps.max_power_w).all())
