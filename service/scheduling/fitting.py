"""From an assignment to exact powers within every cap."""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Bools, Floats, Ints
from service.compiled import as_index, inline_kernel, kernel
from service.model.link import best_drive, least_power, snr_costs
from service.model.modem import Formats
from service.scheduling.assignment import Assignment, transfer
from service.scheduling.costs import Costs, Links, is_alive, link_of, relay_node
from service.scheduling.demand import Demand
from service.scheduling.modem_grants import fit_grants
from service.scheduling.shannon_rates import fit_rates
from service.scheduling.transmission import Transmission, sent_powers
from service.solver.certified.enumeration import cheapest_partition
from service.solver.instance import OFF

DEAREST_DETOUR = 1.5  # Of a link's weighted power. Beyond it, a higher weight is the better cure.


class Rates(NamedTuple):
    """How SNRs become bits. Without a modem, `formats` is empty."""

    bits_per_nat: float
    formats: Formats
    margin: Floats  # (flows,)


@kernel
def fit_users(
    links: Links,
    costs: Costs,
    demand: Demand,
    rates: Rates,
    weights: Floats,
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
            _fit_user(
                links,
                costs,
                demand,
                rates,
                weights,
                user,
                members,
                assignment.log_level,
                sent,
                afresh,
            )


@kernel
def _fit_user(
    links: Links,
    costs: Costs,
    demand: Demand,
    rates: Rates,
    weights: Floats,
    user: int,
    members: Ints,
    log_level: Floats,
    sent: Transmission,
    afresh: bool,
) -> float:
    for n in members:
        if afresh:
            sent.relay[n] = costs.relay[user, n]
        link, share = link_of(links, weights, n, user, sent.relay[n]), costs.downlink_share[user]
        drive = best_drive(link, 1e3 * share, 1e3 * (1 - share))
        sent.unit_cost[0, n], sent.unit_cost[1, n] = snr_costs(link, drive, 1 / drive)
        sent.snr[0, n] = sent.snr[1, n] = 0.0
    formats, bits_per_nat = rates.formats, rates.bits_per_nat
    if len(formats.eesm_beta) == 0:
        return fit_rates(
            links, demand, bits_per_nat, weights, user, members, log_level, sent, afresh
        )
    return fit_grants(
        links,
        demand,
        formats,
        rates.margin,
        bits_per_nat,
        weights,
        user,
        members,
        log_level,
        sent,
        afresh,
    )


@kernel
def assign_exhaustively(
    links: Links,
    costs: Costs,
    demand: Demand,
    rates: Rates,
    weights: Floats,
    assignment: Assignment,
    sent: Transmission,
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
                    links,
                    costs,
                    demand,
                    rates,
                    weights,
                    user,
                    members[:count],
                    assignment.log_level,
                    sent,
                    True,
                )
    owner = cheapest_partition(alone_w, subcarriers)
    for n in range(subcarriers):
        transfer(assignment, n, owner[n])


@kernel
def node_use(
    links: Links, weights: Floats, owner: Ints, sent: Transmission
) -> tuple[Floats, Floats]:
    """The powers on each subcarrier (subcarriers, 3) and each node's sum, after relays above their
    caps have passed subcarriers to others with power to spare."""
    power_w, node_w = np.zeros((len(owner), 3)), np.zeros(len(weights))
    for n in range(len(owner)):
        if sent.snr[0, n] + sent.snr[1, n] > 0:
            _send(links, weights, sent, n, owner[n], sent.relay[n], power_w, node_w)
    regret, is_any_over = np.full(len(owner), math.inf), False
    for n in range(len(owner)):
        if power_w[n, 2] > 0 and _is_over(links, node_w, sent.relay[n]):
            regret[n], is_any_over = (
                _best_detour(links, weights, sent, n, owner[n], node_w)[1],
                True,
            )
    if is_any_over:
        for n in np.argsort(regret):
            if regret[n] < math.inf and _is_over(links, node_w, sent.relay[n]):
                relay, _ = _best_detour(links, weights, sent, n, owner[n], node_w)
                _send(links, weights, sent, n, owner[n], relay, power_w, node_w)
    return power_w, node_w


@inline_kernel
def _is_over(links: Links, node_w: Floats, relay: int) -> bool:
    node = relay_node(links, relay)
    return bool(node_w[node] > links.max_power_w[node])


@inline_kernel
def _send(
    links: Links,
    weights: Floats,
    sent: Transmission,
    n: int,
    user: int,
    relay: int,
    power_w: Floats,
    node_w: Floats,
) -> None:
    node_w[relay_node(links, sent.relay[n])] -= power_w[n, 2]
    bs_w, user_w, relay_w = sent_powers(links, weights, sent, n, user, relay)
    node_w[0] += bs_w - power_w[n, 0]
    node_w[1 + user] += user_w - power_w[n, 1]
    node_w[relay_node(links, relay)] += relay_w
    sent.relay[n], power_w[n, 0], power_w[n, 1], power_w[n, 2] = relay, bs_w, user_w, relay_w


@inline_kernel
def _best_detour(
    links: Links, weights: Floats, sent: Transmission, n: int, user: int, node_w: Floats
) -> tuple[int, float]:
    """The cheapest relay that has room for the subcarrier, and its power over the present one's."""
    snr, best, least = (sent.snr[0, n], sent.snr[1, n]), as_index(sent.relay[n]), math.inf
    present_w = least_power(link_of(links, weights, n, user, best), *snr)[0]
    for relay in range(len(links.bs_root)):
        node = relay_node(links, relay)
        room_w = links.max_power_w[node] - node_w[node]
        if room_w > 0 and is_alive(links, n, user, relay):
            ratio = least_power(link_of(links, weights, n, user, relay), *snr)[0] / present_w
            is_cheaper = ratio < min(least, DEAREST_DETOUR)
            if is_cheaper and sent_powers(links, weights, sent, n, user, relay)[2] < room_w:
                best, least = relay, ratio
    return best, least
