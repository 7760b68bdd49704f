"""On a handful of subcarriers, every assignment can be tried."""

import math

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import kernel
from service.solver.certified.capped_filling import FILL_TOLERANCE, assignment_cost
from service.solver.certified.dual_function import VALUE, gene_of
from service.solver.certified.filling import Filling, fill_service
from service.solver.certified.moves import Neighbourhood
from service.solver.instance import OFF, Instance


@kernel
def best_partition(instance: Instance, weights: Floats, shortlist: Ints, filling: Filling) -> Ints:
    """The best chromosome without caps, by dynamic programming over sets (bits) of subcarriers."""
    subcarriers, services = len(shortlist), len(instance.user)
    sets, genes = 2**subcarriers, np.empty(subcarriers, np.int32)
    within_w = np.zeros((services + 1, sets))  # The first so many services, within each set.
    taken = np.zeros((services, sets), np.int32)
    alone_w = np.empty(sets)
    for service in range(services):
        for subset in range(sets):
            genes[:] = OFF
            held = _give(instance, shortlist, service, subset, genes)
            alone_w[subset] = math.inf
            if instance.needed[service] <= held <= subcarriers - services + 1:
                alone_w[subset] = fill_service(
                    instance, weights, shortlist, genes, service, filling, FILL_TOLERANCE
                )
        for whole in range(sets):
            least_w, subset = math.inf, whole
            while subset:
                power_w = alone_w[subset] + within_w[service, whole ^ subset]
                if power_w < least_w:
                    least_w, taken[service, whole] = power_w, subset
                subset = (subset - 1) & whole
            within_w[service + 1, whole] = least_w

    genes[:] = OFF
    whole = sets - 1
    for service in range(services - 1, -1, -1):
        subset = taken[service, whole]
        _give(instance, shortlist, service, subset, genes)
        whole ^= subset
    return genes


@kernel
def _give(instance: Instance, shortlist: Ints, service: int, subset: int, genes: Ints) -> int:
    """Write the service into the genes of the subset that it can use; return their number."""
    user, held = instance.user[service], 0
    for n in range(len(genes)):
        if (subset >> n) & 1 and instance.usable[n, user]:
            genes[n] = service * instance.bs_loss.shape[1] + shortlist[n, user, 0]
            held += 1
    return held


@kernel
def enumerate_capped(
    around: Neighbourhood,
    place: Ints,
    best_genes: Ints,
    filling: Filling,
    best_w: float,
    dual_w: float,
    max_work: float,
) -> bool:
    """Caps tie the services together, so go through whole chromosomes, like an odometer.

    `place` holds each subcarrier's digit (0 for OFF, then its candidates), for a later call.
    A prefix is skipped once its regrets lift the dual's value past `best_w`. Anything better is
    written to `best_genes`. Returns whether there is more to try.
    """
    instance, caps, candidates, _, shortlist, multipliers = around
    subcarriers, relays = instance.bs_loss.shape
    genes, missing = np.empty(subcarriers, np.int32), np.empty(len(instance.user), np.int32)
    work_limit = filling.work[0] + max_work
    while filling.work[0] < work_limit:
        filling.work[0] += 1
        short = 0
        for service in range(len(missing)):
            missing[service] = instance.needed[service]
            short += missing[service]
        least_w, n = dual_w, -1
        while n + max(short, 1) < subcarriers and least_w < best_w:
            n += 1
            row = candidates.first[n] + place[n] - 1 if place[n] else OFF
            service = candidates.service[row]
            genes[n] = gene_of(candidates, row, relays)
            least_w += candidates.table[row, VALUE] - min(
                candidates.table[candidates.best[n], VALUE], 0.0
            )
            if row != OFF and missing[service] > 0:
                missing[service] -= 1
                short -= 1
        if n == subcarriers - 1 and short == 0 and least_w < best_w:
            weights = multipliers[2 * len(missing) :].copy()
            cost_w = assignment_cost(instance, caps, shortlist, genes, filling, weights, best_w)
            if cost_w < best_w:
                best_w = cost_w
                for i in range(subcarriers):
                    best_genes[i] = genes[i]
        while n >= 0 and place[n] == candidates.first[n + 1] - candidates.first[n]:
            n -= 1
        if n < 0:
            return False
        place[n] += 1
        place[n + 1 :] = 0
    return True
