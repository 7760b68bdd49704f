"""One frame through the stages: policy, allocation and multiplexing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.queues import Cause, Queues, only
from service.scheduling.two_way import tuning
from service.scheduling.two_way.allocation import Allocation
from service.scheduling.two_way.allocator import TwoWayAllocator
from service.scheduling.two_way.multiplexing import find_causes, multiplex
from service.scheduling.two_way.network import Backlog, LinkCosts
from service.scheduling.two_way.policy.admission import Admission, admit
from service.scheduling.two_way.policy.history import History, note_frame
from service.scheduling.two_way.policy.needs import (
    Needs,
    Timing,
    find_needs,
    note_guarantees,
    overdue_best_effort,
)
from service.scheduling.two_way.policy.prices import expected_prices, note_prices
from service.scheduling.two_way.policy.utility import find_demand


@dataclass(frozen=True)
class Outcome:
    allocation: Allocation
    costs: LinkCosts
    backlog: Backlog
    needs: Needs
    admission: Admission
    taken_bits: Floats  # (queues,)
    causes: Ints  # (queues,): a Cause


@dataclass(frozen=True)
class Scheduler:
    allocator_for: Callable[[Backlog], TwoWayAllocator]
    timing: Timing
    history: History
    out_of_time: OutOfTime

    def decide(self, queues: Queues) -> Outcome:
        """Never refuses: what does not fit stays in its queue. Leaves the history as it is."""
        outcome = self._run_stages(queues, self.history.owed_bits)
        return self._keep_priorities(queues, outcome)

    def note(self, queues: Queues, outcome: Outcome) -> None:
        """Bring the history up to date with the outcome that is sent."""
        history, frame_s, taken_bits = self.history, self.timing.frame_s, outcome.taken_bits
        bits = self.by_link(queues, taken_bits)
        shared_bits = np.minimum(outcome.needs.shared_bits, taken_bits)
        shared_bits = np.maximum(shared_bits - outcome.admission.required_bits, 0.0)
        note_frame(history, frame_s, bits, self.by_link(queues, shared_bits))
        note_prices(history, outcome.costs, bits, outcome.allocation.log_price)
        if queues.guaranteed_bps.any():
            note_guarantees(history.owed_bits, queues, outcome.needs, taken_bits, frame_s)

    def sit_out(self, queues: Queues) -> Ints:
        """In place of both, where nothing waits or the cell sleeps. Returns each queue's Cause."""
        history, frame_s = self.history, self.timing.frame_s
        nothing = np.zeros(len(history.mean_bps))
        note_frame(history, frame_s, nothing, nothing)
        needs = find_needs(queues, history.owed_bits, self.timing)
        note_guarantees(history.owed_bits, queues, needs, np.zeros(len(queues.link)), frame_s)
        is_missed = (needs.due_bits > 0) | overdue_best_effort(queues, needs)
        late = np.where(needs.late_bits > 0, Cause.TOO_LATE, Cause.NONE)
        return np.where(is_missed, Cause.ASLEEP, late).astype(np.int32)

    def _run_stages(self, queues: Queues, owed_bits: Floats) -> Outcome:
        history = self.history
        needs = find_needs(queues, owed_bits, self.timing)
        backlog = Backlog(
            self.by_link(queues, needs.waiting_bits),
            self.by_link(queues, needs.steady_bits),
            self.by_link(queues, needs.likely_bits),
            np.where(needs.shared_bits > 0, 1.0, needs.frames_left).min(initial=np.inf),
            self.by_link(queues, needs.shared_bits),
        )
        allocator = self.allocator_for(backlog)
        costs = allocator.costs
        order = np.lexsort((needs.frames_left, needs.rank, queues.link)).astype(np.int32)
        admission = admit(queues.link, order, needs, costs)
        needs = needs._replace(shared_bits=admission.shared_bits)
        prices = expected_prices(history, costs, backlog.likely_bits), history.best_effort_bits
        demand = find_demand(queues, needs, admission, costs, *prices, self.timing.frame_s)

        allocation = allocator.allocate(demand)

        taken_bits = multiplex(queues, needs, admission, allocation.bits)
        causes = find_causes(queues, needs, admission, taken_bits, allocation.limit)
        return Outcome(allocation, costs, backlog, needs, admission, taken_bits, causes)

    def _keep_priorities(self, queues: Queues, outcome: Outcome) -> Outcome:
        """Prices rank the queues, but a search over whole resources can miss what they ask for. So
        where due bits stay behind, try without the lower ranks. Bisection finds the first rank
        that does not fit, and a few of the next get a try as well."""
        needs, admission = outcome.needs, outcome.admission
        is_owed = (needs.due_bits > 0) & (admission.required_bits >= needs.due_bits)

        def is_short(tried: Outcome) -> Bools:
            return is_owed & (tried.taken_bits < needs.due_bits)

        if not is_short(outcome).any():
            return outcome
        ranks, place = np.unique(needs.rank, return_inverse=True)
        tries = {len(ranks) - 1: outcome}  # By the place of the lowest rank that is kept.

        def fits(kept: int) -> bool:
            is_kept = place <= kept
            fewer = self._run_stages(only(queues, is_kept), self.history.owed_bits[is_kept])
            tries[kept] = self._extended(queues, outcome, fewer.allocation)
            return not (is_short(tries[kept]) & is_kept).any()

        def fullest() -> Outcome:
            best, *others = (tries[kept] for kept in sorted(tries))
            for fuller in others:
                best = best if (is_short(fuller) & ~is_short(best)).any() else fuller
            return best

        fitting, failing = -1, len(ranks) - 1
        while failing - fitting > 1 and not self.out_of_time():
            first_short = int(place[is_short(tries[failing])].min())
            if first_short == failing:
                break
            kept = first_short if fitting < 0 else (fitting + failing) // 2
            fitting, failing = (kept, failing) if fits(kept) else (fitting, kept)
        for _ in range(tuning.FURTHER_RANKS):
            untried = set(place[is_short(fullest())].tolist()) - tries.keys()
            if not untried or self.out_of_time():
                break
            fits(min(untried))
        return fullest()

    def _extended(self, queues: Queues, full: Outcome, allocation: Allocation) -> Outcome:
        """An allocation that was made for some of the queues, as the outcome for all."""
        given = queues, full.needs, full.admission
        taken_bits = multiplex(*given, allocation.bits)
        causes = find_causes(*given, taken_bits, full.allocation.limit)
        return Outcome(allocation, full.costs, full.backlog, *given[1:], taken_bits, causes)

    def by_link(self, queues: Queues, bits: Floats) -> Floats:
        sums = np.bincount(queues.link, bits, len(self.history.mean_bps))
        return sums.astype(np.float64, copy=False)
