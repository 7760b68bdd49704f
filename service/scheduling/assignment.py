"""Whole subcarriers for each user: move and swap them while that helps.

A user's cost is its weighted power plus the worth of the nats that it goes without.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, hot_kernel, inline_kernel, kernel
from service.scheduling.costs import Costs, tabulate_gains
from service.scheduling.demand import Demand, forgone_at, meeting_level
from service.solver.instance import OFF

LEAST_GAIN = 0.02  # Of what a subcarrier gains its holder: a smaller rise is not worth a try.
TRIES = 3  # Subcarriers that a user tries in vain before the next user's turn.


class Assignment(NamedTuple):
    owner: Ints  # (subcarriers,): a user, or OFF
    members: Ints  # (users, subcarriers): each user's subcarriers come first in its row
    held: Ints  # (users,): how many they are
    log_level: Floats  # (flows,)


class _Search(NamedTuple):
    cost_w: Floats  # (users,)
    gain_w: Floats  # (users + 1, subcarriers), at the present levels; zero in the row for OFF
    rent_w: Floats  # (subcarriers,): the least that each one's holder would lose with it
    log_floors: Floats  # Scratch.


def new_assignment(users: int, subcarriers: int) -> Assignment:
    owner, members = np.full(subcarriers, OFF, np.int32), np.empty((users, subcarriers), np.int32)
    return Assignment(owner, members, np.zeros(users, np.int32), np.zeros(2 * users))


@inline_kernel
def transfer(assignment: Assignment, n: int, taker: int) -> None:
    giver, members, held = assignment.owner[n], assignment.members, assignment.held
    if giver != OFF:
        held[giver] -= 1
        place = held[giver]
        while members[giver, place] != n:
            place -= 1
        members[giver, place] = members[giver, held[giver]]
    if taker != OFF:
        members[taker, held[taker]] = n
        held[taker] += 1
    assignment.owner[n] = taker


@kernel
def improve(costs: Costs, demand: Demand, assignment: Assignment, passes: int) -> None:
    """Each user in turn sheds and takes subcarriers. Leaves every level at its meeting point."""
    users, subcarriers = costs.opening.shape
    gain_w = np.zeros((users + 1, subcarriers))
    search = _Search(np.zeros(users), gain_w, np.zeros(subcarriers), np.empty(subcarriers))
    for n in range(subcarriers):
        if assignment.owner[n] != OFF and costs.opening[assignment.owner[n], n] == math.inf:
            transfer(assignment, n, OFF)
    for user in range(users):
        _accept(
            costs, demand, assignment, search, user, _cost(costs, demand, assignment, search, user)
        )
    advantage_w = np.empty(subcarriers)
    for _ in range(passes):
        changes = 0
        for user in range(users):
            if demand.first[2 * user + 2] > demand.first[2 * user]:
                changes += _shed(costs, demand, assignment, search, user)
                changes += _take(costs, demand, assignment, search, user, advantage_w)
        if changes == 0:
            break


@hot_kernel
def _shed(costs: Costs, demand: Demand, assignment: Assignment, search: _Search, user: int) -> int:
    """Close the user's subcarriers that do not pay for being open."""
    changes = 0
    while assignment.held[user]:
        worst = _least_missed(assignment, search, user, OFF)
        if search.gain_w[user, worst] >= 0 or not _try(
            costs, demand, assignment, search, worst, OFF, OFF
        ):
            break
        changes += 1
    return changes


@hot_kernel
def _take(
    costs: Costs,
    demand: Demand,
    assignment: Assignment,
    search: _Search,
    user: int,
    advantage_w: Floats,
) -> int:
    """Take the subcarriers that gain the user more than their holders, outright or by a swap."""
    gain_w, rent_w, changes, failures = search.gain_w[user], search.rent_w, 0, 0
    while failures < TRIES and changes < len(rent_w):
        if failures == 0:
            for n in range(len(rent_w)):
                is_own = assignment.owner[n] == user
                advantage_w[n] = 0.0 if is_own else gain_w[n] - (1 + LEAST_GAIN) * rent_w[n]
        wanted, most_w = OFF, 0.0
        for n in range(len(rent_w)):
            if advantage_w[n] > most_w:
                wanted, most_w = n, advantage_w[n]
        if wanted == OFF:
            break
        is_taken = _try(costs, demand, assignment, search, wanted, user, OFF)
        if not is_taken and assignment.held[user]:
            giver = assignment.owner[wanted]
            offered = _least_missed(assignment, search, user, giver)
            if most_w + search.gain_w[giver, offered] - gain_w[offered] > 0:
                is_taken = _try(costs, demand, assignment, search, wanted, user, offered)
        advantage_w[wanted] = 0.0
        changes, failures = (changes + 1, 0) if is_taken else (changes, failures + 1)
    return changes


