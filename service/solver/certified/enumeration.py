"""On a handful of subcarriers, every assignment can be tried."""

import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.certified.capped_filling import FILL_TOLERANCE
from service.solver.certified.filling import Filling, fill_service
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
