"""How many subcarriers each user should get, were all of them like its typical one.

On such a flat channel a user's cost is convex in its count. So moving one subcarrier at a time to
the user that saves the most ends at the optimum, however far apart the users' worths are.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, kernel, summing_kernel
from service.scheduling.two_way.assignment import Assignment
from service.scheduling.two_way.costs import Costs, narrow_markup
from service.scheduling.two_way.curves import Curves, flat_meeting_level, forgone_at


class FlatCell(NamedTuple):
    log_floor: Floats  # (links,)
    opening: Floats  # (users,)
    usable: Ints  # (users,): the subcarriers on which it has a path
    counts: Ints  # (users,)
    log_level: Floats  # (links,), at that count
    log_narrow: Floats  # As in the costs.


@kernel
def new_flat_cell(costs: Costs) -> FlatCell:
    """Until a user holds any subcarriers, its better half stands for them."""
    users = len(costs.opening)
    counts = np.zeros((2, users), np.int32)
    flat = FlatCell(
        np.zeros(2 * users),
        np.zeros(users),
        counts[0],
        counts[1],
        np.zeros(2 * users),
        costs.log_narrow,
    )
    for user in range(users):
        _take_better_half(costs, flat, user)
    return flat


@summing_kernel
def _take_better_half(costs: Costs, flat: FlatCell, user: int) -> None:
    opening, down, up = (
        costs.opening[user],
        costs.log_floor[2 * user],
        costs.log_floor[2 * user + 1],
    )
    ceiling = math.inf
    for _ in range(2):
        count = down_sum = up_sum = opening_sum = 0.0
        for n in range(len(opening)):
            is_counted = (down[n] + up[n] <= ceiling) & (opening[n] < math.inf)
            count += 1.0 if is_counted else 0.0
            down_sum += down[n] if is_counted else 0.0
            up_sum += up[n] if is_counted else 0.0
            opening_sum += opening[n] if is_counted else 0.0
        if ceiling == math.inf:
            flat.usable[user] = int(count)
        count = max(count, 1.0)
        flat.log_floor[2 * user], flat.log_floor[2 * user + 1] = down_sum / count, up_sum / count
        flat.opening[user], ceiling = opening_sum / count, (down_sum + up_sum) / count + 1e-9


@hot_kernel
def take_typical(costs: Costs, assignment: Assignment, flat: FlatCell) -> None:
    """Let the subcarriers that each user holds stand for all."""
    for user in range(len(flat.counts)):
        held, down, up, opening = assignment.held[user], 0.0, 0.0, 0.0
        for n in assignment.members[user, :held]:
            down, up = down + costs.log_floor[2 * user, n], up + costs.log_floor[2 * user + 1, n]
            opening += costs.opening[user, n]
        if 0 < opening < math.inf:
            flat.log_floor[2 * user], flat.log_floor[2 * user + 1] = down / held, up / held
            flat.opening[user] = opening / held
        else:
            _take_better_half(costs, flat, user)


@kernel
def recount(curves: Curves, flat: FlatCell, subcarriers: int) -> None:
    """Start from the present counts."""
    users, count = len(flat.counts), flat.counts
    saving_w, loss_w, free = np.empty(users), np.empty(users), subcarriers
    for user in range(users):
        saving_w[user], loss_w[user] = _margins(curves, flat, user)
        free -= count[user]
    for _ in range(4 * subcarriers):
        taker = giver = 0
        for user in range(users):
            taker = user if saving_w[user] > saving_w[taker] else taker
            giver = user if loss_w[user] < loss_w[giver] else giver
        gives = loss_w[giver] < 0 or (
            free == 0 and loss_w[giver] < saving_w[taker] and giver != taker
        )
        if not gives and (free == 0 or saving_w[taker] <= 0):
            break
        user, change = (giver, -1) if gives else (taker, 1)
        count[user], free = count[user] + change, free - change
        saving_w[user], loss_w[user] = _margins(curves, flat, user)


@hot_kernel
def _margins(curves: Curves, flat: FlatCell, user: int) -> tuple[float, float]:
    """What the user would save with one subcarrier more, and lose with one less."""
    count = flat.counts[user]
    more_w = _cost(curves, flat, user, count + 1) if count < flat.usable[user] else math.inf
    fewer_w = _cost(curves, flat, user, count - 1) if count else math.inf
    cost_w = _cost(curves, flat, user, count)  # Last, since it sets the levels.
    return cost_w - more_w, fewer_w - cost_w


@hot_kernel
def _cost(curves: Curves, flat: FlatCell, user: int, count: int) -> float:
    cost_w = count * flat.opening[user]
    for link in range(2 * user, 2 * user + 2):
        if curves.max_nats[link] > 0:
            log_floor = flat.log_floor[link] + narrow_markup(flat.log_narrow, user, count)
            log_level = flat_meeting_level(curves, link, log_floor, count)
            nats = min(max(log_level - log_floor, 0.0), curves.max_nats[link])
            cost_w += count * math.exp(log_floor) * (math.exp(nats) - 1)
            cost_w += forgone_at(curves, link, log_level)
            flat.log_level[link] = log_level
    return float(cost_w)


@hot_kernel
def flat_snr(curves: Curves, flat: FlatCell, link: int) -> float:
    """On each of the user's subcarriers, without the SNR gap."""
    return math.expm1(
        min(max(flat.log_level[link] - flat.log_floor[link], 0.0), curves.max_nats[link])
    )
