"""Look for the weights and prices at which the bound by whole counts rules the caps out."""

import dataclasses
import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.solver.certified import tuning
from service.solver.certified.candidates import VALUE
from service.solver.certified.dual_ascent import maximise_dual
from service.solver.certified.filling import new_filling
from service.solver.certified.incumbent import filled
from service.solver.certified.infeasibility import caps_too_low
from service.solver.certified.start import starting_multipliers
from service.solver.certified.task import Task
from service.solver.certified.tight_caps.count_bound import CountBound, best_count_bound
from service.solver.certified.tight_caps.count_costs import tabulate_counts
from service.solver.certified.tight_caps.load_search import LoadSearch, refill_service
from service.solver.instance import OFF
from service.solver.relays import shortlist_relays


def check_counts(task: Task, weights: Floats, genes: Ints, rounds: int) -> None:
    """Raise if whole counts cannot fit. Each round shifts weight to the overloaded nodes."""
    instance, (subcarriers, relays) = task.instance, task.instance.bs_loss.shape
    size = subcarriers * len(instance.user)
    if size > tuning.MOST_COUNTED or task.out_of_time():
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
    node_weights, is_capped = multipliers[instance.demand_nats.size :], caps.max_power_w < math.inf
    cap_w = np.where(is_capped, caps.max_power_w, 0.0)
    scale_w = float(node_weights @ cap_w)
    if not scale_w > 0:
        return
    for done in range(min(rounds, 2 * tuning.MOST_COUNTED // size + 1)):
        costs = tabulate_counts(task, multipliers, price_w, held.astype(np.int32))
        if costs is None:
            return
        bound = best_count_bound(task, costs, price_w, scale_w, tuning.PRICE_STEPS * (rounds > 1))
        if bound.excess > 0:
            # The proof may lean on any cap, so it names the heaviest first and leaves none out.
            at_fault = [node for node in np.argsort(-node_weights * cap_w).tolist() if cap_w[node]]
            raise caps_too_low(task.reduction, at_fault, multipliers, None)
        if not bound.excess > -tuning.HOPELESS_EXCESS:
            return
        price_w = bound.price_w
        load = _loads(task, node_weights, bound)
        node_weights *= np.clip(load, 0.5, 2.0) ** (tuning.PROOF_WEIGHT_STEP / (1 + done / 4))
        node_weights *= scale_w / (node_weights @ cap_w)


def _loads(task: Task, weights: Floats, bound: CountBound) -> Floats:
    """Each node's power over its cap, if every service had the subcarriers that it takes."""
    weights, filling = weights.copy(), new_filling(task.instance)
    weights[1 : 1 + len(bound.user_weight)] = bound.user_weight
    weights = np.maximum(weights, 1e-12 * weights.max())
    load = np.zeros((len(bound.genes) + 1, len(weights)))
    for service, genes in enumerate(bound.genes):
        search = LoadSearch(genes, weights, load, task.caps.max_power_w, filling)
        refill_service(task.instance, search, service)
    return np.asarray(load.sum(axis=0))
