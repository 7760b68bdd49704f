"""Run one scheduler on an experiment: packets arrive, it decides, and the true channel carries."""

import collections
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from service.lab.emulator.air import Air, Decision
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.queues import (
    Backlog,
    PacketQueues,
    deliver,
    discard_late,
    new_queues,
    report,
)
from service.model.evaluation import node_power_w
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats

LATE_SHARE_ALLOWED = 0.02  # Of a flow's packets, for its user to count as satisfied.


class Scheduler(Protocol):
    sends_on_arrival: bool  # Otherwise a packet waits for the next frame's report.

    def decide(self, gains: Floats, backlog: Backlog, margin_db: Floats) -> Decision: ...


@dataclass(frozen=True)
class FlowOutcome:
    """`packets` counts those whose deadline falls within the run, so none of best effort."""

    service: str
    direction: str
    user: int
    packets: int
    late_packets: int
    carried_bps: float
    in_time_bps: float  # In whole packets.
    unserved_frames: dict[str, int]  # By cause.

    @property
    def is_satisfied(self) -> bool:
        return self.late_packets <= LATE_SHARE_ALLOWED * self.packets


@dataclass
class Outcome:
    scheduler: str
    flows: list[FlowOutcome]
    users: int
    satisfied_users: int
    late_share: float  # Of all packets.
    mean_power_w: float
    in_time_bps: float
    energy_j_per_bit: float | None  # For the bits carried.
    greatest_cap_use: float  # Any node's power in any frame, over its cap.
    block_error_rate: float | None  # In the second half of the run.
    frame_power_w: list[float]
    frame_waiting_bits: list[float]
    density_w: float | None = None  # A rival's.
    limit_w: float | None = None  # On a still channel: no schedule of the carried rates needs less.
    latency_s: list[float] = field(default_factory=list)
    failures: dict[str, int] = field(default_factory=dict)


def run_loop(experiment: Experiment, name: str, scheduler: Scheduler) -> Outcome:
    conditions, problem, air = experiment.conditions, experiment.problem, Air(experiment)
    queues = new_queues(experiment.arrivals, experiment.max_delay_s, conditions.frame_s)
    power_w, waiting_bits, greatest_w = [], [], np.zeros(len(problem.nodes))
    causes = [collections.Counter[str]() for _ in experiment.flow]
    for frame in range(conditions.frames):
        time_s = frame * conditions.frame_s
        if frame == conditions.frames // 2:
            air.blocks = air.lost_blocks = 0
        if conditions.discards_late:
            discard_late(queues, frame)
        backlog = report(queues, time_s + scheduler.sends_on_arrival * conditions.frame_s)
        reported = experiment.gains_at(time_s - conditions.feedback_delay_s)
        decision = scheduler.decide(reported, backlog, air.margin_db)
        deliver(queues, air.carry(decision, experiment.gains_at(time_s)), frame)
        rows = decision.rows
        node_w = node_power_w(problem, rows.user, rows.relay, rows.power_w * decision.duty)
        np.maximum(greatest_w, node_w, out=greatest_w)
        power_w.append(float(node_w @ problem.power_weights))
        waiting_bits.append(float(backlog.waiting_bits.sum()))
        for queue, cause in decision.unserved.items():
            causes[queue][cause] += 1

    flows = [
        _flow_outcome(experiment, queues, queue, dict(causes[queue]))
        for queue in range(len(causes))
        if problem.services[queue // 2].flows[queue % 2]
    ]
    carried_bps, mean_power_w = sum(flow.carried_bps for flow in flows), float(np.mean(power_w))
    return Outcome(
        name,
        flows,
        problem.user_count,
        problem.user_count - len({flow.user for flow in flows if not flow.is_satisfied}),
        sum(flow.late_packets for flow in flows) / max(sum(flow.packets for flow in flows), 1),
        mean_power_w,
        sum(flow.in_time_bps for flow in flows),
        mean_power_w / carried_bps if carried_bps else None,
        float((greatest_w / problem.max_power_w).max()),
        air.lost_blocks / air.blocks if air.blocks else None,
        power_w,
        waiting_bits,
    )


def _flow_outcome(
    experiment: Experiment, queues: PacketQueues, queue: int, causes: dict[str, int]
) -> FlowOutcome:
    conditions, service = experiment.conditions, experiment.problem.services[queue // 2]
    own, duration_s = (
        slice(*queues.first[queue : queue + 2]),
        conditions.frames * conditions.frame_s,
    )
    is_due = queues.last_frame[own] < conditions.frames
    is_in_time = queues.done_frame[own] <= queues.last_frame[own]
    return FlowOutcome(
        service.id,
        DIRECTIONS[queue % 2],
        service.user,
        int(is_due.sum()),
        int((is_due & ~is_in_time).sum()),
        float((queues.bits[own] - queues.left_bits[own]).sum() / duration_s),
        float(queues.bits[own][is_in_time].sum() / duration_s),
        causes,
    )
