"""Local search, taking the first move that helps.

The estimate alone is fast and, with many subcarriers, accurate. The exact descent uses it only to
screen the moves.
"""

import math

from service.arrays import Floats, Ints
from service.compiled import as_index, kernel
from service.solver.certified.capped_filling import BROKEN_CAP_COST, FILL_TOLERANCE, assignment_cost
from service.solver.certified.estimate import new_estimate
from service.solver.certified.filling import Filling, fill_service
from service.solver.certified.moves import (
    Move,
    Neighbourhood,
    apply_move,
    largest_group,
    new_sweep,
    next_move,
    write_genes,
)
from service.solver.certified.tuning import ESTIMATE_ERROR, FIRST_PARTNERS
from service.solver.instance import OFF


@kernel
def descend_by_estimate(
    around: Neighbourhood, genes: Ints, work: Floats, start: int, enough_w: float, max_work: float
) -> None:
    """Improve `genes` until the estimate is within `enough_w` of the dual, or nothing helps."""
    instance, caps, candidates, lookup, _, multipliers = around
    estimate, estimate_w = new_estimate(instance, caps, candidates, lookup, multipliers, genes)
    work[0] += len(genes)
    work_limit, partners = work[0] + max_work, FIRST_PARTNERS
    while estimate_w > enough_w and work[0] < work_limit:
        before_w = estimate_w
        sweep = new_sweep(
            candidates, estimate, start, partners, 1.0, 1e-3 * estimate_w / len(multipliers)
        )
        while estimate_w > enough_w:
            move, gain_w = next_move(around, estimate, sweep, work, work_limit)
            if move.subcarrier == OFF:
                break
            write_genes(around, move, genes)
            apply_move(around, estimate, move)
            estimate_w -= gain_w
        if estimate_w == before_w and partners >= largest_group(sweep):
            break
        if estimate_w > 0.7 * before_w:
            partners *= 4
        start = (start + len(genes) // 3 + 1) % len(genes)


@kernel
def descend_exactly(
    around: Neighbourhood,
    genes: Ints,
    filling: Filling,
    start: int,
    enough_w: float,
    max_work: float,
) -> None:
    """Improve `genes` until their exact power is `enough_w` or less, or nothing helps."""
    instance, caps, candidates, lookup, shortlist, multipliers = around
    estimate, _ = new_estimate(instance, caps, candidates, lookup, multipliers, genes)
    weights = multipliers[2 * len(instance.user) :].copy()
    work_limit = filling.work[0] + max_work
    cost_w = assignment_cost(instance, caps, shortlist, genes, filling, weights, math.inf)
    before_w = math.inf
    while enough_w < cost_w < before_w:
        before_w = cost_w
        # While a cap is broken the estimate says little, and anything may help.
        is_broken = cost_w >= BROKEN_CAP_COST
        sweep = new_sweep(
            candidates, estimate, start, len(genes), 1e9 if is_broken else ESTIMATE_ERROR, 0.0
        )
        while cost_w > enough_w:
            move, _ = next_move(around, estimate, sweep, filling.work, work_limit)
            if move.subcarrier == OFF:
                break
            undo = Move(
                move.subcarrier,
                as_index(estimate.chosen[move.subcarrier]),
                move.partner,
                as_index(estimate.chosen[move.partner]),
            )
            write_genes(around, move, genes)
            services = candidates.service[undo.row], candidates.service[move.row]
            changed_w = _cost_if_lower(around, genes, filling, weights, services, cost_w)
            if changed_w < cost_w:
                cost_w = changed_w
                apply_move(around, estimate, move)
            else:
                write_genes(around, undo, genes)


@kernel
def _cost_if_lower(
    around: Neighbourhood,
    genes: Ints,
    filling: Filling,
    weights: Floats,
    services: tuple[int, int],
    cost_w: float,
) -> float:
    """The cost after a move to two services, or infinity unless it is truly below `cost_w`."""
    instance, shortlist, cutoff_w = around.instance, around.shortlist, cost_w * (1 - 1e-5)
    if around.caps.enforced:
        trial = weights.copy()
        changed_w = assignment_cost(
            instance, around.caps, shortlist, genes, filling, trial, cutoff_w
        )
        if changed_w >= cutoff_w:
            return math.inf
        if changed_w < BROKEN_CAP_COST:
            for node in range(len(weights)):
                weights[node] = trial[node]
        return changed_w

    # Without caps the services are independent, so the others keep their power.
    power_w = filling.power_w.copy()
    changed_w = 0.0
    for service in range(len(power_w)):
        if service == services[0] or service == services[1]:
            power_w[service] = fill_service(
                instance, weights, shortlist, genes, service, filling, FILL_TOLERANCE
            )
        changed_w += power_w[service]
    if changed_w >= cutoff_w:
        return math.inf
    for service in range(len(power_w)):
        filling.power_w[service] = power_w[service]
    return changed_w
