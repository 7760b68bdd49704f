"""What the base station draws for opening slots: their work, and staying awake until the last."""

import functools

import numpy as np

from service.model.supply import NodeSupply
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel


@functools.lru_cache(maxsize=256)
def staying_awake_j(station: NodeSupply, slot_s: float, slots: int, wake_s: float) -> Floats:
    """Idling through the first so many slots, and then pausing until `wake_s`."""
    times_s = (slot_s * np.arange(slots + 1)).tolist()
    return np.array([station.idle_w * s + station.pause_j(max(wake_s - s, 0.0)) for s in times_s])


@kernel
def opening_costs_j(slots: Ints, work_j: float, awake_j: Floats, busy_slots: int) -> Floats:
    """For the first so many of `slots`, if the frame's first `busy_slots` keep it awake anyway."""
    costs_j = np.zeros(len(slots) + 1)
    for index, slot in enumerate(slots):
        longer_j = max(awake_j[max(slot + 1, busy_slots)] - awake_j[busy_slots], 0.0)
        costs_j[index + 1] = (index + 1) * work_j + longer_j
    return costs_j
