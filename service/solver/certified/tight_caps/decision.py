"""Let the search and the proof take turns: the one's weights show the other where to look."""

import dataclasses
import math

import numpy as np

from service.arrays import Floats, Ints
from service.solver.certified import tuning
from service.solver.certified.candidates import VALUE
from service.solver.certified.dual_ascent import DualPoint, maximise_dual
from service.solver.certified.filling import new_filling
from service.solver.certified.incumbent import Incumbent, filled
from service.solver.certified.infeasibility import caps_too_low, check_caps_together
from service.solver.certified.start import starting_multipliers
from service.solver.certified.task import Task
from service.solver.certified.tight_caps.count_bound import counts_rule_out
from service.solver.certified.tight_caps.load_search import LoadSearch, lower_loads, measure_loads
from service.solver.instance import OFF
from service.solver.relays import shortlist_relays


def decide_feasibility(task: Task, dual: DualPoint, best: Incumbent) -> Incumbent:
    """An allocation within the caps, or failing that the nearest. Raises if none can exist."""
    instance, rng = task.instance, np.random.default_rng(task.settings.seed)
    if (dual.weights > task.caps.weights).any():
        check_caps_together(task.reduction, task.caps, dual.multipliers, dual.candidates)
        _check_counts(task, dual.weights, best.genes)
    subcarriers, filling = len(task.order), new_filling(instance)
    load = np.zeros((len(instance.user) + 1, len(dual.weights)))
    search = LoadSearch(
        best.genes.copy(), dual.weights.copy(), load, task.caps.max_power_w, filling
    )
    affordable = int(tuning.MOST_ROUND_WORK / (subcarriers + load.size / 4))
    moves = 1 + min(tuning.MOVES_PER_SUBCARRIER * subcarriers, affordable)
    for hottest in tuning.TEMPERATURES:
        weights_seen = []
        for temperature in np.geomspace(hottest, tuning.COLDEST, tuning.ROUNDS_PER_PROOF).tolist():
            if best.is_valid or task.out_of_time():
                return best
            price_w = _reweigh(task, search, abs(dual.value_w))
            lower_loads(instance, search, price_w, temperature, rng.random((moves, 5)))
            weights_seen.append(search.weights.copy())
            if load.sum(axis=0).max() < tuning.NEAR_MISS:
                offer = filled(task, search.genes, search.weights, dual.shortlist, filling)
                best = min(best, offer, key=lambda found: found.cost_w)
        if not best.is_valid:
            settled = weights_seen[tuning.ROUNDS_PER_PROOF // 3 :]
            _check_counts(task, np.mean(settled, axis=0), search.genes)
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


def _check_counts(task: Task, weights: Floats, genes: Ints) -> None:
    """Price the subcarriers by the dual at these weights, and raise if whole counts cannot fit."""
    instance, (subcarriers, relays) = task.instance, task.instance.bs_loss.shape
    if subcarriers * len(instance.user) > tuning.MOST_COUNTED or task.out_of_time():
        return
    shortlist = shortlist_relays(instance, weights, 1.0, task.shortlist.shape[2])
    caps = task.caps._replace(weights=weights, enforced=False)
    weighted = dataclasses.replace(task, caps=caps, shortlist=shortlist)
    start = filled(weighted, genes, weights, shortlist, new_filling(instance))
    dual = maximise_dual(weighted, starting_multipliers(instance, weights, start.rates))
    price_w = -np.minimum(dual.candidates.table[dual.candidates.best, VALUE], 0.0)
    multipliers = dual.multipliers.copy()
    multipliers[instance.demand_nats.size :] *= task.caps.max_power_w < math.inf
    held = np.bincount(genes[genes != OFF] // relays, minlength=len(instance.user))
    if counts_rule_out(task, multipliers, price_w, held.astype(np.int32)):
        # The proof may lean on any cap, so it names the heaviest first and leaves none out.
        worth_w = weights * task.caps.max_power_w
        at_fault = [node for node in np.argsort(-worth_w).tolist() if worth_w[node] < math.inf]
        raise caps_too_low(task.reduction, at_fault, multipliers, None)
