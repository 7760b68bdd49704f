"""Each user's grants with a modem: the blocks and MCS of each direction, and the SNRs for them."""

import math

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling import tuning
from service.scheduling.two_way.assignment import Assignment, transfer
from service.scheduling.two_way.costs import OFF, Costs, narrow_markup, tabulate_gains
from service.scheduling.two_way.curves import Curves, meeting_level, nats_at
from service.scheduling.two_way.format_choice import choose_format
from service.scheduling.two_way.thresholds import Thresholds, column_share
from service.scheduling.two_way.transmission import NO_MCS, Setting, Transmission, fit_path

ROUNDS = 2  # Of SNRs for the drives, then drives for the SNRs.
LEAST_SNR_SHARE = 4e-4  # Of the effective SNR. At the lowest MCSs, a dear block may be punctured.
SNR_ALLOWANCE = 1e-9  # So that no rounding error lifts an error rate above its target.


@kernel
def fit_grants(
    setting: Setting,
    thresholds: Thresholds,
    assignment: Assignment,
    sent: Transmission,
    is_stale: Bools,
    afresh: bool,
) -> None:
    """Start from the unit costs in `sent`."""
    for user in range(len(is_stale)):
        if is_stale[user]:
            members = assignment.members[user, : assignment.held[user]]
            _fit_user(setting, thresholds, user, members, assignment.log_level, sent, afresh)


@kernel
def _fit_user(
    setting: Setting,
    thresholds: Thresholds,
    user: int,
    members: Ints,
    log_level: Floats,
    sent: Transmission,
    may_change_relay: bool,
) -> None:
    hops, curves, _, weights = setting
    asked, log_floors = np.zeros((2, 2)), np.empty(len(members))
    log_markup = narrow_markup(thresholds.log_narrow, user, len(members))
    for direction in range(2):
        link = 2 * user + direction
        for i, n in enumerate(members):
            unit_cost = sent.unit_cost[direction, n] / column_share(thresholds, sent, n) ** 2
            log_floors[i] = math.log(hops.snr_gap[link] * unit_cost) + log_markup
        log_level[link] = meeting_level(curves, link, log_floors, len(members), log_level[link])
        asked[direction, 0] = nats_at(curves, link, log_level[link])[0]
        asked[direction, 1] = nats_at(curves, link, log_level[link] + tuning.FIRM_RISE)[0]
    # The larger grant opens the blocks, and the smaller one rides along where that is cheaper.
    larger = int(asked[1, 0] > asked[0, 0])
    for direction in (larger, 1 - larger):
        link = 2 * user + direction
        choose_format(setting, thresholds, link, asked[direction], members, sent)
        for n in members[: len(members) * (sent.mcs[link] != NO_MCS)]:
            fit_path(hops, weights, sent, n, user, may_change_relay)
    for round_ in range(ROUNDS):
        for link in range(2 * user, 2 * user + 2):
            if sent.mcs[link] != NO_MCS:
                _spread_snr(thresholds, link, members, sent)
        for n in members:
            fit_path(hops, weights, sent, n, user, may_change_relay and round_ == 0)


@inline_kernel
def _spread_snr(thresholds: Thresholds, link: int, members: Ints, sent: Transmission) -> None:
    """The cheapest SNRs with the MCS's effective SNR: each exp(-snr / β) in step with the cost of
    one of its column's blocks."""
    snr, cost, mcs = sent.snr[link % 2], sent.unit_cost[link % 2], sent.mcs[link]
    columns, short, width = 0, 0, 0.0
    for n in members:
        if snr[n] > 0:
            share = column_share(thresholds, sent, n)
            columns, short, width = columns + 1, short + (share < 1), width + share
    target = thresholds.margin[link] * thresholds.snr[short, mcs, columns] * (1 + SNR_ALLOWANCE)
    log_markup = thresholds.extra_score[link] * thresholds.deviation[short, mcs, columns]
    target *= math.exp(log_markup + narrow_markup(thresholds.log_narrow, link // 2, columns))
    beta = 1 / (1 / thresholds.eesm_beta[mcs] + thresholds.evenness[link // 2] / target)
    # Each term exp((target - snr) / β) is at most this, and their mean is 1.
    most = math.exp(min((1 - LEAST_SNR_SHARE) * target / beta, 50.0))
    scale, at_most = 0.0, -1.0
    for _ in range(columns):
        before, at_most, others_cost = at_most, 0.0, 0.0
        for n in members:
            if snr[n] > 0:
                share = column_share(thresholds, sent, n)
                is_at_most = scale * cost[n] >= most * share
                at_most += share * is_at_most
                others_cost += 0.0 if is_at_most else cost[n]
        if at_most == before:
            break
        scale = (width - at_most * most) / others_cost
    for n in members:
        if snr[n] > 0:
            term = scale * cost[n] / column_share(thresholds, sent, n)
            snr[n] = target - beta * math.log(min(term, most))


@kernel
def pass_on_idle(curves: Curves, costs: Costs, assignment: Assignment, sent: Transmission) -> Bools:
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
            tabulate_gains(costs, user, assignment.log_level, curves.max_nats, gain_w)
            for n in range(subcarriers):
                if is_idle[n] and gain_w[n] > most_w[n]:
                    taker[n], most_w[n] = user, gain_w[n]
    for n in range(subcarriers):
        if taker[n] != OFF:
            transfer(assignment, n, taker[n])
            has_gained[taker[n]] = True
    return has_gained
