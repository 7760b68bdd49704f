"""One subcarrier through one amplify-and-forward relay, both ways at once.

A hop's `loss` is noise power over power gain: the watts that give an SNR of 1 across it.
The relay's `drive` is its amplification times the noise power: the watts it spends on noise.
All powers here are weighted by node (see `weighted_link`); with weights of 1 they are plain watts.
"""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel

LEAST_DRIVE_W = 1e-200  # Keeps divisions finite where a weight or an SNR is zero.


class Link(NamedTuple):
    """The weighted losses that each direction meets, to the relay and from it."""

    first_hop_down: float
    second_hop_down: float
    first_hop_up: float
    second_hop_up: float


@inline_kernel
def weighted_link(
    bs_loss: float, user_loss: float, bs_weight: float, user_weight: float, relay_weight: float
) -> Link:
    return Link(
        bs_weight * bs_loss,
        relay_weight * user_loss,
        user_weight * user_loss,
        relay_weight * bs_loss,
    )


@inline_kernel
def couplings(link: Link) -> tuple[float, float]:
    """For each direction, the square of the drive that suits it best at a high SNR."""
    return link.first_hop_down * link.second_hop_down, link.first_hop_up * link.second_hop_up


@inline_kernel
def best_drive(link: Link, snr_down: float, snr_up: float) -> float:
    """The drive that reaches both SNRs with the least power."""
    down, up = couplings(link)
    scale = 1 / (1 + snr_down + snr_up)
    return max(math.sqrt(down * (snr_down * scale) + up * (snr_up * scale)), LEAST_DRIVE_W)


@inline_kernel
def node_powers(
    link: Link, drive: float, snr_down: float, snr_up: float
) -> tuple[float, float, float]:
    """What the base station, the user and the relay send to reach both SNRs at this drive."""
    return (
        snr_down * link.first_hop_down * (1 + link.second_hop_down / drive),
        snr_up * link.first_hop_up * (1 + link.second_hop_up / drive),
        snr_down * (link.second_hop_down + drive) + snr_up * (link.second_hop_up + drive) + drive,
    )


@inline_kernel
def snr_costs(link: Link, drive: float, inverse_drive: float) -> tuple[float, float]:
    """The power that each direction pays per unit of SNR; the drive itself is paid once more."""
    down, up = couplings(link)
    return (
        link.first_hop_down + link.second_hop_down + drive + down * inverse_drive,
        link.first_hop_up + link.second_hop_up + drive + up * inverse_drive,
    )


@inline_kernel
def least_power(link: Link, snr_down: float, snr_up: float) -> tuple[float, float]:
    """The exact power for both SNRs, and the drive that attains it."""
    drive = best_drive(link, snr_down, snr_up)
    hops_down, hops_up = snr_costs(link, 0.0, 0.0)
    return hops_down * snr_down + hops_up * snr_up + 2 * drive * (1 + snr_down + snr_up), drive


@inline_kernel
def high_rate_costs(link: Link) -> tuple[float, float]:
    """The paper's η for each direction: the least of `snr_costs` over all drives."""
    down, up = couplings(link)
    hops_down, hops_up = snr_costs(link, 0.0, 0.0)
    return hops_down + 2 * math.sqrt(down), hops_up + 2 * math.sqrt(up)


def forward_snrs(
    bs_gain: Floats, user_gain: Floats, noise_w: Floats, power_w: Floats
) -> tuple[Floats, Floats]:
    """The SNRs (rows, directions) and amplifications that any unweighted powers (rows, 3) give."""
    bs_power_w, user_power_w, relay_power_w = power_w.T
    heard_down_w, heard_up_w = bs_gain * bs_power_w, user_gain * user_power_w
    amplification = relay_power_w / (heard_down_w + heard_up_w + noise_w)
    onward_down, onward_up = user_gain * amplification, bs_gain * amplification
    snr = np.empty((len(noise_w), 2))
    snr[:, 0] = heard_down_w / noise_w * (onward_down / (1 + onward_down))
    snr[:, 1] = heard_up_w / noise_w * (onward_up / (1 + onward_up))
    return snr, amplification
