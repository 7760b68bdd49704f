"""One frame of the paper's network, and the schedule for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.model.modem import Modem
from service.model.problem import Problem
from service.model.supply import Sleep, Supply
from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.queues import Queues


@dataclass(frozen=True)
class Frame:
    cell: Problem  # Without services.
    duration_s: float
    queues: Queues
    modem: Modem | None
    margin: Floats  # (links,): the factor on the modem's SNR thresholds
    supply: Supply | None
    budget_s: Floats  # (users,): the tightest of its listed services; infinite if it has none


class Airtime(NamedTuple):
    """What a frame's grants may use."""

    relays: Ints
    is_awake: Bools  # (users,)
    start_s: float = 0.0
    awake_w: float = 0.0  # What being awake costs, weighted as radiated power is.
    may_wait: bool = False  # Whether all that waits can do so until the next regular waking.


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
