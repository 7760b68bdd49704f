"""Run one scheduler on an experiment: packets arrive, it decides, and the true channel carries."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from service.errors import InvalidRequestError
from service.lab.emulator.air import RelayAir
from service.lab.emulator.decisions import BrokenRuleError, Decision, Report, Sleep, Work, require
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.link_adaptation import OuterLoop
from service.lab.emulator.meter import Meter
from service.lab.emulator.outcome import Outcome, RunLog, run_outcome
from service.lab.emulator.queues import discard_late
from service.lab.emulator.sleep import carried_over, check_awake, check_orders
from service.lab.emulator.standard.air import StandardAir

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

    def block_use(self, decision: Any) -> float:
        """The share of the frame's downlink that it takes."""


def run_loop(experiment: Experiment, name: str, scheduler: Scheduler) -> Outcome:
    _refuse_muting(experiment)
    conditions, queues = experiment.conditions, experiment.new_queues()
    air: Air = (
        StandardAir(experiment, queues) if experiment.standard else RelayAir(experiment, queues)
    )
    log, meter, asleep = RunLog(len(experiment.flow)), Meter(experiment), list[Sleep]()
    no_work = Work(*np.zeros((2, 0)), *np.zeros((3, 0, len(experiment.problem.nodes))))
    for frame in range(conditions.frames):
        if frame == conditions.frames // 2:
            air.outer_loop.start_counting()
        if conditions.discards_late:
            discard_late(queues, frame * experiment.steps_per_frame)
        report = air.report(frame, asleep, scheduler.sends_on_arrival * conditions.frame_s)
        try:
            decision = scheduler.decide(report)
            work = no_work if decision is None else air.work(decision)
            _check(experiment, log, work, asleep, decision.sleeps if decision else ())
        except BrokenRuleError as error:
            log.add_violation(frame, error)
            decision, work = None, no_work
        if decision is not None:
            air.carry(decision, frame)
            log.add_decision(decision)
            log.block_use += air.block_use(decision) / conditions.frames
        shares = (work.end_s - work.start_s) / conditions.frame_s
        log.power_w.append(float(shares @ work.power_w @ experiment.problem.power_weights))
        log.waiting_bits.append(float(report.backlog.waiting_bits.sum()))
        if conditions.supply:
            meter.add(work, decision.sleeps if decision else ())
        asleep = carried_over([*asleep, *(decision.sleeps if decision else ())], conditions.frame_s)
    log.error_rate, log.stated_error_rate = (
        air.outer_loop.error_rate,
        air.outer_loop.stated_error_rate,
    )
    if conditions.supply:
        log.supply = meter.read(has_ideal_sleep=scheduler.has_ideal_sleep)
    return run_outcome(experiment, name, queues, log)


def _refuse_muting(experiment: Experiment) -> None:
    if any(node.antennas or node.amplifier_exponent != 1 for node in experiment.node_supplies):
        raise InvalidRequestError(
            "a --supply with antennas or an amplifier_exponent needs --preset macro or a site"
        )


def _check(
    experiment: Experiment,
    log: RunLog,
    work: Work,
    running: Sequence[Sleep],
    ordered: Sequence[Sleep],
) -> None:
    nodes = experiment.problem.nodes
    cap_use = work.power_w.max(axis=0, initial=0) / experiment.problem.max_power_w
    node = int(cap_use.argmax())
    log.greatest_cap_use = max(log.greatest_cap_use, float(cap_use[node]))
    message = f"{nodes[node].name} is to send {cap_use[node]:.4g} times its cap"
    require(cap_use[node] <= 1 + CAP_ROUNDING, "power_cap", message)
    check_orders(nodes, experiment.node_supplies, experiment.conditions.frame_s, running, ordered)
    check_awake(nodes, [*running, *ordered], work)
