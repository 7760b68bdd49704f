"""Channels that are valid, but probably not what the caller meant."""

import numpy as np

from schemas.scenario import Channels
from service.model.evaluation import Finding
from service.model.problem import Problem
from service.numerics.arrays import Floats
from service.wire.faults import excerpt

WIDEST_BLOCK_HZ = 12 * 120e3  # NR's resource block at the widest spacing that a modem takes.
# Studies often scale gains and noise to about 1. In real units, both are far less.
MOST_REAL_GAIN, MOST_REAL_NOISE_W = 1e-3, 1e-9


def channel_warnings(channels: Channels, problem: Problem) -> list[Finding]:
    found = {
        "implausible_gain": _implausible_gain(channels, problem),
        "single_subcarrier": _single_subcarrier(problem),
    }
    return [Finding(code, message) for code, message in found.items() if message]


def _implausible_gain(channels: Channels, problem: Problem) -> str | None:
    """Only in dB does a gain that was never set, or whose sign was lost, make a link better."""
    if channels.unit != "db" or max(problem.bs_gain.max(), problem.user_gain.max(initial=0)) < 1:
        return None
    gains = np.concatenate([problem.bs_gain[None], problem.user_gain])
    in_use = np.ones(gains.shape[2], bool)
    in_use[list(problem.reserved_subcarriers)] = False
    if in_use.any() and gains[0][:, in_use].min() > 100:
        return "every gain of the base station is above +20 dB; if these are losses, negate them"
    is_lossless = (gains >= 1) & in_use
    if not is_lossless.any() or not _is_in_real_units(gains, problem.noise_w):
        return None
    node, relay, subcarrier = np.unravel_index(is_lossless.argmax(), gains.shape)
    gain_db, others = 10 * np.log10(gains[node, relay, subcarrier]), is_lossless.any(2).sum() - 1
    path, name = _link_end(channels, int(node))
    advice = "if it is a loss, negate it" if gain_db else "if it was never set, send -1000 instead"
    return (
        f"{path}[{relay}][{subcarrier}] is {gain_db:.3g} dB, so the link between {name} and relay "
        f"{relay} counts as having no loss; {advice}"
    ) + (f" (and so for {others} more links)" if others else "")


def _is_in_real_units(gains: Floats, noise_w: Floats) -> bool:
    lossy = gains[(gains > 0) & (gains < 1)]
    has_real_gains = lossy.size == 0 or np.median(lossy) < MOST_REAL_GAIN
    return bool(has_real_gains and np.median(noise_w) < MOST_REAL_NOISE_W)


def _link_end(channels: Channels, node: int) -> tuple[str, str]:
    if node == 0:
        return "channels.bs_relay", "the base station"
    if not channels.users:
        return "channels.user_relay", "the user"
    return f"channels.users[{node - 1}].user_relay", f"user {excerpt(channels.users[node - 1].id)}"


def _single_subcarrier(problem: Problem) -> str | None:
    is_one_block = problem.bandwidth_hz <= WIDEST_BLOCK_HZ and problem.user_count == 1
    if len(problem.noise_w) > 1 or is_one_block or not problem.user_count:
        return None
    return (
        f"every matrix has one column, so all {problem.bandwidth_hz / 1e6:g} MHz are one "
        "subcarrier, which only one user can have. If these are wideband reports, repeat each gain "
        "of channels.bs_relay (with packed, of every matrix) in one column for each resource block"
    )
