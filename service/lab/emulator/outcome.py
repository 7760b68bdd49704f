"""What came of one scheduler's run, as results.json holds it."""

import collections
import math
from dataclasses import asdict, dataclass, field

import numpy as np

from service.lab.emulator.decisions import BrokenRuleError, Decision
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.meter import SupplyOutcome
from service.lab.emulator.packet_log import PacketLog, packet_log
from service.lab.emulator.queues import PacketQueues
from service.lab.emulator.transfers import downloads, is_stalled
from service.lab.text import SENDING_SHARE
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
    is_stalled: bool = False  # It got no bit for a second while bits waited.

    @property
    def is_satisfied(self) -> bool:
        return self.late_packets <= LATE_SHARE_ALLOWED * self.packets and not self.is_stalled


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
    block_use: float = 0.0  # The share of the downlink's blocks that had a grant.
    download_bps: float | None = None  # These five are those of `Downloads`.
    download_p5_bps: float | None = None
    transfer_mean_s: float | None = None
    transfer_p95_s: float | None = None
    unfinished_files: int = 0
    setting: dict[str, float] | None = None  # A rival's, in a slotted cell.
    density_w: float | None = None  # A rival's,
    cycle_frames: int | None = None  # and with cell DTX,
    relays_used: list[int] | None = None  # likewise.
    limit_w: float | None = None  # On a still channel: no schedule of the carried rates needs less.
    latency_s: list[float] = field(default_factory=list)
    failures: dict[str, int] = field(default_factory=dict)
    carried_bps: float = 0.0
    packets: PacketLog = field(default_factory=list, repr=False, compare=False)  # Not in the file.

    @property
    def cost(self) -> float:
        """What a comparison goes by: the supply's power, or else the energy for each bit."""
        return self.supply.mean_w if self.supply else self.amplifier_j_per_bit or math.inf


class RunLog:
    """What a run notes beside its queues."""

    def __init__(self, queues: int) -> None:
        self.causes = [collections.Counter[str]() for _ in range(queues)]
        self.violations: dict[str, Violation] = {}
        self.power_w, self.waiting_bits, self.stated_j = list[float](), list[float](), list[float]()
        self.greatest_cap_use = self.block_use = 0.0
        self.error_rate: float | None = None
        self.stated_error_rate: float | None = None
        self.supply: SupplyOutcome | None = None

    def add_violation(self, frame: int, error: BrokenRuleError) -> None:
        self.violations.setdefault(error.code, Violation(0, f"frame {frame}: {error}")).frames += 1

    def add_decision(self, decision: Decision) -> None:
        if decision.stated_supply_j is not None:
            self.stated_j.append(decision.stated_supply_j)
        for queue, cause in decision.unserved.items():
            self.causes[queue][cause] += 1


def run_outcome(experiment: Experiment, name: str, queues: PacketQueues, log: RunLog) -> Outcome:
    problem, packets = experiment.problem, packet_log(experiment, queues)
    flows = [
        flow_outcome(experiment, queues, queue, dict(causes))
        for queue, causes in enumerate(log.causes)
        if problem.services[queue // 2].flows[queue % 2]
    ]
    carried_bps, power_w = sum(flow.carried_bps for flow in flows), float(np.mean(log.power_w))
    amplifier_w = power_w * (1 if experiment.standard or experiment.slotted else SENDING_SHARE)
    if log.supply and log.stated_j:
        log.supply.stated_w = float(np.mean(log.stated_j)) / experiment.conditions.frame_s
    return Outcome(
        name,
        flows,
        problem.user_count,
        problem.user_count - len({flow.user for flow in flows if not flow.is_satisfied}),
        sum(flow.late_packets for flow in flows) / max(sum(flow.packets for flow in flows), 1),
        power_w,
        sum(flow.in_time_bps for flow in flows),
        power_w / carried_bps if carried_bps else None,
        log.greatest_cap_use,
        log.error_rate,
        log.stated_error_rate,
        delays_by_kind(packets),
        log.violations,
        log.supply,
        log.power_w,
        log.waiting_bits,
        amplifier_w,
        amplifier_w / carried_bps if carried_bps else None,
        sum(violation.frames for violation in log.violations.values()),
        log.block_use,
        **asdict(downloads(packets, experiment.conditions.run_s)),
        carried_bps=carried_bps,
        packets=packets,
    )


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
        is_stalled(experiment, queues, queue),
    )


def delays_by_kind(log: PacketLog) -> dict[str, Delay]:
    parts, delays = collections.defaultdict(list), {}
    for own in log:
        parts[own.kind].append((own.done_s - own.arrival_s)[(own.done_s < math.inf) | own.is_due])
    for kind, delays_s in parts.items():
        if len(delay_s := np.concatenate(delays_s)):
            found_s = np.percentile(delay_s, [50, 98], method="inverted_cdf").tolist()
            delays[kind] = Delay(len(delay_s), *(s if s < math.inf else None for s in found_s))
    return delays
