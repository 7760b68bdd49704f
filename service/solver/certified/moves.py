"""The moves of the local search: one subcarrier changes its candidate, or two services swap."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, hot_kernel, inline_kernel, kernel
from service.solver.certified.candidates import DRIVE, VALUE, Candidates, gene_of
from service.solver.certified.dual_function import Caps
from service.solver.certified.estimate import (
    PENALTY,
    SPARE,
    Estimate,
    Lookup,
    node_penalties,
    reassign,
    service_penalty,
    update_penalty,
)
from service.solver.certified.tuning import ESTIMATE_WORK
from service.solver.instance import OFF, Instance


class Neighbourhood(NamedTuple):
    instance: Instance
    caps: Caps
    candidates: Candidates
    lookup: Lookup
    multipliers: Floats


class Move(NamedTuple):
    """One subcarrier's new candidate and, in a swap, its partner's; otherwise `partner` is OFF."""

    subcarrier: int
    row: int
    partner: int
    partner_row: int


class Sweep(NamedTuple):
    """One pass through the neighbourhood, which can be resumed after each move that it finds."""

    position: Ints  # (3,): subcarriers done, the candidate, the partners done
    start: int
    partners: int  # How many of the other service's subcarriers each swap tries.
    least_gain_w: float
    members: Ints  # (subcarriers,), grouped by service as they stood when the sweep began
    first_member: Ints  # (services + 2,); the last group is the subcarriers that are off


@kernel
def new_sweep(
    candidates: Candidates,
    estimate: Estimate,
    start: int,
    partners: int,
    least_gain_w: float,
) -> Sweep:
    groups = len(estimate.services)
    first_member = np.zeros(groups + 1, np.int32)
    for candidate in estimate.chosen:
        first_member[candidates.service[candidate] % groups] += 1
    for group in range(groups):
        first_member[group + 1] += first_member[group]
    members = np.empty(len(estimate.chosen), np.int32)
    for n in range(len(members)):
        group = candidates.service[estimate.chosen[n]] % groups
        first_member[group] -= 1
        members[first_member[group]] = n
    return Sweep(np.zeros(3, np.int32), start, partners, least_gain_w, members, first_member)


@inline_kernel
def largest_group(sweep: Sweep) -> int:
    largest = 0
    for group in range(len(sweep.first_member) - 1):
        largest = max(largest, sweep.first_member[group + 1] - sweep.first_member[group])
    return largest


@hot_kernel
def next_move(
    around: Neighbourhood, estimate: Estimate, sweep: Sweep, work: Floats, work_limit: float
) -> tuple[Move, float]:
    """Resume the sweep up to the next move that looks like a gain; return it and that gain."""
    first, position, subcarriers = around.candidates.first, sweep.position, len(estimate.chosen)
    while position[0] < subcarriers and work[0] < work_limit:
        n = (sweep.start + position[0]) % subcarriers
        count = first[n + 1] - first[n]
        work[0] += ESTIMATE_WORK * count / 4
        for place in range(position[1], count + 1):
            row = as_index(first[n] + place if place < count else OFF)
            first_attempt, position[2] = position[2], 0
            attempts, at_stake_w = _screen(around, estimate, sweep, n, row)
            for attempt in range(first_attempt, attempts):
                move = _attempted_move(around, estimate, sweep, n, row, attempt)
                if move.subcarrier == OFF:
                    continue
                work[0] += ESTIMATE_WORK
                gain_w = _gain(around, estimate, sweep, move, at_stake_w)
                if gain_w > sweep.least_gain_w and work[0] < work_limit:
                    position[1], position[2] = place, attempt + 1
                    return move, gain_w
        position[0], position[1] = position[0] + 1, 0
    return Move(OFF, OFF, OFF, OFF), 0.0


@inline_kernel
def _screen(
    around: Neighbourhood, estimate: Estimate, sweep: Sweep, n: int, row: int
) -> tuple[int, float]:
    """How many moves that give `n` to this candidate are worth a look, and the penalties that
    they could lift."""
    table, services = around.candidates.table, estimate.services
    held, enforced = estimate.chosen[n], around.caps.enforced
    giver, taker = around.candidates.service[held], around.candidates.service[row]
    if row == held or not (enforced or row == around.lookup.by_service[n, taker]):
        return 0, 0.0
    at_stake_w = services[giver, PENALTY] + (taker != giver) * services[taker, PENALTY]
    regret_w = table[row, VALUE] - table[held, VALUE]
    is_dry = row != OFF and table[row, DRIVE] == 0
    if is_dry or (regret_w >= at_stake_w and not enforced):
        return 0, 0.0
    # Of a gainful swap's two halves, one has at most half the regret: start from that one.
    can_swap = taker != giver and 2 * regret_w < at_stake_w
    return 1 + (min(_group(sweep, taker)[1], sweep.partners) if can_swap else 0), at_stake_w


@inline_kernel
def _group(sweep: Sweep, service: int) -> tuple[int, int]:
    """Where a service's subcarriers start among the members, and how many there are."""
    group = service if service != OFF else len(sweep.first_member) - 2
    return sweep.first_member[group], sweep.first_member[group + 1] - sweep.first_member[group]


