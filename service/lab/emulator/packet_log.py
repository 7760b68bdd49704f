"""What became of each packet or download of a run."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from service.lab.emulator.experiment import Experiment
from service.lab.emulator.queues import NEVER, PacketQueues
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Bools, Floats


class QueueLog(NamedTuple):
    user: int
    kind: str
    direction: str
    is_best_effort: bool
    arrival_s: Floats
    bits: Floats
    carried_bits: Floats
    done_s: Floats  # Infinite if its last bit never arrived.
    is_due: Bools  # Its deadline fell within the run.


PacketLog = list[QueueLog]


def packet_log(experiment: Experiment, queues: PacketQueues) -> PacketLog:
    columns: tuple[Any, ...] = (
        queues.arrival_s,
        queues.bits,
        queues.bits - queues.left_bits,
        np.where(
            queues.done_frame < NEVER, (queues.done_frame + 1.0) * experiment.step_s, math.inf
        ),
        queues.last_frame < experiment.steps,
    )
    return [
        QueueLog(
            flow // 2,
            experiment.kinds[queue // 2],
            DIRECTIONS[flow % 2],
            math.isinf(experiment.max_delay_s[queue]),
            *(column[slice(*queues.first[queue : queue + 2])] for column in columns),
        )
        for queue, flow in enumerate(experiment.flow.tolist())
    ]


def packet_rows(log: PacketLog, users: list[str]) -> Iterator[dict[str, Any]]:
    for queue in log:
        common = {"user": users[queue.user], "kind": queue.kind, "direction": queue.direction}
        columns = queue.arrival_s, queue.bits, queue.done_s - queue.arrival_s, queue.is_due
        for arrival_s, bits, delay_s, is_due in zip(*(c.tolist() for c in columns), strict=True):
            is_done = delay_s < math.inf
            yield common | {
                "arrival_s": arrival_s,
                "bits": int(bits),
                "delay_s": delay_s if is_done else None,
                "state": "delivered" if is_done else "late" if is_due else "unfinished",
            }
