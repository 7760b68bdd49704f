"""From an assignment at which the caps about hold to powers that keep them exactly."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.two_way import tuning
from service.scheduling.two_way.curves import forgone_in_all
from service.scheduling.two_way.detours import detour, node_powers_w
from service.scheduling.two_way.dual_prices import MAX_WEIGHT, new_steering, steer
from service.scheduling.two_way.even_split import is_small
from service.scheduling.two_way.search import Search
from service.scheduling.two_way.transmission import NO_MCS, Transmission


class Solution(NamedTuple):
    owner: Ints  # (subcarriers,)
    sent: Transmission
    power_w: Floats  # (subcarriers, 3)
    node_w: Floats  # (nodes,)
    log_level: Floats  # (links,)
    weights: Floats  # (nodes,)


def keep_caps(search: Search, weights: Floats, wanted_bits: Floats, awake_w: float) -> Solution:
    """Weights rise until every cap holds. If they went so far that power is to spare while wanted
    bits stay behind, or other nodes pay much for it, they are eased again."""
    hops, moves = search.hops, search.format.fading is not None
    splits_formats = search.has_formats and not moves and is_small(hops)
    best = latest = _raise_weights(search, weights.copy())
    for easing in range(tuning.MOST_EASINGS):
        use = latest.node_w / hops.max_power_w
        is_slack = (latest.weights > hops.own_weights) & (use < tuning.FULL_USE)
        is_poor = (best.sent.bits < wanted_bits).any() or _is_overpriced(search, best, awake_w)
        # A modem's grant can fail whole before any node is priced.
        is_dropped = easing == 0 and splits_formats and wanted_bits[best.sent.bits == 0].any()
        if not ((is_slack.any() or is_dropped) and is_poor) or search.out_of_time():
            break
        if best is latest:  # The search is about to write over it.
            best = _copied(best)
        if not moves:  # A moving user's paths are chosen for their diversity, which this ignores.
            if not is_small(hops):
                return _settled(search, latest.weights, best, keeps_formats=False)
            even_bits = search.split_evenly()
            may_fit = (even_bits >= tuning.NEAR_MISS * wanted_bits).all()
            if search.has_formats:
                best = _best_formats(search, latest.weights, best, even_bits, wanted_bits)
                if may_fit:
                    best = _widened(search, latest.weights, best, wanted_bits)
            else:
                best = _settled(search, latest.weights, best, keeps_formats=False)
            may_gain = _is_worth_more(search, even_bits, best)
            if (best.sent.bits >= wanted_bits).all() or not (may_fit or may_gain):
                break
        eased = latest.weights * np.where(is_slack, np.maximum(use, 0.1) ** (1 + easing), 1.0)
        eased = np.maximum(eased, hops.own_weights)
        search.reassign(eased)
        latest = _raise_weights(search, eased)
        best = min(best, latest, key=lambda solution: _cost_w(search, solution))
    return best


def _best_formats(
    search: Search, weights: Floats, best: Solution, even_bits: Floats, wanted_bits: Floats
) -> Solution:
    """On fixed paths, a modem's formats fit the caps or fail whole. So begin with those that the
    best powers might carry, and step down until some fit or `best` is as good."""
    tried_bits = best.sent.bits
    for hoped_gain in tuning.HOPED_GAINS:
        bits = search.fill_columns(even_bits, wanted_bits, hoped_gain)
        if (bits != tried_bits).any() and _is_worth_more(search, bits, best):
            best, tried_bits = _settled(search, weights, best, keeps_formats=True), bits
    return best


def _widened(search: Search, weights: Floats, best: Solution, wanted_bits: Floats) -> Solution:
    """The even split is blind to the steps between MCSs. The user that lacks the most may reach
    its bits with one more column, even where that adds nothing by Shannon's curve."""
    short_bits = wanted_bits - best.sent.bits
    if short_bits.max() <= 0 or search.out_of_time():
        return best
    even_bits = search.split_evenly(widened_user=int(short_bits.argmax()) // 2)
    return _best_formats(search, weights, best, even_bits, wanted_bits)


def _settled(search: Search, weights: Floats, best: Solution, *, keeps_formats: bool) -> Solution:
    """The best of `best` and of those on the way to weights that use up the caps. On fixed paths,
    each node's power follows its weight smoothly."""
    hops, assignment, sent = search.hops, search.assignment, search.sent
    steering, least_w = new_steering(len(weights)), _cost_w(search, best)
    for _ in range(tuning.SETTLING_STEPS):
        search.refit(weights, keeps_formats=keeps_formats)
        power_w, node_w = node_powers_w(hops, weights, assignment.owner, sent)
        found = Solution(assignment.owner, sent, power_w, node_w, assignment.log_level, weights)
        if (node_w <= hops.max_power_w).all() and (cost_w := _cost_w(search, found)) < least_w:
            best, least_w = _copied(found), cost_w
        weights, worst = steer(hops, node_w * (1 + tuning.SETTLED), weights, steering)
        if worst < tuning.SETTLED or search.out_of_time():
            break
    return best


def _is_overpriced(search: Search, solution: Solution, awake_w: float) -> bool:
    """Spreading moves power off the relays that the prices were set for. What the unused caps are
    worth at those prices bounds what better ones could save."""
    if search.format.fading is None:
        return False
    hops, is_priced = search.hops, solution.weights > search.hops.own_weights
    unused_w = (hops.max_power_w - solution.node_w)[is_priced]
    slack_w = unused_w @ (solution.weights - hops.own_weights)[is_priced]
    return bool(slack_w > tuning.SLACK_SHARE * (solution.node_w @ hops.own_weights + awake_w))


def _raise_weights(search: Search, weights: Floats) -> Solution:
    hops, assignment, sent = search.hops, search.assignment, search.sent
    assigned_at, step_factor, reassignments = weights.copy(), np.ones(len(weights)), 0
    excess_before, hurry = np.full(len(weights), math.inf), 1.0
    for round_ in range(tuning.MOST_ROUNDS + len(assignment.held) + 1):
        power_w, node_w = node_powers_w(hops, weights, assignment.owner, sent)
        if (node_w > hops.max_power_w).any():
            power_w, node_w = _after_detours(search, weights, power_w, node_w)
        is_over = node_w > hops.max_power_w
        if not is_over.any():
            break
        if round_ >= tuning.MOST_ROUNDS or hurry > tuning.MOST_ROUNDS:
            _silence(search, _users_of(search, is_over))
            continue
        is_late = search.out_of_time()
        hurry *= 2 if is_late else 1
        excess = np.log(np.maximum(node_w / hops.max_power_w, 1.0)) + tuning.CAP_MARGIN * is_over
        least = hurry * 1.3 ** max(round_ - tuning.PATIENT_ROUNDS, 0)
        step_factor = np.where(is_over & (excess > 0.4 * excess_before), 3 * step_factor, least)
        is_stuck = excess > np.maximum(0.9 * excess_before, tuning.FAR_EXCESS)
        excess_before = np.where(is_over, excess, math.inf)
        is_slow = is_stuck | (round_ >= tuning.MOST_ROUNDS // 2)
        largest = tuning.LARGEST_RISE * hurry * np.where(is_slow, 5, 1)
        weights = np.minimum(
            weights * np.exp(np.minimum(step_factor * excess, largest)), MAX_WEIGHT
        )
        doublings = max(reassignments + 1 - tuning.READY_REASSIGNMENTS, 0)
        if (
            not is_late
            and np.log(weights / assigned_at).max() > tuning.REASSIGNING_RISE * 2**doublings
        ):
            assigned_at, reassignments = weights, reassignments + 1
            search.reassign(weights)
        else:
            search.fit(weights, _users_of(search, is_over), afresh=False)
    return Solution(assignment.owner, sent, power_w, node_w, assignment.log_level, weights)


def _after_detours(
    search: Search, weights: Floats, power_w: Floats, node_w: Floats
) -> tuple[Floats, Floats]:
    """Another relay fades in another way, so a moving user's grant is then fitted again."""
    owner, sent, fading = search.assignment.owner, search.sent, search.format.fading
    relay_before = sent.relay.copy()
    detour(search.hops, weights, owner, sent, power_w, node_w)
    if fading is None:
        return power_w, node_w
    is_moved = np.bincount(owner[sent.relay != relay_before], minlength=len(fading.trust)) > 0
    if (is_stale := is_moved & (fading.trust < 1)).any():
        search.fit(weights, is_stale, afresh=False)
    return node_powers_w(search.hops, weights, owner, sent)


def _users_of(search: Search, nodes: Bools) -> Bools:
    """The users that these nodes send for."""
    users = len(search.assignment.held)
    is_affected: Bools = np.append(nodes[1 : 1 + users] | nodes[0], False)
    is_affected[search.assignment.owner[nodes[1 + users + search.sent.relay]]] = True
    return is_affected[:users]


def _silence(search: Search, users: Bools) -> None:
    """The last resort, for magnitudes so extreme that no weight brings a node within its cap."""
    search.sent.snr[:, users[search.assignment.owner]] = 0.0
    search.sent.bits[users.repeat(2)], search.sent.mcs[users.repeat(2)] = 0.0, NO_MCS


def _copied(solution: Solution) -> Solution:
    sent = Transmission._make(array.copy() for array in solution.sent)
    owner, log_level = solution.owner.copy(), solution.log_level.copy()
    return solution._replace(owner=owner, sent=sent, log_level=log_level)


def _cost_w(search: Search, solution: Solution) -> float:
    drawn_w = float(solution.node_w @ search.hops.own_weights)
    return _forgone_w(search, solution.sent.bits) + drawn_w


def _is_worth_more(search: Search, bits: Floats, solution: Solution) -> bool:
    return _forgone_w(search, bits) < _forgone_w(search, solution.sent.bits)


def _forgone_w(search: Search, bits: Floats) -> float:
    return forgone_in_all(search.curves, bits / search.format.bits_per_nat)
