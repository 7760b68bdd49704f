"""The dual function, smoothed: each subcarrier is shared among its candidates by a soft minimum.

A vector of multipliers holds each service's downlink and uplink multiplier, then each node's
weight. What a weight exceeds the node's own (1 / efficiency) by is the multiplier of its cap.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.link import node_powers
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.solver.certified.candidates import (
    DRIVE,
    NATS_DOWN,
    NATS_UP,
    SHARE,
    SNR_DOWN,
    SNR_UP,
    VALUE,
    Candidates,
    rows_of,
    tabulate,
)
from service.solver.certified.sensitivity import add_outer, add_sensitivity
from service.solver.instance import Instance, link_at, senders

NEGLIGIBLE_EXPONENT = 14.0


class Caps(NamedTuple):
    """The nodes' own weights and their caps. With `enforced` false the caps are ignored."""

    weights: Floats
    max_power_w: Floats
    enforced: bool


class DualValue(NamedTuple):
    """The dual function at one point. Derivatives are by the logarithms of the multipliers."""

    smoothed_w: float
    value_w: float  # Without smoothing: close to what `bound` will prove.
    smoothing_loss_w: float  # What sharing loses against each subcarrier's best candidate.
    gradient: Floats
    curvature: Floats
    gradient_drift: Floats  # The gradient's derivative by the logarithm of the smoothing.


@kernel
def rate_terms(instance: Instance, multipliers: Floats) -> Floats:
    """Each flow's multiplier, most nats and most SNR: shape (services, directions, 3).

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
    tabulate(instance, weights, terms, candidates, sample)
    smoothed_w = best_w = shared_w = 0.0
    for n in sample:
        least_w, total, mean_exponent = _soft_minimum(candidates, n, width_w)
        smoothed_w += scale * (least_w - width_w * math.log(total))
        best_w += scale * min(table[candidates.best[n], VALUE], 0.0)
        for row in rows_of(candidates, n):
            chance, drive = table[row, SHARE] * (1 / total), table[row, DRIVE]
            if chance == 0 or drive == 0:
                table[row, SHARE] = 0.0
                continue
            softened_w, openness, bend = _soften(table[row, VALUE], drive, width_w)
            table[row, SHARE] = share = chance * openness
            shared_w += scale * share * table[row, VALUE]
            surprise = (softened_w - least_w) * sharpness - mean_exponent
            spread = share * openness * sharpness + chance * bend
            service, relay = np.uint64(candidates.service[row]), candidates.relay[row]
            down, up = terms[service, 0, 0], terms[service, 1, 0]
            snr = table[row, SNR_DOWN], table[row, SNR_UP]
            free = (
                down * (0 < snr[0] < terms[service, 0, 2]),
                up * (0 < snr[1] < terms[service, 1, 2]),
            )
            worth_w = down * table[row, NATS_DOWN], up * table[row, NATS_UP]
            if caps.enforced:
                link = link_at(instance, weights, n, instance.user[service], relay)
                places = multiplier_indices(instance, candidates.service[row], relay)
                slopes = (-worth_w[0], -worth_w[1], *node_powers(link, drive, *snr))
                for i in range(5):
                    mean[places[i]] += share * slopes[i]
                    drift[places[i]] += scale * share * slopes[i] * surprise
                add_outer(curvature, places, slopes, scale * spread)
                add_sensitivity(
                    curvature, places, link, drive, snr, free, instance.snr_gap, scale * share
                )
                continue
            # Without the nodes, the drive's own response adds too little curvature to pay.
            flow = service + service, service + service + np.uint64(1)
            for i in range(2):
                mean[flow[i]] -= share * worth_w[i]
                drift[flow[i]] -= scale * share * worth_w[i] * surprise
                curvature[flow[i], flow[i]] += scale * (spread * worth_w[i] ** 2 + share * free[i])
            curvature[flow[1], flow[0]] += scale * spread * worth_w[0] * worth_w[1]
        _absorb_mean(mean, scale, sharpness, gradient, curvature)

    rest_w, loss_w = constraint_terms(instance, caps, at, gradient), shared_w - best_w
    return DualValue(smoothed_w + rest_w, best_w + rest_w, loss_w, gradient, curvature, drift)


@inline_kernel
def _soft_minimum(candidates: Candidates, n: int, width_w: float) -> tuple[float, float, float]:
    """Mark the subcarrier's best candidate, and put each one's exponential weight in SHARE.

    Returns the least softened value, the weights' sum and their mean exponent.
    """
    table, least_w, best_w = candidates.table, math.inf, math.inf
    for row in rows_of(candidates, n):
        table[row, SHARE] = _soften(table[row, VALUE], table[row, DRIVE], width_w)[0]
        least_w = min(least_w, table[row, SHARE])
        if not table[row, VALUE] >= best_w:
            best_w, candidates.best[n] = table[row, VALUE], row
    total = excess = 0.0
    for row in rows_of(candidates, n):
        exponent = (table[row, SHARE] - least_w) * (1 / width_w)
        table[row, SHARE] = math.exp(-exponent) if exponent < NEGLIGIBLE_EXPONENT else 0.0
        total += table[row, SHARE]
        excess += table[row, SHARE] * exponent
    return least_w, total, excess / total


@inline_kernel
def _absorb_mean(
    mean: Floats, scale: float, sharpness: float, gradient: Floats, curvature: Floats
) -> None:
    """A soft minimum's gradient is the mean of the slopes, and its curvature their covariance."""
    for i in range(len(mean) - 1, -1, -1):
        if mean[i] != 0:
            factor = scale * sharpness * mean[i]
            for j in range(np.uint64(i + 1)):  # Unsigned, so that the loop is vectorised.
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
