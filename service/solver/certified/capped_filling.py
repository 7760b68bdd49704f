"""The least power of one assignment, within the caps: water filling at raised node weights."""

import math

import numpy as np

from service.model.link import best_drive, node_powers
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.certified.dual_function import Caps, multiplier_indices, rate_terms
from service.solver.certified.filling import Filling, fill_all
from service.solver.certified.sensitivity import add_sensitivity
from service.solver.instance import Instance, link_at
from service.solver.newton import newton_step

# An assignment that breaks a cap costs this times (1 + its relative excess): more than any other.
BROKEN_CAP_COST = 1e250
# Newton's method comes at a cap from either side, so it aims a little below.
CAP_MARGIN = 2e-5
FILL_TOLERANCE = 1e-6
CAPPED_FILL_TOLERANCE = 1e-10
MAX_STEPS = 30
MAX_MARKUP = 1e5


@kernel
def assignment_cost(
    instance: Instance,
    caps: Caps,
    shortlist: Ints,
    genes: Ints,
    filling: Filling,
    weights: Floats,
) -> float:
    """The power of `genes`, with its rates left in `filling` and its node weights in `weights`.

    `weights` comes in as the first guess. Under caps the relays stay as the genes have them.
    """
    if not caps.enforced:
        return fill_all(instance, weights, shortlist, genes, filling, FILL_TOLERANCE)

    fixed_relays = np.empty((0, 0, 0), np.int32)
    flows, nodes = 2 * len(instance.user), len(weights)
    multipliers, lowest = np.zeros(flows + nodes), np.zeros(flows + nodes)
    highest, radius = np.full(len(multipliers), np.inf), 3.0
    for node in range(nodes):
        j = flows + node
        multipliers[j], lowest[j] = weights[node], caps.weights[node]
        highest[j] = MAX_MARKUP * weights[node] if caps.max_power_w[node] < math.inf else lowest[j]

    cost_w, bound_w, previous_w = math.inf, 0.0, -math.inf
    is_filled = False
    for _ in range(MAX_STEPS):
        trial = multipliers[flows:]
        dual_w = fill_all(instance, trial, fixed_relays, genes, filling, CAPPED_FILL_TOLERANCE)
        gradient, curvature = _node_use(instance, multipliers, filling)
        power_w = excess = 0.0
        for node in range(nodes):
            sent_w, cap_w = gradient[flows + node] / trial[node], caps.max_power_w[node]
            power_w += caps.weights[node] * sent_w
            if cap_w < math.inf:
                excess += max(sent_w / cap_w - 1, 0.0)
                dual_w -= (trial[node] - caps.weights[node]) * cap_w * (1 - CAP_MARGIN)
                gradient[flows + node] -= trial[node] * cap_w * (1 - CAP_MARGIN)
        trial_w = power_w if excess == 0 else BROKEN_CAP_COST * (1 + min(excess, 1e30))
        is_filled = trial_w < cost_w
        if is_filled:
            cost_w = trial_w
            for node in range(nodes):
                weights[node] = trial[node]
        bound_w = max(bound_w, dual_w)
        if cost_w <= bound_w * (1 + CAP_MARGIN):
            break
        if dual_w < previous_w:
            radius /= 4
        previous_w = dual_w
        multipliers, gain_w = newton_step(multipliers, lowest, highest, gradient, curvature, radius)
        if gain_w == 0:
            break
    if not is_filled and cost_w < BROKEN_CAP_COST:
        fill_all(instance, weights, fixed_relays, genes, filling, CAPPED_FILL_TOLERANCE)
    return cost_w


@kernel
def _node_use(instance: Instance, multipliers: Floats, filling: Filling) -> tuple[Floats, Floats]:
    """Each node's weighted power, placed as in a multiplier vector, and the fill's sensitivity.

    The rate multipliers in `multipliers` are set to the fill's.
    """
    flows, rates = 2 * len(instance.user), filling.rates
    for j in range(flows):
        multipliers[j] = filling.multiplier[j // 2, j % 2]
    weights = multipliers[flows:]
    use_w, curvature = np.zeros(len(multipliers)), np.zeros((len(multipliers), len(multipliers)))
    full_snr = rate_terms(instance, multipliers)[:, :, 2]
    for n in range(len(rates.snr)):
        snr = rates.snr[n, 0], rates.snr[n, 1]
        if snr[0] + snr[1] == 0:
            continue
        service, relay = rates.service[n], rates.relay[n]
        link = link_at(instance, weights, n, instance.user[service], relay)
        drive = best_drive(link, *snr)
        at = multiplier_indices(instance, service, relay)
        sent_w = node_powers(link, drive, *snr)
        for role in range(3):
            use_w[at[2 + role]] += sent_w[role]
        free = (
            multipliers[at[0]] if 0 < snr[0] < (1 - 1e-9) * full_snr[service, 0] else 0.0,
            multipliers[at[1]] if 0 < snr[1] < (1 - 1e-9) * full_snr[service, 1] else 0.0,
        )
        add_sensitivity(curvature, at, link, drive, snr, free, instance.snr_gap, 1.0)
    filling.work[0] += 2 * len(rates.snr) + 10 + len(multipliers) ** 3 / 500
    return use_w, curvature
