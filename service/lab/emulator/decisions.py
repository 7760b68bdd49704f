"""What passes between the loop and a scheduler, in either network.

Nodes are numbered: the base station, then the users, then the relays. Times count from the start
of the frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from service.lab.emulator.queues import Backlog
from service.numerics.arrays import Floats

ROUNDING_S = 1e-9


class BrokenRuleError(Exception):
    """An answer that no cell could follow. The frame is then silent."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def require(is_kept: object, code: str, message: str) -> None:
    if not is_kept:
        raise BrokenRuleError(code, message)


class Sleep(NamedTuple):
    node: int
    level: int
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Report:
    """What the controller knows when a frame starts."""

    frame: int
    backlog: Backlog
    margin_db: Floats  # (flows,): the outer loop's. A flow is 2 * user + direction.
    asleep: Sequence[Sleep]


@dataclass(frozen=True, kw_only=True)
class Decision:
    taken_bits: Floats  # (queues,)
    sleeps: Sequence[Sleep] = ()
    unserved: dict[int, str] = field(default_factory=dict)  # The cause, by queue.
    stated_supply_j: float | None = None


class Work(NamedTuple):
    """What a decision asks of the nodes, in stretches of time that ascend and do not overlap."""

    start_s: Floats  # (stretches,)
    end_s: Floats
    sends: Floats  # (stretches, nodes): for what share of the stretch,
    receives: Floats
    power_w: Floats  # and with what mean power while it sends.
