"""From shared subcarriers to whole ones."""

import math

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import kernel
from service.solver.instance import OFF, Instance
from service.solver.market import SHARE, Market

LEAST_SHARE = 1e-3


@kernel
def round_shares(instance: Instance, market: Market, order: Ints, dither: Floats) -> Ints:
    """Error diffusion along `order`: each subcarrier goes to the option that is owed the most.

    Services and relays each keep an account, and leaving a subcarrier off has one among both.
    `dither` (services + relays + 2,) holds their opening balances, which vary the result.
    """
    services, relays = len(instance.user), instance.bs_loss.shape[1]
    service_credit, relay_credit = dither[: services + 1].copy(), dither[services + 1 :].copy()
    genes = np.empty(len(order), np.int32)
    for n in order:
        off_share = 1.0
        for option in range(market.first[n], market.first[n + 1]):
            share = market.table[option, SHARE]
            service_credit[market.service[option]] += share
            relay_credit[market.relay[option]] += share
            off_share -= share
        service_credit[OFF] += off_share
        relay_credit[OFF] += off_share

        chosen, most = OFF, service_credit[OFF] if off_share > LEAST_SHARE else -math.inf
        for option in range(market.first[n], market.first[n + 1]):
            if market.table[option, SHARE] > LEAST_SHARE:
                credit = service_credit[market.service[option]]
                credit += 1e-3 * relay_credit[market.relay[option]]  # Breaks ties only.
                if credit > most:
                    chosen, most = option, credit
        service_credit[market.service[chosen]] -= 1
        relay_credit[market.relay[chosen]] -= 1
        genes[n] = OFF if chosen == OFF else market.service[chosen] * relays + market.relay[chosen]
    return genes
