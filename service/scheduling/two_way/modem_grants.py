"""Each user's grants with a modem: the blocks and MCS of each direction, and the SNRs for them."""

import math

import numpy as np

from service.numerics.arrays import Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import narrow_markup
from service.scheduling.two_way.curves import meeting_level, nats_at
from service.scheduling.two_way.format_choice import choose_format
from service.scheduling.two_way.thresholds import Thresholds, column_share
from service.scheduling.two_way.transmission import NO_MCS, Fitting, Transmission, fit_path

ROUNDS = 2  # Of SNRs for the drives, then drives for the SNRs.
LEAST_SNR_SHARE = 4e-4  # Of the effective SNR. At the lowest MCSs, a dear block may be punctured.
SNR_ALLOWANCE = 1e-9  # So that no rounding error lifts an error rate above its target.


@kernel
def fit_grants(fitting: Fitting, thresholds: Thresholds, keeps_formats: bool) -> None:
    """Start from the unit costs that `clear` leaves, or from the grants that keep their formats."""
    hops, _, _, weights, assignment, sent, is_stale, _ = fitting
    for user in np.flatnonzero(is_stale):
        if keeps_formats:
            for n in assignment.members[user, : assignment.held[user]]:
                fit_path(hops, weights, sent, n, int(user), False)
        else:
            _choose_formats(fitting, thresholds, int(user))
        _fit_snrs(fitting, thresholds, int(user))


@kernel
def _choose_formats(fitting: Fitting, thresholds: Thresholds, user: int) -> None:
    hops, curves, _, weights, assignment, sent, _, may_change_relay = fitting
    members, log_level = assignment.members[user, : assignment.held[user]], assignment.log_level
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
        choose_format(fitting, thresholds, link, asked[direction])
        for n in members[: len(members) * (sent.mcs[link] != NO_MCS)]:
            fit_path(hops, weights, sent, n, user, may_change_relay)


@kernel
def _fit_snrs(fitting: Fitting, thresholds: Thresholds, user: int) -> None:
    hops, _, _, weights, assignment, sent, _, may_change_relay = fitting
    members = assignment.members[user, : assignment.held[user]]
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
    beta = thresholds.eesm_beta[mcs]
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
