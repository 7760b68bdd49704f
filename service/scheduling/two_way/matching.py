"""Which subcarriers each user gets, given how many: a transport problem, by Sinkhorn's scaling.

Rows (users, then one for the subcarriers left off) and columns (subcarriers) are scaled in turn to
their sums. Squaring all entries in between sharpens the shares until they are nearly whole.
"""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, kernel, summing_kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.assignment import Assignment, transfer
from service.scheduling.two_way.costs import OFF, Costs
from service.scheduling.two_way.counts import FlatCell, flat_snr
from service.scheduling.two_way.curves import Curves

TINY_SHARE = np.float32(1e-12)  # Squares of less would be slow to compute with.
LEAST_SHARE = 0.05  # A user with less of a subcarrier has no claim to it.


@kernel
def match(costs: Costs, curves: Curves, flat: FlatCell, assignment: Assignment) -> None:
    users, subcarriers = costs.opening.shape
    share, column = (
        np.empty((users + 1, subcarriers), np.float32),
        np.empty(subcarriers, np.float32),
    )
    spent_w, counts = np.empty(2 * users), np.empty(users + 1, np.float32)
    log_usual_w = used = 0.0
    for user in range(users):
        for link in range(2 * user, 2 * user + 2):
            spent_w[link] = math.exp(flat.log_floor[link]) * flat_snr(curves, flat, link)
            spent_w[link] += flat.opening[user] / 2 + 1e-300
        counts[user], used = flat.counts[user], used + flat.counts[user]
        log_usual_w += flat.counts[user] * math.log(spent_w[2 * user] + spent_w[2 * user + 1])
    for user in range(users):
        total_w = spent_w[2 * user] + spent_w[2 * user + 1]
        sharpness = tuning.FIRST_SHARPNESS * min(
            total_w / math.exp(log_usual_w / max(used, 1.0)), tuning.GREATEST_POWER_RATIO
        )
        down = sharpness * spent_w[2 * user] / total_w
        _first_shares(costs, flat, user, down, sharpness - down, share[user])
    share[users], counts[users] = 1.0, subcarriers - used
    for squaring in range(1 + tuning.SQUARINGS):
        _scale(share, counts, column, squaring > 0)  # type: ignore[arg-type]
    _round(share, assignment, np.zeros(users + 1))


@hot_kernel
def _first_shares(
    costs: Costs, flat: FlatCell, user: int, down: float, up: float, share: Floats
) -> None:
    """exp(-x), as (1 - x / 16)^16, of the floors' weighted logarithm over the typical one."""
    log_down, log_up, opening = (
        costs.log_floor[2 * user],
        costs.log_floor[2 * user + 1],
        costs.opening[user],
    )
    typical = down * flat.log_floor[2 * user] + up * flat.log_floor[2 * user + 1]
    for n in range(len(share)):
        root = min(max(1 - (down * log_down[n] + up * log_up[n] - typical) / 16, 0.25), 2.0)
        share[n] = (((root**2) ** 2) ** 2) ** 2 if opening[n] < math.inf else 0.0


@summing_kernel
def _scale(share: Floats, counts: Floats, column: Floats, squares: bool) -> None:
    for scaling in range(tuning.SCALINGS):
        for n in range(len(column)):
            column[n] = TINY_SHARE
        for user in range(len(share)):
            row, total = share[user], TINY_SHARE
            if squares and scaling == 0:
                for n in range(len(row)):
                    row[n] = max(row[n] * row[n], TINY_SHARE) if row[n] > 0 else row[n]
            for n in range(len(row)):
                total += row[n]
            factor = counts[user] / total
            for n in range(len(row)):
                row[n] *= factor
                column[n] += row[n]
        for n in range(len(column)):
            column[n] = np.float32(1) / column[n]
        for row in share:
            for n in range(len(row)):
                row[n] *= column[n]


@hot_kernel
def _round(share: Floats, assignment: Assignment, error: Floats) -> None:
    """Error diffusion: each subcarrier goes to whichever of its sharers is furthest behind."""
    for user in range(len(assignment.held)):
        assignment.held[user] = 0
    for n in range(share.shape[1]):
        chosen, most = len(share) - 1, -math.inf
        for row in range(len(share)):
            if share[row, n] > LEAST_SHARE:
                error[row] += share[row, n]
                if error[row] > most:
                    chosen, most = row, error[row]
        error[chosen] -= 1
        assignment.owner[n] = OFF
        transfer(assignment, n, OFF if chosen == len(share) - 1 else chosen)
