"""From each link's granted bits to the bits of its queues, and the cause for what stays behind."""

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.queues import Cause, Queues
from service.scheduling.two_way.policy.admission import Admission
from service.scheduling.two_way.policy.needs import Needs, overdue_best_effort


@kernel
def multiplex(queues: Queues, needs: Needs, admission: Admission, granted_bits: Floats) -> Floats:
    """By queue. A link's bits go in the order of their worth, and padding to whatever waits."""
    left, taken, link = granted_bits.copy(), np.zeros(len(queues.link)), queues.link
    for queue in admission.order:
        _take(queue, link[queue], admission.required_bits[queue], taken, left)
    for queue in admission.order:
        firm_bits = admission.required_bits[queue] + admission.excess_bits[queue]
        _take(queue, link[queue], firm_bits, taken, left)
    _share_by_weight(queues, needs, taken, left)
    by_deadline = np.argsort(needs.frames_left, kind="mergesort")
    for queue in by_deadline:
        _take(queue, link[queue], np.floor(needs.likely_bits[queue]), taken, left)
    for queue in by_deadline:
        _take(queue, link[queue], needs.waiting_bits[queue], taken, left)
    return taken


@kernel
def _share_by_weight(queues: Queues, needs: Needs, taken: Floats, left: Floats) -> None:
    """Shortest first, so that what a short queue leaves goes to the longer ones."""
    open_bits, weights = np.maximum(needs.shared_bits - taken, 0.0), np.zeros(len(left))
    for queue, link in enumerate(queues.link):
        weights[link] += queues.weight[queue] * (open_bits[queue] > 0)
    for queue in np.argsort(open_bits / queues.weight, kind="mergesort"):
        if open_bits[queue] > 0:
            link, weight = queues.link[queue], queues.weight[queue]
            part = np.ceil(left[link] * weight / max(weights[link], weight))
            _take(queue, link, min(taken[queue] + part, needs.shared_bits[queue]), taken, left)
            weights[link] -= weight


@inline_kernel
def _take(queue: int, link: int, up_to_bits: float, taken: Floats, left: Floats) -> None:
    """A rounding error in what is left must not keep the end of a packet back."""
    more = up_to_bits - taken[queue]
    if more > 0 and left[link] > 0:
        fits = more <= left[link] + 1e-12 * up_to_bits
        taken[queue] = up_to_bits if fits else taken[queue] + left[link]
        left[link] = max(left[link] - more, 0.0)


@kernel
def find_causes(
    queues: Queues, needs: Needs, admission: Admission, taken_bits: Floats, limit: Ints
) -> Ints:
    """By queue: the Cause from the stage that gave up on it. `limit` is the allocator's."""
    causes, has_waited_long = admission.refusal.copy(), overdue_best_effort(queues, needs)
    for queue, link in enumerate(queues.link):
        taken = taken_bits[queue]
        is_guaranteed = queues.guaranteed_bps[queue] > 0 and admission.required_bits[queue] > 0
        is_short = taken < needs.due_bits[queue] or (
            taken < needs.steady_bits[queue]
            and (admission.excess_bits[queue] > 0 or admission.is_beyond[queue] or is_guaranteed)
        )
        is_starved = taken == 0 and has_waited_long[queue]
        if causes[queue] == Cause.ASLEEP.value and needs.due_bits[queue] == 0:
            causes[queue] = Cause.NONE.value
        if causes[queue] == Cause.NONE.value:
            if is_short or is_starved:
                causes[queue] = limit[link]
            elif needs.late_bits[queue] > 0:
                causes[queue] = Cause.TOO_LATE.value
    return causes
