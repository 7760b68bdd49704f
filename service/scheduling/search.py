"""The search within one frame: counts and weights, whole subcarriers, then exact powers."""

import math
from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.assignment import Assignment, improve, new_assignment
from service.scheduling.costs import Costs, Links, tabulate
from service.scheduling.counts import FlatCell, recount, take_typical
from service.scheduling.demand import Demand
from service.scheduling.fitting import assign_exhaustively, fit_users, pass_on_idle
from service.scheduling.matching import match
from service.scheduling.node_use import node_use
from service.scheduling.transmission import NO_MCS, Rates, Setting, Transmission, new_transmission
from service.scheduling.weights import MAX_WEIGHT, estimate_node_w, new_steering, steer

MOST_WEIGHT_STEPS, WEIGHT_TOLERANCE = 25, 0.1
MOVED_SHARE = 0.1  # Of the subcarriers. Counts that new weights move by more are rematched,
MOST_REMATCHES = 2  # but only so often, since counts and matches can chase each other.
PASSES = 2
MOST_SUBSETS = 1024  # Users x subsets of subcarriers: up to here, every assignment is tried.
CAP_MARGIN = 0.003  # A weight that must rise aims this far below the cap.
LARGEST_RISE = 0.6  # In its logarithm: less than a pace's ramp, which would be dropped whole.
REASSIGNING_RISE = 0.5  # After this, other subcarriers and relays may suit better.
READY_REASSIGNMENTS = 4  # Each further one takes twice the rise, which bounds the work.
PATIENT_ROUNDS, MOST_ROUNDS = 12, 60


@dataclass(frozen=True)
class Task:
    links: Links
    costs: Costs  # At the weights that the search starts from; it keeps them up to date.
    demand: Demand
    rates: Rates
    out_of_time: OutOfTime


@dataclass(frozen=True)
class Result:
    owner: Ints  # (subcarriers,)
    sent: Transmission
    power_w: Floats  # (subcarriers, 3)
    log_level: Floats  # (flows,)
    weights: Floats  # (nodes,)
    relaxed_weights: Floats  # (nodes,): the next frame's start
    is_cut_short: bool


def search(task: Task, flat: FlatCell, weights: Floats) -> Result:
    assignment = new_assignment(*task.costs.opening.shape)
    relaxed_weights, is_cut_short = _relax(task, flat, weights, assignment)
    sent, weights = new_transmission(task.links), relaxed_weights.copy()
    assignment.log_level[:] = flat.log_level
    _assign_and_fit(task, weights, assignment, sent)
    power_w = _keep_the_caps(task, weights, assignment, sent)
    return Result(
        assignment.owner,
        sent,
        power_w,
        assignment.log_level,
        weights,
        relaxed_weights,
        is_cut_short,
    )


def _relax(
    task: Task, flat: FlatCell, weights: Floats, assignment: Assignment
) -> tuple[Floats, bool]:
    """Weights at which the caps about hold, and whether time ran out first."""
    links, costs, demand = task.links, task.costs, task.demand
    subcarriers, steering = len(assignment.owner), new_steering(len(weights))
    recount(demand, flat, subcarriers)
    match(costs, demand, flat, assignment)
    rematches = 0
    for step in range(MOST_WEIGHT_STEPS):
        take_typical(costs, assignment, flat)
        recount(demand, flat, subcarriers)
        moved = np.abs(flat.counts - assignment.held).sum() / 2
        if step and moved > MOVED_SHARE * subcarriers and rematches < MOST_REMATCHES:
            rematches += 1
            match(costs, demand, flat, assignment)
            take_typical(costs, assignment, flat)
            recount(demand, flat, subcarriers)
        node_w = estimate_node_w(links, costs, demand, weights, assignment, flat)
        stepped, worst = steer(links, node_w, weights, steering, True)
        if worst < WEIGHT_TOLERANCE or task.out_of_time():
            break
        weights = stepped
        tabulate(links, weights, costs)
    match(costs, demand, flat, assignment)
    return weights, task.out_of_time()


def _assign_and_fit(
    task: Task, weights: Floats, assignment: Assignment, sent: Transmission
) -> None:
    given = Setting(task.links, task.demand, task.rates, weights), task.costs, assignment, sent
    users, subcarriers = task.costs.opening.shape
    if users << subcarriers <= MOST_SUBSETS:
        assign_exhaustively(*given)
    else:
        improve(task.costs, task.demand, assignment, PASSES)
    fit_users(*given, np.ones(users, np.bool_), True)
    if len(task.rates.formats.eesm_beta):
        fit_users(*given, pass_on_idle(*given), True)


def _keep_the_caps(
    task: Task, weights: Floats, assignment: Assignment, sent: Transmission
) -> Floats:
    """Raise the weights of the nodes above their caps until none is; return the powers."""
    links = task.links
    assigned_at, boldness, reassignments = weights.copy(), np.ones(len(weights)), 0
    excess_before = np.full(len(weights), math.inf)
    for round_ in range(MOST_ROUNDS):
        power_w, node_w = node_use(links, weights, assignment.owner, sent)
        is_over = node_w > links.max_power_w
        if not is_over.any():
            return power_w
        excess = np.log(np.maximum(node_w / links.max_power_w, 1.0)) + CAP_MARGIN * is_over
        # Nodes that pass the load back and forth need small steps, but not for ever.
        least = 1.3 ** max(round_ - PATIENT_ROUNDS, 0)
        boldness = np.where(is_over & (excess > 0.4 * excess_before), 3 * boldness, least)
        excess_before = np.where(is_over, excess, math.inf)
        largest = LARGEST_RISE * (1 if round_ < MOST_ROUNDS // 2 else 5)
        np.minimum(
            weights * np.exp(np.minimum(boldness * excess, largest)), MAX_WEIGHT, out=weights
        )
        due_rise = REASSIGNING_RISE * 2.0 ** max(reassignments + 1 - READY_REASSIGNMENTS, 0)
        if np.log(weights / assigned_at).max() > due_rise and not task.out_of_time():
            assigned_at, reassignments = weights.copy(), reassignments + 1
            tabulate(links, weights, task.costs)
            _assign_and_fit(task, weights, assignment, sent)
        else:
            is_stale = _users_of(is_over, assignment, sent)
            setting = Setting(links, task.demand, task.rates, weights)
            fit_users(setting, task.costs, assignment, sent, is_stale, False)
    return _silence_offenders(task, weights, assignment, sent)


def _users_of(nodes: Bools, assignment: Assignment, sent: Transmission) -> Bools:
    """The users that these nodes send for."""
    users = len(assignment.held)
    is_affected: Bools = np.append(nodes[1 : 1 + users] | nodes[0], False)
    is_affected[assignment.owner[nodes[1 + users + sent.relay]]] = True
    return is_affected[:users]


def _silence_offenders(
    task: Task, weights: Floats, assignment: Assignment, sent: Transmission
) -> Floats:
    """The last resort, for magnitudes so extreme that no weight brings a node within its cap."""
    while True:
        power_w, node_w = node_use(task.links, weights, assignment.owner, sent)
        is_over = node_w > task.links.max_power_w
        if not is_over.any():
            return power_w
        is_silenced = _users_of(is_over, assignment, sent)
        sent.snr[:, is_silenced[assignment.owner]] = 0.0
        sent.bits[is_silenced.repeat(2)], sent.mcs[is_silenced.repeat(2)] = 0.0, NO_MCS
