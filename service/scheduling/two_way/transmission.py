"""What is sent on each subcarrier, and the exact powers that its SNRs take."""

from typing import NamedTuple

import numpy as np

from service.model.link import best_drive, least_power, node_powers, snr_costs
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.two_way.assignment import Assignment
from service.scheduling.two_way.costs import OFF, Costs, Hops, is_alive, path_of, relay_node
from service.scheduling.two_way.curves import Curves

NO_MCS = -1


class Transmission(NamedTuple):
    relay: Ints  # (subcarriers,)
    snr: Floats  # (directions, subcarriers); zero where no grant uses the subcarrier
    unit_cost: Floats  # (directions, subcarriers): the weighted watts for each unit of SNR
    bits: Floats  # (links,): what each grant carries in the frame
    mcs: Ints  # (links,)


class Fitting(NamedTuple):
    """What the users' bits and SNRs are fitted to, and in `sent` the result."""

    hops: Hops
    curves: Curves
    bits_per_nat: float
    weights: Floats  # (nodes,)
    assignment: Assignment
    sent: Transmission
    is_stale: Bools  # (users,): those to fit
    afresh: bool  # Otherwise their subcarriers keep their relays.


def new_transmission(hops: Hops) -> Transmission:
    links, subcarriers = len(hops.snr_gap), hops.bs_root.shape[1]
    snr, unit_cost = np.zeros((2, 2, subcarriers))
    mcs = np.full(links, NO_MCS, np.int32)
    return Transmission(np.zeros(subcarriers, np.int32), snr, unit_cost, np.zeros(links), mcs)


@hot_kernel
def clear(fitting: Fitting, costs: Costs) -> None:
    """Silence the stale users' subcarriers, and cost them as at a high SNR."""
    hops, _, _, weights, assignment, sent, is_stale, afresh = fitting
    for n, user in enumerate(assignment.owner):
        if user == OFF or is_stale[user]:
            sent.snr[0, n] = sent.snr[1, n] = 0.0
        if user != OFF and is_stale[user]:
            sent.relay[n] = costs.relay[user, n] if afresh else sent.relay[n]
            path = path_of(hops, weights, n, user, sent.relay[n])
            share = costs.downlink_share[user]
            drive = best_drive(path, 1e3 * share, 1e3 * (1 - share))
            sent.unit_cost[0, n], sent.unit_cost[1, n] = snr_costs(path, drive, 1 / drive)


@inline_kernel
def fit_path(
    hops: Hops, weights: Floats, sent: Transmission, n: int, user: int, may_change_relay: bool
) -> float:
    """Suit the relay and its drive to the subcarrier's SNRs; return the weighted power."""
    snr_down, snr_up = sent.snr[0, n], sent.snr[1, n]
    if snr_down + snr_up == 0:
        return 0.0
    path = path_of(hops, weights, n, user, sent.relay[n])
    power_w, drive = least_power(path, snr_down, snr_up)
    for relay in range(len(hops.bs_root) if may_change_relay else 0):
        rival = path_of(hops, weights, n, user, relay)
        hops_down, hops_up = snr_costs(rival, 0.0, 0.0)
        if hops_down * snr_down + hops_up * snr_up < power_w and is_alive(hops, n, user, relay):
            rival_w, rival_drive = least_power(rival, snr_down, snr_up)
            if rival_w < power_w:
                path, power_w, drive, sent.relay[n] = rival, rival_w, rival_drive, relay
    sent.unit_cost[0, n], sent.unit_cost[1, n] = snr_costs(path, drive, 1 / drive)
    return power_w


@inline_kernel
def sent_powers(
    hops: Hops, weights: Floats, sent: Transmission, n: int, user: int, relay: int
) -> tuple[float, float, float]:
    """The unweighted watts of the base station, the user and this relay."""
    path, snr = path_of(hops, weights, n, user, relay), (sent.snr[0, n], sent.snr[1, n])
    bs_w, user_w, relay_w = node_powers(path, best_drive(path, *snr), *snr)
    return (
        bs_w / weights[0],
        user_w / weights[1 + user],
        relay_w / weights[relay_node(hops, relay)],
    )
