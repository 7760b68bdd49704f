"""Relay selection: each subcarrier takes the relay of least integrated noise channel η."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.solver.instance import Instance
from service.solver.relays import high_rate_floors, shortlist_relays


class Selection(NamedTuple):
    relay: Ints  # (subcarriers, users)
    eta: Floats  # (subcarriers, users): σ² (1/√h + 1/√g)², the watts for each unit of SNR


def select_relays(instance: Instance) -> Selection:
    _, users, relays = instance.user_loss.shape
    weights = np.ones(1 + users + relays)
    best = shortlist_relays(instance, weights, 1.0, 1)
    return Selection(best[:, :, 0], high_rate_floors(instance, weights, best))
