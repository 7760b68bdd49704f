"""Water filling of one direction: the least Σ floor·(e^nats - 1) that carries a demand."""

import math

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel


@hot_kernel
def water_fill(
    log_floors: Floats, count: int, demand_nats: float, max_nats: float, nats: Floats
) -> float:
    """Fill `nats[:count]` and return the logarithm of the water level.

    Each subcarrier gets `log_level - log_floor`, kept within [0, max_nats]. An infinite floor
    stays dry. Working in logarithms avoids the paper's root of a product, which overflows.
    """
    for i in range(count):
        nats[i] = 0.0
    log_level = -math.inf
    while demand_nats > 0:
        # Heights above the lowest floor keep their precision when the demand is tiny.
        lowest = math.inf
        for i in range(count):
            if nats[i] < max_nats:
                lowest = min(lowest, log_floors[i])
        if lowest == math.inf:
            break

        # Exclude the subcarriers above the water, until the level no longer falls.
        depth, wet_before = demand_nats, count + 1
        while True:
            wet, height = 0, 0.0
            for i in range(count):
                is_wet = (nats[i] < max_nats) & (log_floors[i] - lowest <= depth)
                wet += is_wet
                height += log_floors[i] - lowest if is_wet else 0.0
            if wet >= wet_before:
                break
            depth, wet_before = (demand_nats + height) / wet, wet
        log_level = lowest + depth

        # A full subcarrier stays full, since passing on its excess only raises the level.
        newly_full = 0
        for i in range(count):
            if nats[i] < max_nats:
                nats[i] = min(max(depth - (log_floors[i] - lowest), 0.0), max_nats)
                newly_full += nats[i] == max_nats
        if newly_full == 0:
            break
        demand_nats -= newly_full * max_nats
        for i in range(count):
            if nats[i] < max_nats:
                nats[i] = 0.0
    return log_level
