"""The paper's bound: all demands pooled into one virtual service, at the high-rate power."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.water_filling import water_fill
from service.solver.instance import Instance


def pooled_power_w(floors: Floats, demand_nats: float, snr_gap: float, max_nats: float) -> float:
    """The least Σ floor·snr that carries one direction's demand over these subcarriers."""
    floors = floors[floors < math.inf]
    nats = np.empty(len(floors))
    water_fill(np.log(floors), len(floors), demand_nats, max_nats, nats)
    return snr_gap * float(floors @ np.expm1(nats))


def virtual_service_power_w(instance: Instance, floors: Floats) -> float:
    """No assignment needs less. `floors` is η (subcarriers, users); each takes its best user's."""
    best_floors, modem = floors.min(axis=1), (instance.snr_gap, instance.max_nats)
    down_nats, up_nats = instance.demand_nats.sum(axis=0).tolist()
    return sum(pooled_power_w(best_floors, nats, *modem) for nats in (down_nats, up_nats))
