"""Run one scheduler on an experiment: packets arrive, it decides, and the true channel carries."""

import collections
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from service.lab.emulator.air import RelayAir
from service.lab.emulator.decisions import BrokenRuleError, Decision, Report, Sleep, Work, require
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.link_adaptation import OuterLoop
from service.lab.emulator.meter import Meter
from service.lab.emulator.outcome import Outcome, Violation, delays_by_kind, flow_outcome
from service.lab.emulator.queues import PacketQueues, discard_late, new_queues
from service.lab.emulator.sleep import carried_over, check_sleep
from service.lab.emulator.standard.air import StandardAir
from service.lab.text import SENDING_SHARE

CAP_ROUNDING = 1e-6


class Scheduler(Protocol):
    sends_on_arrival: bool  # Otherwise a packet waits for the next frame's report.
    has_ideal_sleep: bool  # It orders no sleep, and the meter credits it with the best.

    def decide(self, report: Any) -> Decision | None:
        """Its network's kind of decision for that network's kind of report, or None for silence."""


class Air(Protocol):
    """All that differs between the networks."""

    outer_loop: OuterLoop

    def report(self, frame: int, asleep: Sequence[Sleep], lead_s: float) -> Report: ...

    def work(self, decision: Any) -> Work: ...

    def carry(self, decision: Any, frame: int) -> None: ...


def run_loop(experiment: Experiment, name: str, scheduler: Scheduler) -> Outcome:
    conditions = experiment.conditions
    queues = new_queues(experiment.arrivals, experiment.max_delay_s, experiment.step_s)
    air: Air = (
        StandardAir(experiment, queues) if experiment.standard else RelayAir(experiment, queues)
    )
    log, asleep = _Log(experiment), list[Sleep]()
    for frame in range(conditions.frames):
        if frame == conditions.frames // 2:
            air.outer_loop.start_counting()
        if conditions.discards_late:
            discard_late(queues, frame * experiment.steps_per_frame)
        report = air.report(frame, asleep, scheduler.sends_on_arrival * conditions.frame_s)
        try:
            decision = scheduler.decide(report)
            work = log.no_work if decision is None else air.work(decision)
            log.check(work, asleep, decision.sleeps if decision else ())
        except BrokenRuleError as error:
            log.violations.setdefault(
                error.code, Violation(0, f"frame {frame}: {error}")
            ).frames += 1
            decision, work = None, log.no_work
        if decision is not None:
            air.carry(decision, frame)
        log.add(report, decision, work)
        asleep = carried_over([*asleep, *(decision.sleeps if decision else ())], conditions.frame_s)
    return log.outcome(name, queues, air.outer_loop, has_ideal_sleep=scheduler.has_ideal_sleep)


class _Log:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._meter = experiment, Meter(experiment)
        self._power_w, self._waiting_bits, self._stated_j = (
            list[float](),
            list[float](),
            list[float](),
        )
        self._causes = [collections.Counter[str]() for _ in experiment.flow]
        self._greatest_cap_use = 0.0
        self.violations: dict[str, Violation] = {}
        self.no_work = Work(*np.zeros((2, 0)), *np.zeros((3, 0, len(experiment.problem.nodes))))

    def check(self, work: Work, running: Sequence[Sleep], ordered: Sequence[Sleep]) -> None:
        experiment, nodes = self._experiment, self._experiment.problem.nodes
        cap_use = work.power_w.max(axis=0, initial=0) / experiment.problem.max_power_w
        node = int(cap_use.argmax())
        self._greatest_cap_use = max(self._greatest_cap_use, float(cap_use[node]))
        message = f"{nodes[node].name} is to send {cap_use[node]:.4g} times its cap"
        require(cap_use[node] <= 1 + CAP_ROUNDING, "power_cap", message)
        if running or ordered:
            frame_s = experiment.conditions.frame_s
            check_sleep(nodes, experiment.node_supplies, frame_s, running, ordered, work)

    def add(self, report: Report, decision: Decision | None, work: Work) -> None:
        experiment = self._experiment
        shares = (work.end_s - work.start_s) / experiment.conditions.frame_s
        self._power_w.append(float(shares @ work.power_w @ experiment.problem.power_weights))
        self._waiting_bits.append(float(report.backlog.waiting_bits.sum()))
        if experiment.conditions.supply:
            self._meter.add(work, decision.sleeps if decision else ())
        if decision and decision.stated_supply_j is not None:
            self._stated_j.append(decision.stated_supply_j)
        for queue, cause in decision.unserved.items() if decision else ():
            self._causes[queue][cause] += 1

    def outcome(
        self, name: str, queues: PacketQueues, outer_loop: OuterLoop, *, has_ideal_sleep: bool
    ) -> Outcome:
        experiment, problem = self._experiment, self._experiment.problem
        flows = [
            flow_outcome(experiment, queues, queue, dict(causes))
            for queue, causes in enumerate(self._causes)
            if problem.services[queue // 2].flows[queue % 2]
        ]
        carried_bps, power_w = (
            sum(flow.carried_bps for flow in flows),
            float(np.mean(self._power_w)),
        )
        supply, amplifier_w = None, power_w * (1 if experiment.standard else SENDING_SHARE)
        if experiment.conditions.supply:
            supply = self._meter.read(has_ideal_sleep=has_ideal_sleep)
            if self._stated_j:
                supply.stated_w = float(np.mean(self._stated_j)) / experiment.conditions.frame_s
        return Outcome(
            name,
            flows,
            problem.user_count,
            problem.user_count - len({flow.user for flow in flows if not flow.is_satisfied}),
            sum(flow.late_packets for flow in flows) / max(sum(flow.packets for flow in flows), 1),
            power_w,
            sum(flow.in_time_bps for flow in flows),
            power_w / carried_bps if carried_bps else None,
            self._greatest_cap_use,
            outer_loop.error_rate,
            outer_loop.stated_error_rate,
            delays_by_kind(experiment, queues),
            self.violations,
            supply,
            self._power_w,
            self._waiting_bits,
            amplifier_w,
            amplifier_w / carried_bps if carried_bps else None,
            sum(violation.frames for violation in self.violations.values()),
        )
