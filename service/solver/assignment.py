"""Make an assignment valid: each service on enough subcarriers that its user can use."""

import numpy as np

from service.numerics.arrays import Bools, Ints
from service.numerics.compiled import kernel
from service.solver.instance import OFF, Instance


@kernel
def repair(instance: Instance, owner: Ints, start: int, reached: Bools) -> bool:
    """Change `owner` (a service or OFF for each subcarrier) in place, searching from `start`.

    False means that no valid assignment exists. `reached` then marks a set of services that
    together need more subcarriers than they can use, which proves it (Hall's theorem).
    """
    held = np.zeros(len(instance.user), np.int32)
    for n in range(len(owner)):
        if owner[n] != OFF and instance.usable[n, instance.user[owner[n]]]:
            held[owner[n]] += 1
        else:
            owner[n] = OFF
    for service in range(len(held)):
        while held[service] < instance.needed[service]:
            start = _augment(instance, owner, held, service, start, reached)
            if start < 0:
                return False
    return True


@kernel
def _augment(
    instance: Instance, owner: Ints, held: Ints, short: int, start: int, reached: Bools
) -> int:
    """Get `short` one more subcarrier, through a chain of exchanges if need be.

    Returns the spare subcarrier that ended the chain, or -1.
    """
    queue = np.empty(len(held), np.int32)
    gives_up = np.empty(len(held), np.int32)
    gives_to = np.empty(len(held), np.int32)
    searched = np.zeros(instance.usable.shape[1], np.bool_)
    reached[:] = False
    queue[0], reached[short] = short, True
    head, tail = 0, 1
    while head < tail:
        taker = queue[head]
        head += 1
        user = instance.user[taker]
        if searched[user]:
            continue
        searched[user] = True
        for step in range(len(owner)):
            n = (start + step) % len(owner)
            holder = owner[n]
            if not instance.usable[n, user]:
                continue
            if holder == OFF or held[holder] > instance.needed[holder]:
                if holder != OFF:
                    held[holder] -= 1
                held[short] += 1
                owner[n] = taker
                while taker != short:
                    owner[gives_up[taker]] = gives_to[taker]
                    taker = gives_to[taker]
                return n
            if not reached[holder]:
                reached[holder], gives_up[holder], gives_to[holder] = True, n, taker
                queue[tail] = holder
                tail += 1
    return -1


@kernel
def repair_genes(instance: Instance, shortlist: Ints, genes: Ints, start: int) -> None:
    """Repair a chromosome of a feasible instance, and put every gene on a shortlisted relay."""
    relays = instance.bs_loss.shape[1]
    owner = np.empty(len(genes), np.int32)
    for n in range(len(genes)):
        owner[n] = genes[n] // relays  # Floor division keeps OFF.
    repair(instance, owner, start, np.empty(len(instance.user), np.bool_))
    for n in range(len(genes)):
        if owner[n] == OFF:
            genes[n] = OFF
            continue
        user = instance.user[owner[n]]
        relay = shortlist[n, user, 0]
        for place in range(1, shortlist.shape[2]):
            if shortlist[n, user, place] == genes[n] % relays:
                relay = shortlist[n, user, place]
        genes[n] = owner[n] * relays + relay
