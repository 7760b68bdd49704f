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
    """The best chromosome without caps: fill each service on each subset of the subcarriers."""
    (subcarriers, relays), services = instance.bs_loss.shape, len(instance.user)
    alone_w, genes = np.full((services, 2**subcarriers), math.inf), np.empty(subcarriers, np.int32)
    for service, user in enumerate(instance.user):
        for subset in range(2**subcarriers):
            held = 0
            for n in range(subcarriers):
                is_held = subset >> n & 1 and instance.usable[n, user]
                genes[n] = service * relays + shortlist[n, user, 0] if is_held else OFF
                held += genes[n] != OFF
            if instance.needed[service] <= held <= subcarriers - services + 1:
                alone_w[service, subset] = fill_service(
                    instance, weights, shortlist, genes, service, filling, FILL_TOLERANCE
                )
    for n, service in enumerate(cheapest_partition(alone_w, subcarriers)):
        is_held = service != OFF and instance.usable[n, instance.user[service]]
        genes[n] = service * relays + shortlist[n, instance.user[service], 0] if is_held else OFF
    return genes


@kernel
def cheapest_partition(alone_w: Floats, subcarriers: int) -> Ints:
    """Each subcarrier's owner, given each owner's cost on each subset (in bits) of them."""
    owners, sets = alone_w.shape
    within_w = np.zeros((owners + 1, sets))  # The first so many owners, within each set.
    taken = np.zeros((owners, sets), np.int32)
    for owner in range(owners):
        for whole in range(sets):
            least_w, subset = alone_w[owner, 0] + within_w[owner, whole], whole
            while subset:
                cost_w = alone_w[owner, subset] + within_w[owner, whole ^ subset]
                if cost_w < least_w:
                    least_w, taken[owner, whole] = cost_w, subset
                subset = (subset - 1) & whole
            within_w[owner + 1, whole] = least_w
    chosen, whole = np.full(subcarriers, OFF, np.int32), sets - 1
    for owner in range(owners - 1, -1, -1):
        for n in range(subcarriers):
            if taken[owner, whole] >> n & 1:
                chosen[n] = owner
        whole ^= taken[owner, whole]
    return chosen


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
