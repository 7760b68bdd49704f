"""The errors of moving users' grants, and the SNRs that hold them to the target."""

import math

import numpy as np

from service.model.ageing import scattered_diversity
from service.model.outage import Curve, error_score
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import Hops
from service.scheduling.two_way.frame import Fading
from service.scheduling.two_way.transmission import Fitting, Transmission, sent_powers

SCORE_TOLERANCE = 0.03  # About 5 % of an error rate of 0.1.
SCALE_TOLERANCE = 0.01


@kernel
def hold_targets(fitting: Fitting, fading: Fading, curves: Floats, target_score: Floats) -> None:
    """Scale each grant's SNRs by a secant method. `curves` are (links, the fields of a Curve)."""
    hops, _, _, weights, assignment, sent, is_stale, _ = fitting
    for user in range(len(is_stale)):
        if not is_stale[user] or fading.trust[user] == 1:
            continue
        members = assignment.members[user, : assignment.held[user]]
        # By direction, in logarithms: the scale, the highest that fell short, and the lowest safe.
        scale, short, safe = np.zeros(2), np.full(2, -math.inf), np.full(2, math.inf)
        step, miss_before = np.zeros(2), np.zeros(2)
        for round_ in range(tuning.MARGIN_ROUNDS):
            for side in range(2):
                link, snr = 2 * user + side, sent.snr[side]
                used = members[snr[members] > 0]
                miss = 0.0
                if len(used):
                    miss = target_score[link] + SCORE_TOLERANCE
                    miss -= grant_score(hops, weights, fading, curves[link], sent, link, used)
                if abs(miss) <= SCORE_TOLERANCE:
                    step[side] = 0.0
                    continue
                # The other direction's powers may have overturned an earlier finding.
                if miss > 0:
                    short[side] = scale[side]
                    safe[side] = safe[side] if safe[side] > scale[side] + 1e-9 else math.inf
                else:
                    safe[side] = scale[side]
                    short[side] = min(short[side], scale[side])
                slope = step[side] / (miss_before[side] - miss)
                if not 0 < slope < 10:  # The deviation of the effective SNR's logarithm, roughly.
                    slope = curves[link, 1] + math.sqrt((1 - fading.trust[user]) / len(used))
                aim = scale[side] + min(max(slope * miss, -1.0), 2.0)
                is_last = round_ >= tuning.MARGIN_ROUNDS - 3
                aim = _within(aim, short[side], safe[side], is_last)
                step[side], scale[side], miss_before[side] = aim - scale[side], aim, miss
                for n in used:
                    snr[n] *= math.exp(step[side])
            if step[0] == 0 and step[1] == 0:
                break


@inline_kernel
def _within(aim: float, short: float, safe: float, is_last: bool) -> float:
    """Where the score has a cliff, the secant yields to bisection, which ends on the safe side."""
    if safe < math.inf and (is_last or safe - short < SCALE_TOLERANCE):
        return safe
    room = 0.05 * (safe - short)
    return aim if room == math.inf or short + room < aim < safe - room else (short + safe) / 2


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
def shannon_curves(fitting: Fitting) -> Floats:
    """A sum of logarithms bends like EESM with β at the gap plus the SNR. Its threshold is abrupt,
    at the SNRs that carry just the grant's bits."""
    hops, assignment, sent = fitting.hops, fitting.assignment, fitting.sent
    curves = np.ones((len(sent.bits), 3))
    for link in range(len(curves)):
        members = assignment.members[link // 2, : assignment.held[link // 2]]
        snr = sent.snr[link % 2]
        total = count = terms = 0.0
        for n in members:
            total, count = total + snr[n], count + (snr[n] > 0)
        beta = hops.snr_gap[link] + total / max(count, 1.0)
        for n in members:
            terms += math.expm1(-snr[n] / beta) / max(count, 1.0)
        curves[link, 0], curves[link, 1], curves[link, 2] = -beta * math.log1p(terms), 1e-3, beta
    return curves
