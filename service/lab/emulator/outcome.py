"""What came of one scheduler's run, as results.json holds it."""

import math
from dataclasses import dataclass, field

import numpy as np

from service.lab.emulator.experiment import Experiment
from service.lab.emulator.meter import SupplyOutcome
from service.lab.emulator.queues import NEVER, PacketQueues
from service.model.problem import DIRECTIONS

LATE_SHARE_ALLOWED = 0.02  # Of a flow's packets, for its user to count as satisfied.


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


@dataclass(frozen=True)
class Delay:
    """A packet that missed its deadline waits for ever, and a percentile among those is None."""

    packets: int
    median_s: float | None
    p98_s: float | None


@dataclass
class Violation:
    frames: int
    first: str  # What was wrong the first time.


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
    block_error_rate: float | None  # Of first tries, in the second half of the run.
    stated_error_rate: float | None  # For the same blocks.
    delays: dict[str, Delay]  # By kind of traffic.
    violations: dict[str, Violation]  # By code.
    supply: SupplyOutcome | None
    frame_power_w: list[float]
    frame_waiting_bits: list[float]
    # True means over time. The other powers here count a node as if it sent in both halves.
    amplifier_w: float
    amplifier_j_per_bit: float | None
    violation_frames: int
    density_w: float | None = None  # A rival's,
    cycle_frames: int | None = None  # and with cell DTX,
    relays_used: list[int] | None = None  # likewise.
    limit_w: float | None = None  # On a still channel: no schedule of the carried rates needs less.
    latency_s: list[float] = field(default_factory=list)
    failures: dict[str, int] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        """What a comparison goes by: the supply's power, or else the energy for each bit."""
        return self.supply.mean_w if self.supply else self.amplifier_j_per_bit or math.inf


def flow_outcome(
    experiment: Experiment, queues: PacketQueues, queue: int, causes: dict[str, int]
) -> FlowOutcome:
    service, own = experiment.problem.services[queue // 2], slice(*queues.first[queue : queue + 2])
    is_due = queues.last_frame[own] < experiment.steps
    is_in_time = queues.done_frame[own] <= queues.last_frame[own]
    return FlowOutcome(
        service.id,
        DIRECTIONS[queue % 2],
        service.user,
        int(is_due.sum()),
        int((is_due & ~is_in_time).sum()),
        float((queues.bits[own] - queues.left_bits[own]).sum() / experiment.conditions.run_s),
        float(queues.bits[own][is_in_time].sum() / experiment.conditions.run_s),
        causes,
    )


def delays_by_kind(experiment: Experiment, queues: PacketQueues) -> dict[str, Delay]:
    is_done = queues.done_frame < NEVER
    done_s = np.where(is_done, (queues.done_frame + 1.0) * experiment.step_s, math.inf)
    is_settled = is_done | (queues.last_frame < experiment.steps)
    names = list(dict.fromkeys(experiment.kinds))
    kind = np.repeat([names.index(k) for k in experiment.kinds], np.diff(queues.first[::2]))
    delays = {}
    for index, name in enumerate(names):
        delay_s = (done_s - queues.arrival_s)[is_settled & (kind == index)]
        if len(delay_s):
            found_s = np.percentile(delay_s, [50, 98], method="inverted_cdf").tolist()
            delays[name] = Delay(len(delay_s), *(s if s < math.inf else None for s in found_s))
    return delays
