"""One frame of the paper's network, and the schedule for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.model.modem import Modem
from service.model.problem import Problem
from service.model.supply import Sleep, Supply
from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.queues import Budgets, Queues
from service.scheduling.two_way import tuning


class Fading(NamedTuple):
    """A moving user's gain is Rician: `trust` times its report is steady, the rest is scattered."""

    trust: Floats  # (users,); 1 for a user that stands still, 0 for a wideband report
    scattered: Floats  # (users, relays)
    coherence: Floats  # (users,), in subcarriers
    common: Floats  # (users,): the correlation between subcarriers far apart
    log_narrow: Floats  # (users, 1 + WIDE_COLUMNS): the further margin of a grant on so few
    noise_w: Floats  # (subcarriers,)
    reported: Floats  # The whole cell's user gains,
    users: Ints  # and where the users
    relays: Ints  # and relays stand in them.

    def part(self, users: Ints, relays: Ints) -> "Fading | None":
        """None if none of these users moves."""
        if ((trust := self.trust[users]) == 1).all():
            return None
        scattered = self.scattered[users].take(relays, axis=1)
        known = trust, scattered, self.coherence[users], self.common[users], self.log_narrow[users]
        return Fading(*known, self.noise_w, self.reported, users, relays)


@dataclass(frozen=True)
class Frame:
    cell: Problem  # Without services.
    duration_s: float
    queues: Queues
    modem: Modem | None
    margin: Floats  # (links,): the factor on the modem's SNR thresholds
    supply: Supply | None
    budgets: Budgets
    motion: Floats | None = None  # (users, 2): Doppler in Hz and report age in s; NaN if not given
    common_margin: float = 1.0  # The part of `margin` that is the modem's, and no link's own.
    # These two are set by the scheduler. With `fading`, the cell's gains are the planning gains.
    fading: Fading | None = None
    error_target: Floats | None = None  # (links,): `loss_target`, or less for a last try

    @property
    def loss_target(self) -> float:
        return self.modem.target_bler if self.modem else tuning.SHORTFALL_SHARE

    @property
    def may_lose_bits(self) -> Bools:
        """By link."""
        if self.modem or self.motion is None:
            return np.full(len(self.margin), self.modem is not None)
        return np.asarray(self.motion[:, 0] > 0).repeat(2)


class Airtime(NamedTuple):
    """What a frame's grants may use."""

    relays: Ints
    is_awake: Bools  # (users,)
    start_s: float = 0.0
    awake_w: float = 0.0  # What being awake costs, weighted as radiated power is.
    may_wait: bool = False  # Whether all that waits can do so until the next regular waking.
    sleep_by_s: float = math.inf  # After a longer window, the base station has no time to sleep.


class Grant(NamedTuple):
    link: int
    bits: float
    subcarriers: list[int]
    mcs: int | None = None
    block_bits: int | None = None
    bler: float | None = None


class Rows(NamedTuple):
    """The subcarriers in use."""

    subcarrier: Ints
    user: Ints
    relay: Ints
    power_w: Floats  # (rows, 3): base station, user, relay


NO_INDICES = np.zeros(0, np.int32)
NO_ROWS = Rows(NO_INDICES, NO_INDICES, NO_INDICES, np.zeros((0, 3)))


@dataclass(frozen=True)
class Schedule:
    rows: Rows
    grants: list[Grant]
    taken_bits: Floats  # (queues,)
    causes: Ints  # (queues,): a Cause
    is_cut_short: bool = False
    start_s: float = 0.0
    active_s: float = 0.0
    sleeps: Sequence[Sleep] = ()
    without_margin: Sequence[int] = ()  # The links that were scheduled without their own.
