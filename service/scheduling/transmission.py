"""What is sent on each subcarrier, and the exact powers that its SNRs take."""

from typing import NamedTuple

import numpy as np

from service.model.link import best_drive, least_power, node_powers, snr_costs
from service.model.modem import Formats
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel
from service.scheduling.costs import Links, is_alive, link_of, relay_node
from service.scheduling.demand import Demand

NO_MCS = -1


class Rates(NamedTuple):
    """How SNRs become bits. Without a modem, `formats` is empty."""

    bits_per_nat: float
    formats: Formats
    margin: Floats  # (flows,)


class Setting(NamedTuple):
    """What a user's bits and SNRs are fitted to."""

    links: Links
    demand: Demand
    rates: Rates
    weights: Floats  # (nodes,)


class Transmission(NamedTuple):
    relay: Ints  # (subcarriers,)
    snr: Floats  # (directions, subcarriers); zero where no grant uses the subcarrier
    unit_cost: Floats  # (directions, subcarriers): the weighted watts for each unit of SNR
    bits: Floats  # (flows,): what each grant carries in the frame
    mcs: Ints  # (flows,)


def new_transmission(links: Links) -> Transmission:
    flows, subcarriers = len(links.snr_gap), links.bs_root.shape[1]
    snr, unit_cost = np.zeros((2, 2, subcarriers))
    mcs = np.full(flows, NO_MCS, np.int32)
    return Transmission(np.zeros(subcarriers, np.int32), snr, unit_cost, np.zeros(flows), mcs)


@inline_kernel
def fit_link(
    links: Links, weights: Floats, sent: Transmission, n: int, user: int, may_change_relay: bool
) -> float:
    """Suit the relay and its drive to the subcarrier's SNRs; return the weighted power."""
    snr_down, snr_up = sent.snr[0, n], sent.snr[1, n]
    if snr_down + snr_up == 0:
        return 0.0
    link = link_of(links, weights, n, user, sent.relay[n])
    power_w, drive = least_power(link, snr_down, snr_up)
    for relay in range(len(links.bs_root) if may_change_relay else 0):
        rival = link_of(links, weights, n, user, relay)
        hops_down, hops_up = snr_costs(rival, 0.0, 0.0)
        if hops_down * snr_down + hops_up * snr_up < power_w and is_alive(links, n, user, relay):
            rival_w, rival_drive = least_power(rival, snr_down, snr_up)
            if rival_w < power_w:
                link, power_w, drive, sent.relay[n] = rival, rival_w, rival_drive, relay
    sent.unit_cost[0, n], sent.unit_cost[1, n] = snr_costs(link, drive, 1 / drive)
    return power_w


@inline_kernel
def sent_powers(
    links: Links, weights: Floats, sent: Transmission, n: int, user: int, relay: int
) -> tuple[float, float, float]:
    """The unweighted watts of the base station, the user and this relay."""
    link, snr = link_of(links, weights, n, user, relay), (sent.snr[0, n], sent.snr[1, n])
    bs_w, user_w, relay_w = node_powers(link, best_drive(link, *snr), *snr)
    return (
        bs_w / weights[0],
        user_w / weights[1 + user],
        relay_w / weights[relay_node(links, relay)],
    )