@inline_kernel
def _attempted_move(
    around: Neighbourhood, estimate: Estimate, sweep: Sweep, n: int, row: int, attempt: int
) -> Move:
    """Attempt 0 is the plain move, and the others are swaps. All OFF where it is not allowed."""
    service_of = around.candidates.service
    giver, taker = service_of[estimate.chosen[n]], service_of[row]
    if attempt == 0:
        is_allowed = taker == giver or estimate.services[giver, SPARE] >= 1
        return Move(n if is_allowed else OFF, row, OFF, OFF)
    start, size = _group(sweep, taker)
    partner = as_index(sweep.members[start + (n + sweep.start + attempt) % size])
    partner_row = as_index(around.lookup.by_service[partner, giver])
    is_allowed = service_of[estimate.chosen[partner]] == taker and service_of[partner_row] == giver
    return Move(n if is_allowed else OFF, row, partner, partner_row)


@inline_kernel
def _gain(
    around: Neighbourhood, estimate: Estimate, sweep: Sweep, move: Move, gain_w: float
) -> float:
    """`gain_w` less the move's regrets and, if anything is left, the penalties after it."""
    table, services = around.candidates.table, estimate.services
    held = as_index(estimate.chosen[move.subcarrier])
    partner_held = as_index(OFF if move.partner == OFF else estimate.chosen[move.partner])
    gain_w -= float(table[move.row, VALUE] - table[held, VALUE])
    gain_w -= float(table[move.partner_row, VALUE] - table[partner_held, VALUE])
    if around.caps.enforced:
        touched = held, partner_held, move.row, move.partner_row
        before_w, after_w = node_penalties(estimate.nodes, around.lookup, touched)
        gain_w += before_w - after_w
    if gain_w <= sweep.least_gain_w:
        return gain_w
    giver, taker = around.candidates.service[held], around.candidates.service[move.row]
    if taker == giver:
        return gain_w - service_penalty(services, table, giver, held, move.row)
    gain_w -= service_penalty(services, table, giver, held, move.partner_row)
    return gain_w - service_penalty(services, table, taker, partner_held, move.row)


@hot_kernel
def apply_move(around: Neighbourhood, estimate: Estimate, move: Move, genes: Ints) -> None:
    candidates = around.candidates
    giver = candidates.service[estimate.chosen[move.subcarrier]]
    for n, row in ((move.subcarrier, move.row), (move.partner, move.partner_row)):
        if n != OFF:
            reassign(estimate, candidates, around.lookup, n, row)
            genes[n] = gene_of(candidates, row, around.instance.bs_loss.shape[1])
    update_penalty(estimate, candidates.table, giver)
    update_penalty(estimate, candidates.table, candidates.service[move.row])
