"""The part of a cell that a search works on."""

import numpy as np

from service.model.problem import Problem
from service.numerics.arrays import Ints
from service.scheduling.two_way.costs import Hops, loss_roots
from service.scheduling.two_way.formats import Format

CAP_ALLOWANCE = 1e-11  # Covers another order of summing the powers.
EVERY_COLUMN = slice(None)


def nodes_of(cell: Problem, users: Ints, relays: Ints) -> Ints:
    return np.concatenate([[0], 1 + users, 1 + cell.user_count + relays])


def hops_of(
    cell: Problem, users: Ints, relays: Ints, grant_format: Format, columns: slice = EVERY_COLUMN
) -> Hops:
    noise_w, bs_gain, user_gain = cell.noise_w, cell.bs_gain[None], cell.user_gain
    if len(relays) < len(cell.bs_gain) or columns != EVERY_COLUMN:
        noise_w = noise_w[columns].copy()
        bs_gain, user_gain = (g[:, :, columns].take(relays, axis=1) for g in (bs_gain, user_gain))
    nodes = nodes_of(cell, users, relays)
    return Hops(
        loss_roots(noise_w, bs_gain, np.zeros(1, np.int32))[0],
        loss_roots(noise_w, user_gain, users),
        grant_format.snr_gap,
        grant_format.max_nats,
        cell.power_weights[nodes],
        cell.max_power_w[nodes] * (1 - CAP_ALLOWANCE),
    )
