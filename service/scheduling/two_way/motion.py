"""Planning for users who move: one cautious gain for each hop, in place of its aged report.

The search runs on those gains as on any others. They hold the margin of a grant that is spread
over many subcarriers, as `spreading` does; `fading_errors` then gives each grant its own.
"""

import math
from dataclasses import replace

import numpy as np

from service.model import ageing
from service.model.outage import Margins, fading_margins, log_margin
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.frame import Fading, Frame
from service.scheduling.two_way.policy.history import History
from service.scheduling.two_way.reports import read_reports


def on_planning_gains(frame: Frame, history: History) -> Frame:
    if frame.motion is None:
        return frame
    fading, gains = read_reports(frame, frame.motion, history), np.empty_like(frame.cell.user_gain)
    targets = np.full(len(gains), frame.loss_target)
    if frame.error_target is not None:
        targets = frame.error_target.reshape(-1, 2).min(axis=1)
    for target in set(targets.tolist()):
        users = np.flatnonzero(targets == target).astype(np.int32)
        _plan(fading, users, fading_margins(frame.loss_target), fading_margins(target), gains)
    return replace(frame, cell=replace(frame.cell, user_gain=gains), fading=fading)


@kernel
def _plan(fading: Fading, users: Ints, usual: Margins, own: Margins, gains: Floats) -> None:
    """The `own` margins are wider than the `usual` ones for users that are on a last try."""
    for user in users:
        trust = fading.trust[user]
        caution = _tabulate_margins(fading, user, usual, own) if trust < 1 else 0.0
        for relay, scattered in enumerate(fading.scattered[user]):
            reported, planned = fading.reported[user, relay], gains[user, relay]
            for n in range(len(planned)):
                mean = trust * reported[n] + scattered
                relative_variance = 1 - (1 - scattered / mean) ** 2
                planned[n] = mean / (1 + caution * relative_variance) if reported[n] > 0 else 0.0


@inline_kernel
def steady_share(trust: float) -> float:
    """Of the gains that a user is given, whose reports are about twice the mean."""
    return 2 * trust / (1 + trust)


@hot_kernel
def _tabulate_margins(fading: Fading, user: int, usual: Margins, own: Margins) -> float:
    """Fills in `log_narrow`. Returns a wide grant's margin on the hop, less 1, for each unit of
    the gain's relative variance."""
    steady, narrow = steady_share(fading.trust[user]), fading.log_narrow[user]
    _, relays, subcarriers = fading.reported.shape
    band = ageing.contiguous_diversity(subcarriers, 1.0, fading.coherence[user], 0.0)
    paths = min(relays, tuning.USUAL_RELAYS)  # They fade apart.
    for columns in range(1, len(narrow)):
        shares = band.neighbourly / paths, fading.common[user] / paths
        diversity = ageing.Diversity(float(columns), *shares)
        narrow[columns] = log_margin(own, tuning.USUAL_LOAD, 0.0, steady, diversity)
    wide = log_margin(usual, tuning.USUAL_LOAD, 0.0, steady, diversity)
    for columns in range(1, len(narrow)):  # The fixed hop, which has half of the noise, needs none.
        narrow[columns] = math.log((1 + math.exp(narrow[columns] - wide)) / 2)
    return max(math.expm1(wide), 0.0) / max(1 - steady * steady, 1e-9)
