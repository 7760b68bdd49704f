"""One frame to schedule, and the schedule for it.

A flow is one direction of one user: `2 * user + direction`. A queue is one direction of a service.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from service.model.modem import Modem
from service.model.problem import Problem
from service.numerics.arrays import Floats, Ints

Cause = Literal["no_link", "power_cap", "no_subcarriers", "too_late"]


class Queues(NamedTuple):
    """The queues in which something waits, their entries end to end and oldest first."""

    flow: Ints  # (queues,)
    priority: Ints  # (queues,)
    max_delay_s: Floats  # (queues,); infinite for best effort
    first: Ints  # (queues + 1,): where each queue's entries start
    bits: Floats  # (entries,)
    age_s: Floats  # (entries,)


@dataclass(frozen=True)
class Frame:
    cell: Problem  # Without services.
    duration_s: float
    queues: Queues
    modem: Modem | None
    margin: Floats  # (flows,): the factor on the modem's SNR thresholds


class Grant(NamedTuple):
    flow: int
    bits: float
    subcarriers: list[int]
    mcs: int | None = None
    block_bits: int | None = None
    bler: float | None = None


@dataclass(frozen=True)
class Schedule:
    subcarrier: Ints  # (rows,): those in use
    user: Ints  # (rows,)
    relay: Ints  # (rows,)
    power_w: Floats  # (rows, 3): base station, user, relay
    grants: list[Grant]
    taken_bits: Floats  # (queues,)
    unserved: dict[int, Cause]  # By queue.
    is_cut_short: bool = False
