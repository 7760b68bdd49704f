"""One link's part of the Lagrangian: the rates that minimise it, and their sensitivity.

A flow's multiplier is what one nat is worth to it, in watts. A link's `value` is its weighted power
less the worth of what it carries, so a link is worth opening where its value is negative.
"""

import math
from typing import NamedTuple

from service.arrays import Floats
from service.compiled import inline_kernel
from service.model.link import Link, best_drive, couplings, snr_costs

Five = tuple[float, float, float, float, float]  # downlink, uplink, base station, user, relay


class RateTerm(NamedTuple):
    """One flow's multiplier, and the most that the flow takes from one subcarrier."""

    multiplier: float
    max_nats: float
    max_snr: float


class Response(NamedTuple):
    value: float
    drive: float
    snr_down: float
    snr_up: float
    nats_down: float
    nats_up: float


@inline_kernel
def wanted_snr(term: RateTerm, cost: float, snr_gap: float) -> float:
    return min(max(term.multiplier / cost - snr_gap, 0.0), term.max_snr)


@inline_kernel
def _is_free(term: RateTerm, snr: float) -> bool:
    return 0 < snr < term.max_snr


@inline_kernel
def free_multiplier(term: RateTerm, snr: float) -> float:
    """Zero for a direction that is dry or full, since that cannot move."""
    return term.multiplier if _is_free(term, snr) else 0.0


@inline_kernel
def _nats(term: RateTerm, snr: float, snr_gap: float) -> float:
    if snr >= term.max_snr:
        return term.max_nats
    return math.log(1 + snr / snr_gap) if snr > 0 else 0.0


@inline_kernel
def respond(
    link: Link, high_rate: tuple[float, float], down: RateTerm, up: RateTerm, snr_gap: float
) -> Response:
    """The local minimum of the value nearest to the high-rate solution; all zero if there is none.

    Good for searching. The proof in `bound` does not rely on it being the global minimum.
    """
    snr_down = wanted_snr(down, high_rate[0], snr_gap)
    snr_up = wanted_snr(up, high_rate[1], snr_gap)
    if snr_down + snr_up == 0:
        return Response(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    coupling_down, coupling_up = couplings(link)
    drive = best_drive(link, snr_down, snr_up)
    for _ in range(30):
        inverse = 1 / drive
        cost_down, cost_up = snr_costs(link, drive, inverse)
        snr_down, snr_up = wanted_snr(down, cost_down, snr_gap), wanted_snr(up, cost_up, snr_gap)
        if snr_down + snr_up == 0:
            break
        # Newton's method in the logarithm of the drive, with the SNRs following it.
        rising = drive * (1 + snr_down + snr_up)
        falling = coupling_down * inverse * snr_down + coupling_up * inverse * snr_up
        curvature = rising + falling
        if _is_free(down, snr_down):
            curvature -= (drive - coupling_down * inverse) ** 2 / cost_down * (snr_down + snr_gap)
        if _is_free(up, snr_up):
            curvature -= (drive - coupling_up * inverse) ** 2 / cost_up * (snr_up + snr_gap)
        step = (falling - rising) / max(curvature, 0.2 * (rising + falling))
        if abs(step) < 0.01:
            nats_down, nats_up = _nats(down, snr_down, snr_gap), _nats(up, snr_up, snr_gap)
            value = drive + cost_down * snr_down + cost_up * snr_up
            value -= down.multiplier * nats_down + up.multiplier * nats_up
            value -= 0.5 * step * (falling - rising)
            return Response(value, drive * (1 + step), snr_down, snr_up, nats_down, nats_up)
        step = min(max(step, -0.7), 0.7)
        drive *= (2 + step) / (2 - step)
    return Response(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline_kernel
def add_outer(
    matrix: Floats, at: tuple[int, int, int, int, int], vector: Five, scale: float, capped: bool
) -> None:
    """Add scale·vector·vectorᵀ to the lower triangle; the nodes' part only when `capped`."""
    if capped:
        for i in range(5):
            for j in range(i + 1):
                matrix[at[i], at[j]] += scale * vector[i] * vector[j]
    else:
        matrix[at[0], at[0]] += scale * vector[0] * vector[0]
        matrix[at[1], at[0]] += scale * vector[1] * vector[0]
        matrix[at[1], at[1]] += scale * vector[1] * vector[1]


@inline_kernel
def add_sensitivity(
    curvature: Floats,
    at: tuple[int, int, int, int, int],
    link: Link,
    drive: float,
    snr: tuple[float, float],
    free: tuple[float, float],
    snr_gap: float,
    share: float,
    capped: bool,
) -> None:
    """Add how the link's nats and node powers move with the logarithms of the multipliers.

    The link has three unknowns (each direction's nats, and the drive), and each adds one term of
    rank one. `free` holds each direction's `free_multiplier`.
    """
    coupling_down, coupling_up = couplings(link)
    noise_down, noise_up = coupling_down / drive, coupling_up / drive
    by_down, by_up = 0.0, 0.0
    by_bs, by_user = -noise_down * snr[0], -noise_up * snr[1]
    by_relay = drive * (1 + snr[0] + snr[1])
    unrelieved = stiffness = by_relay - by_bs - by_user
    if free[0] > 0:
        total = snr[0] + snr_gap
        sender = total * (link.first_hop_down + noise_down)
        relay = total * (link.second_hop_down + drive)
        add_outer(curvature, at, (-free[0], 0.0, sender, 0.0, relay), share / free[0], capped)
        by_down = total * (drive - noise_down)
        relief = by_down / free[0]
        by_bs, by_relay = by_bs - relief * sender, by_relay - relief * relay
        stiffness -= relief * by_down
    if free[1] > 0:
        total = snr[1] + snr_gap
        sender = total * (link.first_hop_up + noise_up)
        relay = total * (link.second_hop_up + drive)
        add_outer(curvature, at, (0.0, -free[1], 0.0, sender, relay), share / free[1], capped)
        by_up = total * (drive - noise_up)
        relief = by_up / free[1]
        by_user, by_relay = by_user - relief * sender, by_relay - relief * relay
        stiffness -= relief * by_up
    stiffness = max(stiffness, 0.1 * unrelieved)
    add_outer(curvature, at, (by_down, by_up, by_bs, by_user, by_relay), share / stiffness, capped)
