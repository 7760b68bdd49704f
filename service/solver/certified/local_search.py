"""Local search on the estimate, taking the first move that helps."""

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.certified.estimate import new_estimate
from service.solver.certified.moves import (
    Neighbourhood,
    apply_move,
    largest_group,
    new_sweep,
    next_move,
)
from service.solver.certified.tuning import FIRST_PARTNERS
from service.solver.instance import OFF


@kernel
def descend(
    around: Neighbourhood, genes: Ints, work: Floats, start: int, enough_w: float, work_limit: float
) -> None:
    """Improve `genes` until the estimate is within `enough_w` of the dual, or nothing helps."""
    instance, caps, candidates, lookup, multipliers = around
    estimate, estimate_w = new_estimate(instance, caps, candidates, lookup, multipliers, genes)
    work[0] += len(genes)
    partners = FIRST_PARTNERS
    while estimate_w > enough_w and work[0] < work_limit:
        before_w = estimate_w
        sweep = new_sweep(
            candidates, estimate, start, partners, 1e-3 * estimate_w / len(multipliers)
        )
        while estimate_w > enough_w:
            move, gain_w = next_move(around, estimate, sweep, work, work_limit)
            if move.subcarrier == OFF:
                break
            apply_move(around, estimate, move, genes)
            estimate_w -= gain_w
        if estimate_w == before_w and partners >= largest_group(sweep):
            break
        if 0.9 * before_w < estimate_w < 2 * enough_w:
            break  # A wider search would cost much and win little.
        if estimate_w > 0.7 * before_w:
            partners *= 4
        start = (start + len(genes) // 3 + 1) % len(genes)
