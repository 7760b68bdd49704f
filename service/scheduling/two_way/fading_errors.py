"""The errors of moving users' grants, and the SNRs that hold them to the target."""

import math

import numpy as np

from service.model.ageing import scattered_diversity
from service.model.outage import Curve, error_score
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling import tuning
from service.scheduling.two_way.assignment import Assignment
from service.scheduling.two_way.costs import Hops
from service.scheduling.two_way.frame import Fading
from service.scheduling.two_way.transmission import Setting, Transmission, sent_powers

SCORE_TOLERANCE = 0.03  # About 5 % of an error rate of 0.1.


@kernel
def hold_targets(
    setting: Setting,
    fading: Fading,
    curves: Floats,
    target_score: Floats,
    assignment: Assignment,
    sent: Transmission,
    is_stale: Bools,
) -> None:
    """Scale each grant's SNRs by a secant method. `curves` are (links, the fields of a Curve)."""
    hops, weights = setting.hops, setting.weights
    for user in range(len(is_stale)):
        if not is_stale[user] or fading.trust[user] == 1:
            continue
        members = assignment.members[user, : assignment.held[user]]
        step, miss_before = np.zeros(2), np.zeros(2)
        for _ in range(tuning.MARGIN_ROUNDS):
            is_held = True
            for direction in range(2):
                link, snr = 2 * user + direction, sent.snr[direction]
                used = members[snr[members] > 0]
                if len(used) == 0:
                    continue
                miss = target_score[link] + SCORE_TOLERANCE
                miss -= grant_score(hops, weights, fading, curves[link], sent, link, used)
                if abs(miss) <= SCORE_TOLERANCE:
                    step[direction] = 0.0
                    continue
                slope = step[direction] / (miss_before[direction] - miss)
                if not 0 < slope < 10:  # The deviation of the effective SNR's logarithm, roughly.
                    slope = curves[link, 1] + math.sqrt((1 - fading.trust[user]) / len(used))
                step[direction] = min(max(slope * miss, -1.0), 2.0)
                miss_before[direction], is_held = miss, False
                for n in used:
                    snr[n] *= math.exp(step[direction])
            if is_held:
                break


@kernel
def grant_score(
    hops: Hops,
    weights: Floats,
    fading: Fading,
    curve: Floats,
    sent: Transmission,
    link: int,
    used: Ints,
) -> float:
    """The relay's power is fixed, so its amplification follows the fade of what it hears."""
    user, count = link // 2, len(used)
    steady, scattered, ceiling = np.empty(count), np.empty(count), np.empty(count)
    places, relays = np.empty(count), np.empty(count, np.int32)
    for i, n in enumerate(used):
        relay = sent.relay[n]
        bs_w, user_w, relay_w = sent_powers(hops, weights, sent, n, user, relay)
        bs_loss_w = hops.bs_root[relay, n] ** 2
        if link % 2:
            ceiling[i] = relay_w / bs_loss_w
            hop_w = user_w * relay_w / (relay_w + bs_w + bs_loss_w)
        else:
            ceiling[i] = bs_w / bs_loss_w * relay_w / (relay_w + user_w)
            hop_w = relay_w * bs_w / (bs_w + bs_loss_w)
        snr_per_gain = hop_w / fading.noise_w[n]
        steady[i] = (
            snr_per_gain
            * fading.trust[user]
            * fading.reported[fading.users[user], fading.relays[relay], n]
        )
        scattered[i], places[i], relays[i] = snr_per_gain * fading.scattered[user, relay], n, relay
    diversity = scattered_diversity(places, relays, fading.coherence[user], fading.common[user])
    return error_score(Curve(curve[0], curve[1], curve[2]), steady, scattered, ceiling, diversity)


@kernel
def shannon_curves(hops: Hops, assignment: Assignment, sent: Transmission) -> Floats:
    """A sum of logarithms bends like EESM with β at the gap plus the SNR. Its threshold is abrupt,
    at the SNRs that carry just the grant's bits."""
    curves = np.ones((len(sent.bits), 3))
    for link in range(len(curves)):
        members, snr = (
            assignment.members[link // 2, : assignment.held[link // 2]],
            sent.snr[link % 2],
        )
        total = count = terms = 0.0
        for n in members:
            total, count = total + snr[n], count + (snr[n] > 0)
        beta = hops.snr_gap[link] + total / max(count, 1.0)
        for n in members:
            terms += math.expm1(-snr[n] / beta) / max(count, 1.0)
        curves[link, 0], curves[link, 1], curves[link, 2] = -beta * math.log1p(terms), 1e-3, beta
    return curves
