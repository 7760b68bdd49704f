"""One frame of the paper's network, and the schedule for it."""

from dataclasses import dataclass
from typing import NamedTuple

from service.model.modem import Modem
from service.model.problem import Problem
from service.numerics.arrays import Floats, Ints
from service.scheduling.queues import Queues


@dataclass(frozen=True)
class Frame:
    cell: Problem  # Without services.
    duration_s: float
    queues: Queues
    modem: Modem | None
    margin: Floats  # (links,): the factor on the modem's SNR thresholds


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


@dataclass(frozen=True)
class Schedule:
    rows: Rows
    grants: list[Grant]
    taken_bits: Floats  # (queues,)
    causes: Ints  # (queues,): a Cause
    is_cut_short: bool = False
