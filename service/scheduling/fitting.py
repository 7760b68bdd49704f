"""From an assignment to each user's bits and SNRs."""

import math

import numpy as np

from service.model.link import best_drive, snr_costs
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.assignment import Assignment, transfer
from service.scheduling.costs import Costs, link_of, tabulate_gains
from service.scheduling.modem_grants import fit_grants
from service.scheduling.shannon_rates import fit_rates
from service.scheduling.transmission import Setting, Transmission
from service.solver.certified.enumeration import cheapest_partition
from service.solver.instance import OFF


@kernel
def fit_users(
    setting: Setting,
    costs: Costs,
    assignment: Assignment,
    sent: Transmission,
    is_stale: Bools,
    afresh: bool,
) -> None:
    """Fit the stale users' bits and SNRs. Unless `afresh`, they keep their relays."""
    for n in range(len(sent.relay)):
        if assignment.owner[n] == OFF:
            sent.snr[0, n] = sent.snr[1, n] = 0.0
    for user in range(len(is_stale)):
        if is_stale[user]:
            members = assignment.members[user, : assignment.held[user]]
            _fit_user(setting, costs, user, members, assignment.log_level, sent, afresh)


@kernel
def pass_on_idle(
    setting: Setting, costs: Costs, assignment: Assignment, sent: Transmission
) -> Bools:
    """A modem's steps can leave a block out of its holder's grants. Offer it to the user that it
    gains the most, among those that use all of theirs. Returns the users to fit again."""
    users, subcarriers = costs.opening.shape
    has_idle, has_gained = np.zeros(users, np.bool_), np.zeros(users, np.bool_)
    is_idle, taker = np.zeros(subcarriers, np.bool_), np.full(subcarriers, OFF, np.int32)
    for n, owner in enumerate(assignment.owner):
        if owner != OFF and sent.snr[0, n] + sent.snr[1, n] == 0:
            is_idle[n] = has_idle[owner] = True
    gain_w, most_w = np.empty(subcarriers), np.zeros(subcarriers)
    for user in range(users):
        if not has_idle[user] and assignment.held[user]:
            tabulate_gains(costs, user, assignment.log_level, setting.demand.max_nats, gain_w)
            for n in range(subcarriers):
                if is_idle[n] and gain_w[n] > most_w[n]:
                    taker[n], most_w[n] = user, gain_w[n]
    for n in range(subcarriers):
        if taker[n] != OFF:
            transfer(assignment, n, taker[n])
            has_gained[taker[n]] = True
    return has_gained


@kernel
def _fit_user(
    setting: Setting,
    costs: Costs,
    user: int,
    members: Ints,
    log_level: Floats,
    sent: Transmission,
    afresh: bool,
) -> float:
    share = costs.downlink_share[user]
    for n in members:
        if afresh:
            sent.relay[n] = costs.relay[user, n]
        link = link_of(setting.links, setting.weights, n, user, sent.relay[n])
        drive = best_drive(link, 1e3 * share, 1e3 * (1 - share))
        sent.unit_cost[0, n], sent.unit_cost[1, n] = snr_costs(link, drive, 1 / drive)
        sent.snr[0, n] = sent.snr[1, n] = 0.0
    if len(setting.rates.formats.eesm_beta) == 0:
        return fit_rates(setting, user, members, log_level, sent, afresh)
    return fit_grants(setting, user, members, log_level, sent, afresh)


@kernel
def assign_exhaustively(
    setting: Setting, costs: Costs, assignment: Assignment, sent: Transmission
) -> None:
    """On a handful of subcarriers: fit each user to every subset, and take the best partition."""
    users, subcarriers = costs.opening.shape
    alone_w, members = np.full((users, 2**subcarriers), math.inf), np.empty(subcarriers, np.int32)
    for user in range(users):
        for subset in range(2**subcarriers):
            count, is_usable = 0, True
            for n in range(subcarriers):
                if subset >> n & 1:
                    members[count], count = n, count + 1
                    is_usable &= costs.opening[user, n] < math.inf
            if is_usable:
                alone_w[user, subset] = _fit_user(
                    setting, costs, user, members[:count], assignment.log_level, sent, True
                )
    owner = cheapest_partition(alone_w, subcarriers)
    for n in range(subcarriers):
        transfer(assignment, n, owner[n])
