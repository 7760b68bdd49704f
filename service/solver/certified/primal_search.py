"""From the dual's shares to the best allocation: rounding, local search, breeding, enumeration."""

import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.solver.assignment import repair_genes
from service.solver.certified import tuning
from service.solver.certified.capped_filling import BROKEN_CAP_COST
from service.solver.certified.dual_ascent import DualPoint
from service.solver.certified.enumeration import best_partition
from service.solver.certified.estimate import new_lookup
from service.solver.certified.filling import new_filling
from service.solver.certified.incumbent import Incumbent, filled
from service.solver.certified.local_search import descend
from service.solver.certified.moves import Neighbourhood
from service.solver.certified.rounding import round_shares
from service.solver.certified.task import Task
from service.solver.esga import evolve
from service.solver.instance import OFF
from service.solver.search import StopReason


class PrimalSearch:
    """`best` improves until it is within the tolerance of `bound_w`, or another rule stops it."""

    def __init__(self, task: Task, dual: DualPoint, bound_w: float, best: Incumbent) -> None:
        self.best = best
        self.history_w: list[float] = []
        self._task, self._dual, self._bound_w = task, dual, bound_w
        instance, caps, settings = task.instance, task.caps, task.settings
        lookup = new_lookup(instance, caps, dual.candidates, dual.multipliers)
        self._around = Neighbourhood(instance, caps, dual.candidates, lookup, dual.multipliers)
        self._filling = new_filling(instance)
        self._enough_w = bound_w * (1 + settings.gap_tolerance * (1 - 1e-6))
        stall_work = tuning.CAPPED_STALL_WORK if caps.enforced else tuning.STALL_WORK
        stall_work += tuning.STALL_WORK_PER_SUBCARRIER * len(task.order)
        self._patience: float = max(settings.population, tuning.LEAST_STALL) * stall_work
        self._work_at_progress = 0.0
        self._costs_w: dict[bytes, float] = {}  # Of the chromosomes that have been improved.

    def run(self, warm_genes: Ints | None) -> StopReason:
        task = self._task
        self._round(warm_genes)  # Often enough, so the population waits for its verdict.
        if reason := self._stop_reason():
            return reason
        if task.caps.enforced or len(task.order) > tuning.MOST_ENUMERATED:
            return self._breed()
        self._offer(best_partition(task.instance, task.caps.weights, task.shortlist, self._filling))
        return "stalled"

    def _round(self, warm_genes: Ints | None) -> None:
        warm_w = math.inf
        if warm_genes is not None and self.best.cost_w > self._enough_w:
            warm_w = self._improve(warm_genes.copy(), 0)
        if self.best.cost_w > self._enough_w:
            rounded_w = self._improve(self._rounding(np.zeros(self._dither_length)), 0)
            if warm_w <= rounded_w < BROKEN_CAP_COST:
                self._patience *= tuning.WARM_PATIENCE

    @property
    def _dither_length(self) -> int:
        return len(self._task.instance.user) + int(self._task.instance.bs_loss.shape[1]) + 2

    def _rounding(self, dither: Floats) -> Ints:
        return round_shares(self._task.instance, self._dual.candidates, self._task.order, dither)

    def _breed(self) -> StopReason:
        settings, instance = self._task.settings, self._task.instance
        rng, length = np.random.default_rng(settings.seed), len(self._task.order)

        def score(population: Ints) -> Floats:
            """Each chromosome's power above the bound, after its local search."""
            costs_w = np.full(len(population), math.inf)
            for row, start in enumerate(rng.integers(0, length, len(population)).tolist()):
                if not self._stop_reason():
                    costs_w[row] = max(self._improve(population[row], start) - self._bound_w, 0.0)
            return costs_w

        dithers = rng.uniform(-1, 1, (settings.population - 1, self._dither_length))
        population = np.array([self.best.genes, *map(self._rounding, dithers)])
        alleles = range(OFF, len(instance.user) * instance.bs_loss.shape[1])
        mutation_rate = min(tuning.MUTATIONS_PER_CHROMOSOME / length, 0.5)
        for _ in evolve(population, score, alleles, mutation_rate, settings, rng):
            if self.best.is_valid:
                self.history_w.append(self.best.cost_w)
            if reason := self._stop_reason():
                return reason
        return "generation_limit"

    def _improve(self, genes: Ints, start: int) -> float:
        """Repair `genes` and search around them, from subcarrier `start` on; return their cost."""
        self._filling.work[0] += tuning.CHROMOSOME_WORK
        repair_genes(self._task.instance, self._dual.shortlist, genes, start)
        repaired = genes.copy()
        self._descend(genes, start)
        if genes.tobytes() in self._costs_w:  # The estimate leads nowhere new, so do without it.
            genes[:] = repaired
        if (key := genes.tobytes()) not in self._costs_w:
            self._costs_w[key] = self._offer(genes)
        return self._costs_w[key]

    def _descend(self, genes: Ints, start: int) -> None:
        """In turns that double, with a look at the clock after each."""
        work, room_w = self._filling.work, 0.8 * (self._enough_w - self._dual.value_w)
        end = work[0] + self._patience / 4 + tuning.DESCENT_WORK_PER_SUBCARRIER * len(genes)
        turn = tuning.FIRST_DESCENT_WORK + 2.0 * len(genes)
        while work[0] < end:
            turn_end = min(work[0] + turn, end)
            descend(self._around, genes, work, start, room_w, turn_end)
            if work[0] < turn_end or self._task.out_of_time():
                return
            turn, start = 2 * turn, (start + len(genes) // 3) % len(genes)

    def _offer(self, genes: Ints) -> float:
        """The exact cost of a valid chromosome, which becomes `best` if it is."""
        offer = filled(self._task, genes, self._dual.weights, self._dual.shortlist, self._filling)
        cost_w, accuracy = offer.cost_w, self._task.accuracy
        if self.best.cost_w - cost_w > max(
            0.1 * accuracy * cost_w, 0.02 * (cost_w - self._bound_w)
        ):
            self._work_at_progress = self._filling.work[0]
        if cost_w < self.best.cost_w:
            self.best = offer
        return cost_w

    def _stop_reason(self) -> StopReason | None:
        if self.best.cost_w <= self._enough_w:
            return "gap_reached"
        room_w = tuning.NEAR_GAP * (self._enough_w - self._bound_w)
        share = min((self.best.cost_w - self._enough_w) / room_w, 1.0) if room_w > 0 else 1.0
        if self._filling.work[0] - self._work_at_progress > share * self._patience:
            return "stalled"
        return "time_limit" if self._task.out_of_time() else None
