"""One frame through the stages, for any network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.multiplexing import find_causes, multiplex
from service.scheduling.network import Allocator, Carried, LinkCosts
from service.scheduling.policy.admission import Admission, admit
from service.scheduling.policy.history import History, note_frame
from service.scheduling.policy.needs import Needs, Timing, find_needs, note_guarantees
from service.scheduling.policy.prices import expected_prices, note_prices
from service.scheduling.policy.utility import find_demand
from service.scheduling.queues import Cause, Queues, only

Allocation = TypeVar("Allocation", bound=Carried)


class Backlog(NamedTuple):
    """The needs of each link's queues, summed."""

    waiting_bits: Floats
    steady_bits: Floats
    likely_bits: Floats
    soonest_frames: float  # The least `frames_left` of any queue; 1 if shared bits wait.
    shared_bits: Floats


Network = Callable[[Backlog], Allocator[Allocation]]


@dataclass(frozen=True)
class Outcome(Generic[Allocation]):
    allocation: Allocation
    costs: LinkCosts
    backlog: Backlog
    needs: Needs
    admission: Admission
    taken_bits: Floats  # (queues,)
    causes: Ints  # (queues,): a Cause


@dataclass(frozen=True)
class Scheduler(Generic[Allocation]):
    network: Network[Allocation]
    timing: Timing
    history: History
    out_of_time: OutOfTime

    def decide(self, queues: Queues) -> Outcome[Allocation]:
        """Never refuses: what does not fit stays in its queue. Leaves the history as it is."""
        outcome = self._run_stages(queues, self.history.owed_bits)
        return self._keep_priorities(queues, outcome)

    def note(self, queues: Queues, outcome: Outcome[Allocation]) -> None:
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
        late = np.where(needs.late_bits > 0, Cause.TOO_LATE, Cause.NONE)
        return np.where(needs.due_bits > 0, Cause.ASLEEP, late).astype(np.int32)

    def _run_stages(self, queues: Queues, owed_bits: Floats) -> Outcome[Allocation]:
        history = self.history
        needs = find_needs(queues, owed_bits, self.timing)
        backlog = Backlog(
            self.by_link(queues, needs.waiting_bits),
            self.by_link(queues, needs.steady_bits),
            self.by_link(queues, needs.likely_bits),
            np.where(needs.shared_bits > 0, 1.0, needs.frames_left).min(initial=np.inf),
            self.by_link(queues, needs.shared_bits),
        )
        allocator = self.network(backlog)
        costs = allocator.costs
        order = np.lexsort((needs.frames_left, needs.rank, queues.link)).astype(np.int32)
        admission = admit(queues.link, order, needs, costs)
        prices = expected_prices(history, costs, backlog.likely_bits), history.best_effort_bits
        demand = find_demand(queues, needs, admission, costs, *prices, self.timing.frame_s)

        allocation = allocator.allocate(demand)

        taken_bits = multiplex(queues, needs, admission, allocation.bits)
        causes = find_causes(queues, needs, admission, taken_bits, allocation.limit)
        return Outcome(allocation, costs, backlog, needs, admission, taken_bits, causes)

    def _keep_priorities(self, queues: Queues, outcome: Outcome[Allocation]) -> Outcome[Allocation]:
        """Prices rank the queues, but a search over whole resources can miss what they ask for.
        So while due bits stay behind, try without the lowest rank, and then without the next."""
        needs, admission = outcome.needs, outcome.admission
        is_owed = (needs.due_bits > 0) & (admission.required_bits >= needs.due_bits)
        tries, rank = [outcome], needs.rank.max(initial=0)
        while (is_owed & (tries[-1].taken_bits < needs.due_bits) & (needs.rank < rank)).any():
            if self.out_of_time():
                break
            is_kept = needs.rank < rank
            fewer = self._run_stages(only(queues, is_kept), self.history.owed_bits[is_kept])
            tries.append(self._extended(queues, outcome, fewer.allocation))
            rank = needs.rank[is_kept].max()
        best = tries.pop()
        for fuller in reversed(tries):
            is_met = fuller.taken_bits >= needs.due_bits
            if (is_met | (best.taken_bits < needs.due_bits) | ~is_owed).all():
                best = fuller
        return best

    def _extended(
        self, queues: Queues, full: Outcome[Allocation], allocation: Allocation
    ) -> Outcome[Allocation]:
        """An allocation that was made for some of the queues, as the outcome for all."""
        given = queues, full.needs, full.admission
        taken_bits = multiplex(*given, allocation.bits)
        causes = find_causes(*given, taken_bits, full.allocation.limit)
        return Outcome(allocation, full.costs, full.backlog, *given[1:], taken_bits, causes)

    def by_link(self, queues: Queues, bits: Floats) -> Floats:
        sums = np.bincount(queues.link, bits, len(self.history.mean_bps))
        return sums.astype(np.float64, copy=False)
