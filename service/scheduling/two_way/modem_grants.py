"""Each user's grants with a modem: the blocks and MCS of each direction, and the SNRs for them."""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import couplings, snr_costs
from service.model.modem import Formats
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling import tuning
from service.scheduling.two_way.assignment import Assignment, transfer
from service.scheduling.two_way.costs import OFF, Costs, path_of, tabulate_gains
from service.scheduling.two_way.curves import Curves, forgone_by, meeting_level, nats_at
from service.scheduling.two_way.transmission import NO_MCS, Setting, Transmission, fit_path

ROUNDS = 2  # Of SNRs for the drives, then drives for the SNRs.
LEAST_SNR_SHARE = 4e-4  # Of the effective SNR. At the lowest MCSs, a dear block may be punctured.
SNR_ALLOWANCE = 1e-9  # So that no rounding error lifts an error rate above its target.


class Thresholds(NamedTuple):
    formats: Formats
    margin: Floats  # (links,): the factor on the formats' SNRs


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
    for direction in range(2):
        link = 2 * user + direction
        for i, n in enumerate(members):
            log_floors[i] = math.log(hops.snr_gap[link] * sent.unit_cost[direction, n])
        log_level[link] = meeting_level(curves, link, log_floors, len(members), log_level[link])
        asked[direction, 0] = nats_at(curves, link, log_level[link])[0]
        asked[direction, 1] = nats_at(curves, link, log_level[link] + tuning.FIRM_RISE)[0]
    # The larger grant opens the blocks, and the smaller one rides along where that is cheaper.
    larger = int(asked[1, 0] > asked[0, 0])
    for direction in (larger, 1 - larger):
        link = 2 * user + direction
        _choose_format(setting, thresholds, link, asked[direction], members, sent)
        for n in members[: len(members) * (sent.mcs[link] != NO_MCS)]:
            fit_path(hops, weights, sent, n, user, may_change_relay)
    for round_ in range(ROUNDS):
        for link in range(2 * user, 2 * user + 2):
            if sent.mcs[link] != NO_MCS:
                _spread_snr(thresholds.formats, thresholds.margin[link], link, members, sent)
        for n in members:
            fit_path(hops, weights, sent, n, user, may_change_relay and round_ == 0)


@kernel
def _choose_format(
    setting: Setting,
    thresholds: Thresholds,
    link: int,
    nats: Floats,
    members: Ints,
    sent: Transmission,
) -> None:
    """The cheapest MCS and number of the best blocks, all at one SNR, counting the bits left."""
    (hops, curves, bits_per_nat, weights), (formats, margins) = setting, thresholds
    direction, count, margin = link % 2, len(members), margins[link]
    asked_nats, firm_nats = nats[0], nats[1] * (1 - 1e-12)
    sent.mcs[link], sent.bits[link] = NO_MCS, 0.0
    if curves.max_nats[link] == 0 or count == 0:
        return
    # A block's power is linear · snr + 2 · root · sqrt(snr · (snr + 1)).
    linear, root = np.empty(count), np.zeros(count)
    for i, n in enumerate(members):
        linear[i] = sent.unit_cost[direction, n]
        if sent.snr[1 - direction, n] == 0:
            path = path_of(hops, weights, n, link // 2, sent.relay[n])
            linear[i] = snr_costs(path, 0.0, 0.0)[direction]
            root[i] = math.sqrt(couplings(path)[direction])
    likely_snr = hops.snr_gap[link] * math.expm1(max(min(asked_nats / count, hops.max_nats), 0.2))
    order = np.argsort(linear + 2 * math.sqrt(1 + 1 / likely_snr) * root)

    least_w, best_columns = forgone_by(curves, link, 0.0), 0
    linear_sum = root_sum = 0.0
    highest = enough = len(formats.eesm_beta) - 1
    asked_bits = asked_nats * bits_per_nat / formats.cycles
    for columns in range(1, count + 1):
        linear_sum += linear[order[columns - 1]]
        root_sum += root[order[columns - 1]]
        while enough > 0 and formats.block_bits[enough - 1, columns] >= asked_bits:
            enough -= 1
        for mcs in range(max(enough - 2, 0), min(enough + 2, highest) + 1):
            snr = margin * formats.snr[mcs, columns]
            cost_w = linear_sum * snr + 2 * root_sum * math.sqrt(snr * (snr + 1))
            if cost_w < least_w:
                bits = formats.cycles * formats.block_bits[mcs, columns]
                counted_nats = bits / bits_per_nat
                if counted_nats < firm_nats:
                    counted_nats = min(counted_nats, (1 - tuning.LEAST_FIRM_MISS) * firm_nats)
                cost_w += forgone_by(curves, link, counted_nats)
                if cost_w < least_w:
                    least_w, best_columns = cost_w, columns
                    sent.mcs[link], sent.bits[link] = mcs, bits
    for place in order[:best_columns]:
        sent.snr[direction, members[place]] = margin * formats.snr[sent.mcs[link], best_columns]


@inline_kernel
def _spread_snr(
    formats: Formats, margin: float, link: int, members: Ints, sent: Transmission
) -> None:
    """The cheapest SNRs with the MCS's effective SNR: each exp(-snr / β) in step with its cost."""
    snr, cost, mcs = sent.snr[link % 2], sent.unit_cost[link % 2], sent.mcs[link]
    columns = 0
    for n in members:
        columns += snr[n] > 0
    target = margin * formats.snr[mcs, columns] * (1 + SNR_ALLOWANCE)
    beta = formats.eesm_beta[mcs]
    # Each term exp((target - snr) / β) is at most this, and their mean is 1.
    most = math.exp(min((1 - LEAST_SNR_SHARE) * target / beta, 50.0))
    scale, at_most = 0.0, -1
    for _ in range(columns):
        before, at_most, others_cost = at_most, 0, 0.0
        for n in members:
            if snr[n] > 0:
                at_most += scale * cost[n] >= most
                others_cost += 0.0 if scale * cost[n] >= most else cost[n]
        if at_most == before:
            break
        scale = (columns - at_most * most) / others_cost
    for n in members:
        if snr[n] > 0:
            snr[n] = target - beta * math.log(min(scale * cost[n], most))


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
