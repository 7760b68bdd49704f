"""From an assignment to each user's bits and SNRs."""

import math

import numpy as np

from service.arrays import Bools, Floats, Ints
from service.compiled import kernel
from service.model.link import best_drive, snr_costs
from service.scheduling.assignment import Assignment, transfer
from service.scheduling.costs import Costs, link_of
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
