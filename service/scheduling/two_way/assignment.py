"""Whole subcarriers for each user: move and swap them while that helps.

A user's cost is its weighted power plus the worth of the nats that it goes without.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, hot_kernel, inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import OFF, Costs, narrow_markup, tabulate_gains
from service.scheduling.two_way.curves import Curves, forgone_at, meeting_level


class Assignment(NamedTuple):
    owner: Ints  # (subcarriers,): a user, or OFF
    members: Ints  # (users, subcarriers): each user's subcarriers come first in its row
    held: Ints  # (users,): how many they are
    place: Ints  # (subcarriers,): where each one stands in its owner's row
    log_level: Floats  # (links,)


class _Search(NamedTuple):
    costs: Costs
    curves: Curves
    assignment: Assignment
    cost_w: Floats  # (users,)
    gain_w: Floats  # (users + 1, subcarriers), at the present levels; zero in the row for OFF
    holder_loss_w: Floats  # (subcarriers,): the least that each one's holder would lose with it
    log_floors: Floats  # Scratch.


def new_assignment(users: int, subcarriers: int) -> Assignment:
    owner, members = np.full(subcarriers, OFF, np.int32), np.empty((users, subcarriers), np.int32)
    held, place = np.zeros(users, np.int32), np.empty(subcarriers, np.int32)
    return Assignment(owner, members, held, place, np.zeros(2 * users))


@inline_kernel
def transfer(assignment: Assignment, n: int, taker: int) -> None:
    giver, members, held = assignment.owner[n], assignment.members, assignment.held
    if giver != OFF:
        held[giver] -= 1
        last = members[giver, held[giver]]
        members[giver, assignment.place[n]], assignment.place[last] = last, assignment.place[n]
    if taker != OFF:
        members[taker, held[taker]], assignment.place[n] = n, held[taker]
        held[taker] += 1
    assignment.owner[n] = taker


@kernel
def improve(costs: Costs, curves: Curves, assignment: Assignment, passes: int) -> None:
    """Each user in turn sheds and takes subcarriers. Leaves every level at its meeting point.

    A change takes a sweep over the band, so the wider that is, the fewer are made.
    """
    users, subcarriers = costs.opening.shape
    gain_w = np.zeros((users + 1, subcarriers))
    scratch = np.zeros(subcarriers), np.empty(subcarriers)
    search = _Search(costs, curves, assignment, np.zeros(users), gain_w, *scratch)
    for n in range(subcarriers):
        if assignment.owner[n] != OFF and costs.opening[assignment.owner[n], n] == math.inf:
            transfer(assignment, n, OFF)
    for user in range(users):
        _accept(search, user, _cost(search, user))
    advantage_w = np.empty(subcarriers)
    most = 1 + tuning.MOST_SWEPT // (users * subcarriers)
    for _ in range(passes):
        changes = 0
        for user in range(users):
            if curves.first[2 * user + 2] > curves.first[2 * user]:
                changes += _shed(search, user, most)
                changes += _take(search, user, most, advantage_w)
        if changes == 0:
            break


@hot_kernel
def _shed(search: _Search, user: int, most: int) -> int:
    """Close the user's subcarriers that do not pay for being open."""
    changes = 0
    while search.assignment.held[user] and changes < most:
        worst = _least_missed(search, user, OFF)
        if search.gain_w[user, worst] >= 0 or not _try(search, worst, OFF, OFF):
            break
        changes += 1
    return changes


@hot_kernel
def _take(search: _Search, user: int, most: int, advantage_w: Floats) -> int:
    """Take the subcarriers that gain the user more than their holders, outright or by a swap."""
    assignment = search.assignment
    gain_w, holder_loss_w, changes, failures = search.gain_w[user], search.holder_loss_w, 0, 0
    while failures < tuning.VAIN_TRIES and changes < min(most, len(holder_loss_w)):
        if failures == 0:
            for n in range(len(holder_loss_w)):
                is_own = assignment.owner[n] == user
                advantage_w[n] = (
                    0.0 if is_own else gain_w[n] - (1 + tuning.LEAST_GAIN) * holder_loss_w[n]
                )
        wanted, most_w = OFF, 0.0
        for n in range(len(holder_loss_w)):
            if advantage_w[n] > most_w:
                wanted, most_w = n, advantage_w[n]
        if wanted == OFF:
            break
        is_taken = _try(search, wanted, user, OFF)
        if not is_taken and assignment.held[user]:
            giver = assignment.owner[wanted]
            offered = _least_missed(search, user, giver)
            if most_w + search.gain_w[giver, offered] - gain_w[offered] > 0:
                is_taken = _try(search, wanted, user, offered)
        advantage_w[wanted] = 0.0
        changes, failures = (changes + 1, 0) if is_taken else (changes, failures + 1)
    return changes


