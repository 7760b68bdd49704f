"""Let the search and the proof take turns: the one's weights show the other where to look."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.solver.certified import tuning
from service.solver.certified.dual_ascent import DualPoint
from service.solver.certified.filling import new_filling
from service.solver.certified.incumbent import Incumbent, filled
from service.solver.certified.infeasibility import check_caps_together
from service.solver.certified.task import Task
from service.solver.certified.tight_caps.count_proof import check_counts
from service.solver.certified.tight_caps.load_search import LoadSearch, lower_loads, measure_loads


def decide_feasibility(task: Task, dual: DualPoint, best: Incumbent) -> Incumbent:
    """An allocation within the caps, or failing that the nearest. Raises if none can exist."""
    instance, rng = task.instance, np.random.default_rng(task.settings.seed)
    if (dual.weights > task.caps.weights).any():
        check_caps_together(task.reduction, task.caps, dual.multipliers, dual.candidates)
        check_counts(task, dual.weights, best.genes, rounds=1)
    subcarriers, filling = len(task.order), new_filling(instance)
    load = np.zeros((len(instance.user) + 1, len(dual.weights)))
    search = LoadSearch(
        best.genes.copy(), dual.weights.copy(), load, task.caps.max_power_w, filling
    )
    affordable = int(tuning.MOST_ROUND_WORK / (subcarriers + load.size / 4))
    moves = 1 + min(tuning.MOVES_PER_SUBCARRIER * subcarriers, affordable)
    nearest = math.inf  # The least load of the busiest node so far.
    for run, hottest in enumerate(tuning.TEMPERATURES):
        if run >= tuning.LEAST_RUNS and nearest > tuning.NEAR_MISS:
            break
        weights_seen = []
        for temperature in np.geomspace(hottest, tuning.COLDEST, tuning.ROUNDS_PER_RUN).tolist():
            if best.is_valid or task.out_of_time():
                return best
            price_w = _reweigh(task, search, abs(dual.value_w))
            lower_loads(instance, search, price_w, temperature, rng.random((moves, 5)))
            weights_seen.append(search.weights.copy())
            busiest = load.sum(axis=0).max()
            nearest = min(nearest, busiest)
            if busiest < tuning.NEAR_MISS:
                offer = filled(task, search.genes, search.weights, dual.shortlist, filling)
                best = min(best, offer, key=lambda found: found.cost_w)
        if not best.is_valid and run in tuning.PROVING_RUNS and nearest > tuning.TOO_NEAR_TO_PROVE:
            settled = weights_seen[tuning.ROUNDS_PER_RUN // 3 :]
            check_counts(task, np.mean(settled, axis=0), search.genes, tuning.PROOF_ROUNDS)
    return best


def _reweigh(task: Task, search: LoadSearch, scale_w: float) -> Floats:
    """Shift weight to the busiest nodes. Returns the prices whose slopes are the new weights."""
    weights, own = search.weights, task.caps.weights
    is_capped = task.caps.max_power_w < math.inf
    cap_w = np.where(is_capped, task.caps.max_power_w, 0.0)
    for _ in range(3):
        measure_loads(task.instance, search)
        load = search.load.sum(axis=0)
        weights *= np.maximum(load / load.max(), 0.5) ** tuning.WEIGHT_STEP
        weights *= tuning.WEIGHT_RANGE * scale_w / (weights * cap_w).max()
        weights[:] = np.where(is_capped, np.maximum(weights, own), own)
    measure_loads(task.instance, search)
    load = np.clip(search.load.sum(axis=0), tuning.LEAST_LOAD, 1e30)
    price_w: Floats = weights * cap_w / (tuning.SHARPNESS * load ** (tuning.SHARPNESS - 1))
    return price_w
