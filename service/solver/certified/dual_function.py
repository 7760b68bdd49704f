"""The dual function, smoothed: each subcarrier is shared among its candidates by a soft minimum.

A vector of multipliers holds each service's downlink and uplink multiplier, then each node's
weight. What a weight exceeds the node's own (1 / efficiency) by is the multiplier of its cap.
"""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import inline_kernel, kernel
from service.model.link import Link, high_rate_costs, node_powers
from service.solver.certified.response import (
    RateTerm,
    Response,
    add_outer,
    add_sensitivity,
    free_multiplier,
    respond,
)
from service.solver.instance import OFF, Instance, link_at, senders
from service.solver.relays import END

# Columns of Candidates.table.
VALUE, SHARE, DRIVE, SNR_DOWN, SNR_UP, NATS_DOWN, NATS_UP = range(7)
NEGLIGIBLE_EXPONENT = 14.0


class Caps(NamedTuple):
    """The nodes' own weights and their caps. With `enforced` false the caps are ignored."""

    weights: Floats
    max_power_w: Floats
    enforced: bool


class Candidates(NamedTuple):
    """Each subcarrier's candidates (a service through a relay), and their latest best responses.

    One more candidate stands last, so that the index OFF finds it: it carries and costs nothing.
    """

    first: Ints  # (subcarriers + 1,): where each subcarrier's candidates start
    service: Ints
    relay: Ints
    table: Floats  # (candidates, columns)
    best: Ints  # (subcarriers,): the candidate of least value


class DualValue(NamedTuple):
    """The dual function at one point. Derivatives are by the logarithms of the multipliers."""

    smoothed_w: float
    value_w: float  # Without smoothing: close to what `bound` will prove.
    smoothing_loss_w: float  # What sharing loses against each subcarrier's best candidate.
    gradient: Floats
    curvature: Floats
    gradient_drift: Floats  # The gradient's derivative by the logarithm of the smoothing.


@kernel
def list_candidates(instance: Instance, shortlist: Ints) -> Candidates:
    subcarriers = len(shortlist)
    first = np.zeros(subcarriers + 1, np.int32)
    for n in range(subcarriers):
        first[n + 1] = first[n]
        for user in instance.user:
            for place in range(shortlist.shape[2]):
                if shortlist[n, user, place] == END:
                    break
                first[n + 1] += 1
    candidates = first[subcarriers]
    services, relays = np.empty(candidates + 1, np.int32), np.empty(candidates + 1, np.int32)
    table = np.empty((candidates + 1, 7))
    services[OFF], relays[OFF] = OFF, OFF
    table[OFF] = 0.0
    for n in range(subcarriers):
        row, place = first[n], 0
        while row < first[n + 1]:
            for service in range(len(instance.user)):
                relay = shortlist[n, instance.user[service], place]
                if relay != END:
                    services[row], relays[row] = service, relay
                    row += 1
            place += 1
    return Candidates(first, services, relays, table, np.empty(subcarriers, np.int32))


@inline_kernel
def gene_of(candidates: Candidates, row: int, relays: int) -> int:
    return OFF if row == OFF else candidates.service[row] * relays + candidates.relay[row]


@kernel
def rate_terms(instance: Instance, multipliers: Floats) -> Floats:
    """The fields of each service's two terms: shape (services, directions, 3).

    No subcarrier need carry more than its service's whole demand. Saying so tightens the bound:
    even the smallest service then has to pay for one whole subcarrier.
    """
    terms = np.empty((len(instance.user), 2, 3))
    for service in range(len(terms)):
        for direction in range(2):
            max_nats = min(instance.demand_nats[service, direction], instance.max_nats)
            terms[service, direction, 0] = multipliers[2 * service + direction]
            terms[service, direction, 1] = max_nats
            terms[service, direction, 2] = instance.snr_gap * math.expm1(max_nats)
    return terms


@inline_kernel
def term_of(terms: Floats, service: int, direction: int) -> RateTerm:
    return RateTerm(
        terms[service, direction, 0], terms[service, direction, 1], terms[service, direction, 2]
    )


@inline_kernel
def multiplier_indices(
    instance: Instance, service: int, relay: int
) -> tuple[int, int, int, int, int]:
    """Where a candidate's two multipliers and three weights stand in the vector."""
    offset = 2 * len(instance.user)
    bs_node, user_node, relay_node = senders(instance, instance.user[service], relay)
    return 2 * service, 2 * service + 1, offset + bs_node, offset + user_node, offset + relay_node


