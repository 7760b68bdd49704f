"""How a link's best response moves with the multipliers: its part of the dual's curvature."""

import numpy as np

from service.model.link import Link, couplings
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel

Five = tuple[float, float, float, float, float]  # downlink, uplink, base station, user, relay


@inline_kernel
def add_outer(
    matrix: Floats, at: tuple[int, int, int, int, int], vector: Five, scale: float
) -> None:
    """Add scale·vector·vectorᵀ to the lower triangle."""
    for i in range(5):
        for j in range(i + 1):
            matrix[np.uint64(at[i]), np.uint64(at[j])] += scale * vector[i] * vector[j]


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
) -> None:
    """Add how the link's nats and node powers move with the logarithms of the multipliers.

    The link has three unknowns (each direction's nats, and the drive), and each adds one term of
    rank one. `free` holds each direction's multiplier, or zero where it is dry or full.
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
        add_outer(curvature, at, (-free[0], 0.0, sender, 0.0, relay), share / free[0])
        by_down = total * (drive - noise_down)
        relief = by_down / free[0]
        by_bs, by_relay = by_bs - relief * sender, by_relay - relief * relay
        stiffness -= relief * by_down
    if free[1] > 0:
        total = snr[1] + snr_gap
        sender = total * (link.first_hop_up + noise_up)
        relay = total * (link.second_hop_up + drive)
        add_outer(curvature, at, (0.0, -free[1], 0.0, sender, relay), share / free[1])
        by_up = total * (drive - noise_up)
        relief = by_up / free[1]
        by_user, by_relay = by_user - relief * sender, by_relay - relief * relay
        stiffness -= relief * by_up
    stiffness = max(stiffness, 0.1 * unrelieved)
    add_outer(curvature, at, (by_down, by_up, by_bs, by_user, by_relay), share / stiffness)