@inline_kernel
def _least_missed(assignment: Assignment, search: _Search, user: int, taker: int) -> int:
    """The user's subcarrier that is worth the least to it, beside what it is worth to `taker`."""
    chosen, least_w = OFF, math.inf
    for place in range(assignment.held[user]):
        n = assignment.members[user, place]
        loss_w = search.gain_w[user, n] - search.gain_w[taker, n]
        if loss_w < least_w or chosen == OFF:
            chosen, least_w = n, loss_w
    return chosen


@hot_kernel
def _try(
    costs: Costs,
    demand: Demand,
    assignment: Assignment,
    search: _Search,
    n: int,
    taker: int,
    in_return: int,
) -> bool:
    """Give `n` to `taker`, and its holder `in_return` unless that is OFF. Keep it if it helps."""
    giver = as_index(assignment.owner[n])
    transfer(assignment, n, taker)
    if in_return != OFF:
        transfer(assignment, in_return, giver)
    taken = given = (0.0, 0.0, 0.0)
    saved_w = at_stake_w = 0.0
    if taker != OFF:
        taken = _cost(costs, demand, assignment, search, taker)
        saved_w, at_stake_w = search.cost_w[taker] - taken[0], taken[0]
    if giver != OFF:
        given = _cost(costs, demand, assignment, search, giver)
        saved_w, at_stake_w = saved_w + (search.cost_w[giver] - given[0]), at_stake_w + given[0]
    if not saved_w > 1e-8 * at_stake_w:
        transfer(assignment, n, giver)
        if in_return != OFF:
            transfer(assignment, in_return, taker)
        return False
    search.rent_w[n] = 0.0
    if in_return != OFF:
        search.rent_w[in_return] = 0.0
    for user, result in ((taker, taken), (giver, given)):
        if user != OFF:
            _accept(costs, demand, assignment, search, user, result)
    return True


@hot_kernel
def _cost(
    costs: Costs, demand: Demand, assignment: Assignment, search: _Search, user: int
) -> tuple[float, float, float]:
    """The user's cost on the subcarriers that it holds, and its two levels there."""
    members, count = assignment.members[user], assignment.held[user]
    cost_w = down = up = 0.0
    for place in range(count):
        cost_w += costs.opening[user, members[place]]
    for flow in range(2 * user, 2 * user + 2):
        if demand.max_nats[flow] == 0:
            continue
        for place in range(count):
            search.log_floors[place] = costs.log_floor[flow, members[place]]
        log_level = meeting_level(
            demand, flow, search.log_floors, count, assignment.log_level[flow]
        )
        level, most_snr = math.exp(log_level), math.expm1(demand.max_nats[flow])
        for place in range(count):
            floor = costs.floor[flow, members[place]]
            cost_w += min(max(level - floor, 0.0), floor * most_snr)
        cost_w += forgone_at(demand, flow, log_level)
        down, up = (down, log_level) if flow % 2 else (log_level, up)
    return cost_w, down, up


@hot_kernel
def _accept(
    costs: Costs,
    demand: Demand,
    assignment: Assignment,
    search: _Search,
    user: int,
    result: tuple[float, float, float],
) -> None:
    search.cost_w[user], assignment.log_level[2 * user], assignment.log_level[2 * user + 1] = result
    tabulate_gains(costs, user, assignment.log_level, demand.max_nats, search.gain_w[user])
    for place in range(assignment.held[user]):
        n = assignment.members[user, place]
        search.rent_w[n] = max(search.gain_w[user, n], 0.0)
    if assignment.held[user] == 1:  # With its only subcarrier it would lose everything.
        all_w = forgone_at(demand, 2 * user, math.inf) + forgone_at(demand, 2 * user + 1, math.inf)
        search.rent_w[assignment.members[user, 0]] = max(all_w - result[0], 0.0)
