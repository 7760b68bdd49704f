"""From shared subcarriers to whole ones."""

import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.certified.candidates import SHARE, Candidates, gene_of
from service.solver.instance import OFF, Instance

LEAST_SHARE = 1e-3


@kernel
def round_shares(instance: Instance, candidates: Candidates, order: Ints, dither: Floats) -> Ints:
    """Error diffusion along `order`: each subcarrier goes to the candidate furthest behind.

    Each service and relay carries its rounding error along, and so does leaving a subcarrier off.
    `dither` (services + relays + 2,) holds their first errors, which vary the result.
    """
    services, relays = len(instance.user), instance.bs_loss.shape[1]
    service_error, relay_error = dither[: services + 1].copy(), dither[services + 1 :].copy()
    genes = np.empty(len(order), np.int32)
    for n in order:
        off_share = 1.0
        for candidate in range(candidates.first[n], candidates.first[n + 1]):
            share = candidates.table[candidate, SHARE]
            service_error[candidates.service[candidate]] += share
            relay_error[candidates.relay[candidate]] += share
            off_share -= share
        service_error[OFF] += off_share
        relay_error[OFF] += off_share

        chosen, most = OFF, service_error[OFF] if off_share > LEAST_SHARE else -math.inf
        for candidate in range(candidates.first[n], candidates.first[n + 1]):
            if candidates.table[candidate, SHARE] > LEAST_SHARE:
                error = service_error[candidates.service[candidate]]
                error += 1e-3 * relay_error[candidates.relay[candidate]]  # Breaks ties only.
                if error > most:
                    chosen, most = candidate, error
        service_error[candidates.service[chosen]] -= 1
        relay_error[candidates.relay[chosen]] -= 1
        genes[n] = gene_of(candidates, chosen, relays)
    return genes