@kernel
def evaluate_dual(
    instance: Instance, caps: Caps, candidates: Candidates, sample: Ints, at: Floats, width_w: float
) -> DualValue:
    """The dual `at` these multipliers, smoothed by `width_w`, on `sample` and scaled up to all
    subcarriers. Refreshes the sample's rows of the table."""
    flows, table = 2 * len(instance.user), candidates.table
    size = len(at) if caps.enforced else flows
    weights, terms = at[flows:], rate_terms(instance, at)
    scale, sharpness = len(candidates.best) / len(sample), 1 / width_w
    gradient, drift, mean = np.zeros(size), np.zeros(size), np.zeros(size)
    curvature = np.zeros((size, size))
    smoothed_w = best_w = shared_w = 0.0
    for n in sample:
        start, stop = candidates.first[n], candidates.first[n + 1]
        least_w = _respond_all(instance, weights, terms, candidates, n, width_w)
        total, mean_exponent = _soft_minimum(table, start, stop, least_w, sharpness)
        smoothed_w += scale * (least_w - width_w * math.log(total))
        best_w += scale * min(table[candidates.best[n], VALUE], 0.0)
        for row in range(start, stop):
            chance, drive = table[row, SHARE] / total, table[row, DRIVE]
            if chance == 0 or drive == 0:
                table[row, SHARE] = 0.0
                continue
            softened_w, openness, bend = _soften(table[row, VALUE], drive, width_w)
            table[row, SHARE] = share = chance * openness
            shared_w += scale * share * table[row, VALUE]
            service, relay = candidates.service[row], candidates.relay[row]
            link = link_at(instance, weights, n, instance.user[service], relay)
            down, up = term_of(terms, service, 0), term_of(terms, service, 1)
            snr = table[row, SNR_DOWN], table[row, SNR_UP]
            sent_w = node_powers(link, drive, *snr) if caps.enforced else (0.0, 0.0, 0.0)
            down_w = down.multiplier * table[row, NATS_DOWN]
            up_w = up.multiplier * table[row, NATS_UP]
            slopes = -down_w, -up_w, sent_w[0], sent_w[1], sent_w[2]
            places = multiplier_indices(instance, service, relay)
            surprise = (softened_w - least_w) * sharpness - mean_exponent
            for i in range(5):
                if i < 2 or caps.enforced:
                    mean[places[i]] += share * slopes[i]
                    drift[places[i]] += scale * share * slopes[i] * surprise
            spread = scale * (share * openness * sharpness + chance * bend)
            add_outer(curvature, places, slopes, spread, caps.enforced)
            free = free_multiplier(down, snr[0]), free_multiplier(up, snr[1])
            gap, count = instance.snr_gap, scale * share
            add_sensitivity(curvature, places, link, drive, snr, free, gap, count, caps.enforced)
        _absorb_mean(mean, scale, sharpness, gradient, curvature)

    rest_w, loss_w = constraint_terms(instance, caps, at, gradient), shared_w - best_w
    return DualValue(smoothed_w + rest_w, best_w + rest_w, loss_w, gradient, curvature, drift)


@inline_kernel
def _soft_minimum(
    table: Floats, start: int, stop: int, least_w: float, sharpness: float
) -> tuple[float, float]:
    """Turn the values in SHARE into exponential weights; return their sum and mean exponent."""
    total = excess = 0.0
    for row in range(start, stop):
        exponent = (table[row, SHARE] - least_w) * sharpness
        table[row, SHARE] = math.exp(-exponent) if exponent < NEGLIGIBLE_EXPONENT else 0.0
        total += table[row, SHARE]
        excess += table[row, SHARE] * exponent
    return total, excess / total


@inline_kernel
def _absorb_mean(
    mean: Floats, scale: float, sharpness: float, gradient: Floats, curvature: Floats
) -> None:
    """A soft minimum's gradient is the mean of the slopes, and its curvature their covariance."""
    for i in range(len(mean) - 1, -1, -1):
        if mean[i] != 0:
            factor = scale * sharpness * mean[i]
            for j in range(i + 1):
                curvature[i, j] -= factor * mean[j]
            gradient[i] += scale * mean[i]
            mean[i] = 0.0


@kernel
def constraint_terms(
    instance: Instance, caps: Caps, multipliers: Floats, gradient: Floats
) -> float:
    """The demands' worth less the caps'. Adds its derivative to `gradient`."""
    flows = 2 * len(instance.user)
    total_w = 0.0
    for j in range(flows):
        worth_w = multipliers[j] * instance.demand_nats[j // 2, j % 2]
        total_w += worth_w
        gradient[j] += worth_w
    if caps.enforced:
        for node in range(len(caps.weights)):
            j, cap_w = flows + node, caps.max_power_w[node]
            if cap_w < math.inf:
                total_w -= (multipliers[j] - caps.weights[node]) * cap_w
                gradient[j] -= multipliers[j] * cap_w
            else:
                gradient[j] = 0.0
    return total_w


@inline_kernel
def _respond_all(
    instance: Instance,
    weights: Floats,
    terms: Floats,
    candidates: Candidates,
    n: int,
    width_w: float,
) -> float:
    """Tabulate subcarrier n, with the softened values in SHARE for now; return their least."""
    link, high_rate = Link(0.0, 0.0, 0.0, 0.0), (0.0, 0.0)
    link_user = link_relay = -1
    least = best_value = math.inf
    for row in range(candidates.first[n], candidates.first[n + 1]):
        service, relay = candidates.service[row], candidates.relay[row]
        if instance.user[service] != link_user or relay != link_relay:
            link_user, link_relay = instance.user[service], relay
            link = link_at(instance, weights, n, link_user, relay)
            high_rate = high_rate_costs(link)
        down, up = term_of(terms, service, 0), term_of(terms, service, 1)
        response = respond(link, high_rate, down, up, instance.snr_gap)
        softened = _soften(response.value, response.drive, width_w)[0]
        _store(candidates.table, row, response, softened)
        least = min(least, softened)
        if not response.value >= best_value:
            best_value, candidates.best[n] = response.value, row
    return least


@inline_kernel
def _store(table: Floats, row: int, response: Response, share: float) -> None:
    table[row, VALUE], table[row, SHARE] = response.value, share
    table[row, DRIVE] = response.drive
    table[row, SNR_DOWN], table[row, SNR_UP] = response.snr_down, response.snr_up
    table[row, NATS_DOWN], table[row, NATS_UP] = response.nats_down, response.nats_up


@inline_kernel
def _soften(value: float, drive: float, width_w: float) -> tuple[float, float, float]:
    """min(0, value) with its corner rounded, its slope (how open the link is), and its bend.

    The corner stays narrow beside the drive, so that it is over before the link's local minimum
    disappears and its value jumps to zero.
    """
    width = min(width_w, 0.1 * drive)
    if value >= width:
        return 0.0, 0.0, 0.0
    if value <= -width:
        return value, 1.0, 0.0
    openness = (width - value) / (2 * width)
    return -width * openness**2, openness, 1 / (2 * width)