@inline_kernel
def _least_missed(search: _Search, user: int, taker: int) -> int:
    """The user's subcarrier that is worth the least to it, beside what it is worth to `taker`."""
    chosen, least_w = OFF, math.inf
    for n in search.assignment.members[user, : search.assignment.held[user]]:
        loss_w = search.gain_w[user, n] - search.gain_w[taker, n]
        if loss_w < least_w or chosen == OFF:
            chosen, least_w = n, loss_w
    return chosen


@hot_kernel
def _try(search: _Search, n: int, taker: int, in_return: int) -> bool:
    """Give `n` to `taker`, and its holder `in_return` unless that is OFF. Keep it if it helps."""
    assignment, giver = search.assignment, as_index(search.assignment.owner[n])
    transfer(assignment, n, taker)
    if in_return != OFF:
        transfer(assignment, in_return, giver)
    taken = given = (0.0, 0.0, 0.0)
    saved_w = involved_w = 0.0
    if taker != OFF:
        taken = _cost(search, taker)
        saved_w, involved_w = search.cost_w[taker] - taken[0], taken[0]
    if giver != OFF:
        given = _cost(search, giver)
        saved_w, involved_w = saved_w + (search.cost_w[giver] - given[0]), involved_w + given[0]
    if not saved_w > 1e-8 * involved_w:
        transfer(assignment, n, giver)
        if in_return != OFF:
            transfer(assignment, in_return, taker)
        return False
    search.holder_loss_w[n] = 0.0
    if in_return != OFF:
        search.holder_loss_w[in_return] = 0.0
    for user, result in ((taker, taken), (giver, given)):
        if user != OFF:
            _accept(search, user, result)
    return True


@hot_kernel
def _cost(search: _Search, user: int) -> tuple[float, float, float]:
    """The user's cost on the subcarriers that it holds, and its two levels there."""
    costs, curves, assignment = search.costs, search.curves, search.assignment
    members, count = assignment.members[user], assignment.held[user]
    cost_w = down = up = 0.0
    log_markup = narrow_markup(costs.log_narrow, user, count)
    markup = math.exp(log_markup) if log_markup else 1.0
    for place in range(count):
        cost_w += costs.opening[user, members[place]]
    for link in range(2 * user, 2 * user + 2):
        if curves.max_nats[link] == 0:
            continue
        for place in range(count):
            search.log_floors[place] = costs.log_floor[link, members[place]] + log_markup
        log_level = meeting_level(
            curves, link, search.log_floors, count, assignment.log_level[link]
        )
        level, most_snr = math.exp(log_level), math.expm1(curves.max_nats[link])
        for place in range(count):
            floor = costs.floor[link, members[place]] * markup
            cost_w += min(max(level - floor, 0.0), floor * most_snr)
        cost_w += forgone_at(curves, link, log_level)
        down, up = (down, log_level) if link % 2 else (log_level, up)
    return cost_w, down, up


@hot_kernel
def _accept(search: _Search, user: int, result: tuple[float, float, float]) -> None:
    costs, curves, assignment = search.costs, search.curves, search.assignment
    search.cost_w[user], assignment.log_level[2 * user], assignment.log_level[2 * user + 1] = result
    tabulate_gains(costs, user, assignment.log_level, curves.max_nats, search.gain_w[user])
    for n in assignment.members[user, : assignment.held[user]]:
        search.holder_loss_w[n] = max(search.gain_w[user, n], 0.0)
    if assignment.held[user] == 1:  # With its only subcarrier it would lose everything.
        all_w = forgone_at(curves, 2 * user, math.inf) + forgone_at(curves, 2 * user + 1, math.inf)
        search.holder_loss_w[assignment.members[user, 0]] = max(all_w - result[0], 0.0)
