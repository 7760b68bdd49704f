"""The default algorithm: prices prove a bound and seed the genetic search that closes in on it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from service.arrays import Floats, Ints
from service.errors import NoAllocationFoundError
from service.model.evaluation import evaluate
from service.model.problem import Allocation
from service.solver.assignment import deal_subcarriers, high_rate_floors, repair_genes
from service.solver.bound import prove_bound
from service.solver.capped_filling import BROKEN_CAP_COST, assignment_cost
from service.solver.enumeration import MOST_SUBCARRIERS, best_partition, enumerate_capped
from service.solver.esga import evolve
from service.solver.exact_filling import new_filling, opening_prices
from service.solver.feasibility import check_caps_together, check_each_cap
from service.solver.instance import OFF, Rates, Reduction
from service.solver.ledger import make_catalogue
from service.solver.local_search import Neighbourhood, balance, polish
from service.solver.market import Caps
from service.solver.prices import SHORTLIST_LENGTH, PriceSearch
from service.solver.relays import shortlist_relays
from service.solver.rounding import round_shares
from service.solver.search import OutOfTime, SearchSettings, Solution, StopReason
from service.solver.virtual_service import virtual_service_power_w

COLD_START_HEAT = 0.07
WARM_START_HEAT = 0.018
# The parts of the gap tolerance that the price search and the proof may each use up.
PRICE_ACCURACY = 0.2
PROOF_SLACK = 0.03
MUTATIONS_PER_CHROMOSOME = 5
# The search has stalled after this much work without progress, for each member of the population.
STALL_WORK = 2500
STALL_WORK_PER_SUBCARRIER = 10
CAPPED_STALL_WORK = 25_000
# A warm start that beats a fresh rounding has been through a search already.
WARM_PATIENCE = 0.1
CHROMOSOME_WORK = 400  # What one chromosome costs outside the kernels.
ENUMERATION_SLICES = 50  # Each of half the work of a stall.
DOUBT = 2.5  # How far off the ledger's estimate may be, as a factor, on few subcarriers.


def solve_certified(
    reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime
) -> Solution:
    """Solve without the caps first, so that caps which do not bind change nothing."""
    check_each_cap(reduction)
    search = _Search(reduction, settings, out_of_time)
    if not search.is_warm or search.keeps_the_caps():
        solution = search.run_uncapped()
        if search.keeps_the_caps():
            return solution
    return search.run_capped()


@dataclass(frozen=True)
class _Incumbent:
    cost_w: float
    genes: Ints
    rates: Rates
    weights: Floats


class _Search:
    def __init__(self, reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime):
        self._reduction, self._settings, self._out_of_time = reduction, settings, out_of_time
        self._instance = instance = reduction.instance
        self._relays = instance.bs_loss.shape[1]
        self._caps = Caps(reduction.problem.power_weights, reduction.problem.max_power_w, False)
        self._undominated = shortlist_relays(instance, self._caps.weights, 1.0, self._relays)
        self._shortlist = np.ascontiguousarray(self._undominated[:, :, :SHORTLIST_LENGTH])
        self._floors = high_rate_floors(instance, self._caps.weights, self._shortlist)
        self._order = np.argsort(self._floors.min(axis=1), kind="stable").astype(np.int32)
        self._filling = new_filling(instance)
        self._weights = self._caps.weights
        self._accuracy = min(max(settings.gap_tolerance, 1e-6), 0.1)
        self._bound_w = 0.0
        self._best: _Incumbent | None = None
        self._dual_prices: Floats | None = None
        self._warm_genes: Ints | None = None
        dealt_w = self._try(self._genes_for(deal_subcarriers(instance, self._floors, self._order)))
        if settings.warm_start is not None:
            genes = self._genes_for(reduction.owners(settings.warm_start))
            if self._try(genes) < dealt_w:  # Otherwise it is too stale to help.
                self._warm_genes = genes

    @property
    def is_warm(self) -> bool:
        return self._warm_genes is not None

    @functools.cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._settings.seed)

    def keeps_the_caps(self) -> bool:
        if self._caps.max_power_w.min() == math.inf:
            return True
        node_power_w = evaluate(self._reduction.problem, self._allocation()).node_power_w
        return bool((node_power_w <= self._caps.max_power_w).all())

    def run_uncapped(self) -> Solution:
        prices = self._incumbent_prices()
        self._dual = PriceSearch(
            self._instance, self._caps, self._order, prices, self._out_of_time, self._shortlist
        )
        solution = self._close_the_gap(WARM_START_HEAT if self.is_warm else COLD_START_HEAT)
        self._dual_prices = self._dual.prices
        return solution

    def run_capped(self) -> Solution:
        prices = self._incumbent_prices() if self._dual_prices is None else self._dual_prices
        assert self._best is not None
        genes, heat = self._best.genes, COLD_START_HEAT
        self._caps, self._best = self._caps._replace(priced=True), None
        # Shifting power between the nodes is often enough to bring this assignment within the caps.
        if self._try(genes) < BROKEN_CAP_COST:
            prices = self._incumbent_prices()
            heat = WARM_START_HEAT if self.is_warm else heat
        self._dual = PriceSearch(self._instance, self._caps, self._order, prices, self._out_of_time)
        return self._close_the_gap(heat)

    def _incumbent_prices(self) -> Floats:
        assert self._best is not None
        return opening_prices(self._instance, self._best.weights, self._best.rates)

    def _allocation(self) -> Allocation:
        assert self._best is not None
        return self._reduction.allocation(self._best.rates, self._best.weights)

    def _close_the_gap(self, heat: float) -> Solution:
        history_w: list[float] = []
        stop_reason: StopReason = "time_limit"
        if self._find_prices(heat):
            stop_reason = self._evolve(history_w)
        if stop_reason == "stalled" and len(self._order) <= MOST_SUBCARRIERS:
            stop_reason = self._enumerate()
        if self._best is None or self._best.cost_w >= BROKEN_CAP_COST:
            raise self._nothing_found(stop_reason)
        if not self._gap_reached():
            self._raise_bound_to_virtual_service()
        if self._gap_reached():
            stop_reason = "gap_reached"
        history_w[-1:] = [self._best.cost_w]
        return Solution(self._allocation(), stop_reason, history_w, self._bound_w)

    def _find_prices(self, heat: float) -> bool:
        """Settle the prices and prove their bound. False if time ran out first."""
        dual, instance, caps = self._dual, self._instance, self._caps
        if self._out_of_time():
            return False
        suspect_markup = 4.0
        for _ in dual.stages(heat, PRICE_ACCURACY * self._accuracy):
            # Where the caps cannot hold, their prices grow without end.
            if caps.priced and (markup := (dual.weights / caps.weights).max()) > suspect_markup:
                suspect_markup = 3 * markup
                dual.tabulate()
                check_caps_together(self._reduction, caps, dual.prices, dual.market)
        if self._out_of_time():
            return False
        self._dual_w = dual.tabulate().value
        self._weights, self._shortlist = dual.weights, dual.shortlist
        undominated = self._undominated
        if caps.priced:
            undominated = shortlist_relays(instance, dual.weights, 1.0, self._relays)
        slack_w = PROOF_SLACK * self._accuracy * abs(self._dual_w) / len(self._order)
        proved_w = prove_bound(instance, caps, undominated, dual.prices, dual.market, slack_w)
        self._bound_w = max(self._bound_w, proved_w)
        return True

    def _raise_bound_to_virtual_service(self) -> None:
        """A weaker bound that is always positive, for a search that was cut short."""
        instance = self._instance
        virtual_w = virtual_service_power_w(
            self._floors, instance.demand_nats, instance.snr_gap, instance.max_nats
        )
        self._bound_w = max(self._bound_w, virtual_w * (1 - 1e-9))

    def _evolve(self, history_w: list[float]) -> StopReason:
        if self._gap_reached():
            return "gap_reached"
        settings, instance, dual = self._settings, self._instance, self._dual
        catalogue = make_catalogue(instance, self._caps, dual.market, dual.prices)
        self._around = Neighbourhood(
            instance, self._caps, dual.market, catalogue, self._shortlist, dual.prices
        )
        length = len(self._order)
        base_work = CAPPED_STALL_WORK if self._caps.priced else STALL_WORK
        self._patience: float = settings.population * (
            base_work + STALL_WORK_PER_SUBCARRIER * length
        )
        self._progress_at = self._filling.work[0]
        self._seen: dict[bytes, float] = {}

        # One rounding is often enough, so the rest of the population waits for its verdict.
        accounts = len(instance.user) + self._relays + 2
        first = round_shares(instance, dual.market, self._order, np.zeros(accounts))
        warm_w = math.inf
        if self._warm_genes is not None:
            warm_w = self._improve(self._warm_genes.copy(), 0)
        if not self._gap_reached() and warm_w <= self._improve(first, 0) < BROKEN_CAP_COST:
            self._patience *= WARM_PATIENCE
        if reason := self._stop_reason():
            return reason
        if length <= MOST_SUBCARRIERS and not self._caps.priced:
            return "stalled"  # Enumeration is quicker than breeding here.
        assert self._best is not None
        seeds = [self._best.genes] + [
            round_shares(instance, dual.market, self._order, dither)
            for dither in self._rng.uniform(-1, 1, (settings.population - 1, accounts))
        ]
        default_rate = min(MUTATIONS_PER_CHROMOSOME / length, 0.5)
        elites = evolve(
            np.array(seeds),
            self._score,
            alleles=range(OFF, len(instance.user) * self._relays),
            crossover_rate=settings.crossover_rate,
            mutation_rate=default_rate
            if settings.mutation_rate is None
            else settings.mutation_rate,
            rng=self._rng,
        )
        for _ in zip(range(settings.generations + 1), elites, strict=False):
            if self._best.cost_w < BROKEN_CAP_COST:
                history_w.append(self._best.cost_w)
            if reason := self._stop_reason():
                return reason
        return "generation_limit"

    def _enumerate(self) -> StopReason:
        instance, filling = self._instance, self._filling
        if not self._caps.priced:
            self._try(best_partition(instance, self._weights, self._shortlist, filling))
            return "stalled"
        place = np.zeros(len(self._order), np.int32)
        for _ in range(ENUMERATION_SLICES):
            assert self._best is not None
            genes, best_w = self._best.genes.copy(), self._best.cost_w
            has_more = enumerate_capped(
                self._around, place, genes, filling, best_w, self._dual_w, self._patience / 2
            )
            self._try(genes)
            if self._out_of_time():
                return "time_limit"
            if not has_more:
                break
        return "stalled"

    def _score(self, population: Ints) -> Floats:
        """Each chromosome's power above the bound, after its local search."""
        costs_w = np.full(len(population), math.inf)
        starts = self._rng.integers(0, population.shape[1], len(population)).tolist()
        for row, start in enumerate(starts):
            if self._stop_reason():
                break
            costs_w[row] = max(self._improve(population[row], start) - self._bound_w, 0.0)
        return costs_w

    def _improve(self, genes: Ints, start: int) -> float:
        filling = self._filling
        filling.work[0] += CHROMOSOME_WORK
        enough_w = self._bound_w * (1 + self._settings.gap_tolerance)
        repair_genes(self._instance, self._shortlist, genes, start)
        room_w = 0.8 * (enough_w - self._dual_w)
        unbalanced = genes.copy()
        balance(self._around, genes, filling.work, start, room_w, self._patience / 2)
        if genes.tobytes() in self._seen:  # The estimate leads nowhere new, so do without it.
            genes[:] = unbalanced
        key = genes.tobytes()
        if key not in self._seen:
            best_w = self._best.cost_w if self._best else math.inf
            cost_w = self._try(genes)
            is_contender = cost_w - self._bound_w < 2 * (best_w - self._bound_w)
            if is_contender and not self._stop_reason():
                polish(self._around, genes, filling, start, DOUBT, enough_w, self._patience / 6)
                if genes.tobytes() != key:
                    cost_w = self._try(genes)
            self._seen[key] = self._seen[genes.tobytes()] = cost_w
        return self._seen[key]

    def _genes_for(self, owner: Ints) -> Ints:
        genes = owner * np.int32(self._relays)
        repair_genes(self._instance, self._shortlist, genes, 0)
        return genes

    def _try(self, genes: Ints) -> float:
        """The exact cost of a valid chromosome, which becomes the incumbent if it is the best."""
        weights, filling = self._weights.copy(), self._filling
        cost_w = assignment_cost(
            self._instance, self._caps, self._shortlist, genes, filling, weights, math.inf
        )
        best_w = self._best.cost_w if self._best else math.inf
        if cost_w < best_w or self._best is None:
            if best_w - cost_w > max(
                0.1 * self._accuracy * cost_w, 0.02 * (cost_w - self._bound_w)
            ):
                self._progress_at = filling.work[0]
            service, relay, snr = filling.rates
            rates = Rates(service.copy(), relay.copy(), snr.copy())
            self._best = _Incumbent(cost_w, genes.copy(), rates, weights)
        return cost_w

    def _gap_reached(self) -> bool:
        enough_w = self._bound_w * (1 + self._settings.gap_tolerance * (1 - 1e-6))
        return self._best is not None and self._best.cost_w <= enough_w

    def _stop_reason(self) -> StopReason | None:
        if self._gap_reached():
            return "gap_reached"
        if self._filling.work[0] - self._progress_at > self._patience:
            return "stalled"
        return "time_limit" if self._out_of_time() else None

    def _nothing_found(self, stop_reason: StopReason) -> Exception:
        advice = "more time" if stop_reason == "time_limit" else "a larger options.population"
        detail = f"no allocation within the caps was found, and none is ruled out; try {advice}"
        if self._best is None:
            return NoAllocationFoundError(detail)
        excess = self._best.cost_w / BROKEN_CAP_COST - 1
        return NoAllocationFoundError(
            f"{detail}, or higher caps: the closest was {100 * excess:.3g} % above them in all"
        )
