"""Run an experiment: its schedulers side by side, or else a reservation."""

import copy
import dataclasses
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from tqdm import tqdm

from service.client import Client, connect
from service.lab.emulator import reservation_run
from service.lab.emulator.comparison import run_function, run_scheduler
from service.lab.emulator.comparison_report import comparison_report
from service.lab.emulator.comparison_text import Comparison
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.given_traffic import scaled
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.packet_log import packet_rows
from service.lab.emulator.reservation_report import reservation_report
from service.lab.emulator.result import Emulation
from service.lab.emulator.site_outcome import site_outcome
from service.lab.emulator.supply_limit import supply_limit_w
from service.lab.emulator.wire_scheduler import Answering
from service.lab.experiments.building import build, traffic_setting
from service.lab.experiments.relay_cell import emulated_cell, run_setting
from service.lab.experiments.schedulers import chosen_schedulers
from service.lab.experiments.spec import ExperimentSpec

Connect = Callable[[str | None], AbstractContextManager[Client]]  # Takes `--url`.


def emulation(spec: ExperimentSpec, service: Connect = connect) -> Emulation:
    names = chosen_schedulers(spec)
    found = compare(spec, names, service) if names else _reserve(spec, service)
    if spec.output:
        found.save(spec.output)
    return found


def compare(spec: ExperimentSpec, names: list[str], service: Connect = connect) -> Emulation:
    experiments, settings, carriers = build(spec)
    _make_output(spec)
    with service(spec.url) as client:
        by_carrier = [
            [_run(spec, experiment, name, client) for experiment in experiments]
            for name in tqdm(names, unit="scheduler", disable=None if names[1:] else True)
        ]
    several = [own.name for own in carriers] if carriers[1:] else []
    widths_hz, run_s = [own.downlink_hz for own in carriers], experiments[0].conditions.run_s
    outcomes = [site_outcome(runs, several, widths_hz, run_s) for runs in by_carrier]
    users = [name or "the user" for name in experiments[0].user_ids]
    if several:
        users = [
            f"{c}/{u}" for c, own in zip(several, experiments, strict=True) for u in own.user_ids
        ]
    budget_s = max(
        own.max_delay_s[own.max_delay_s < math.inf].max(initial=0) for own in experiments
    )
    results = {
        "settings": settings,
        "runs": [],
        "users": users,
        "schedulers": [*map(_fields, outcomes)],
    }
    if several:
        results["carriers"] = [
            {"name": name, "schedulers": [_fields(runs[place]) for runs in by_carrier]}
            for place, name in enumerate(several)
        ]
    packets = [
        {"scheduler": outcome.scheduler} | row
        for outcome in (outcomes if spec.records else ())
        for row in packet_rows(outcome.packets, users)
    ]
    comparison = Comparison(outcomes, users, spec.frame_s, float(budget_s), several)
    return Emulation(results, comparison_report(comparison, settings), packets)


def _run(spec: ExperimentSpec, experiment: Experiment, name: str, client: Client) -> Outcome:
    if name in spec.functions:
        return run_function(experiment, name, _on_copies(spec.functions[name]))
    outcome = run_scheduler(experiment, name, client)
    if outcome.supply and name in ("schedule", "grants"):
        outcome.supply.limit_w = supply_limit_w(experiment, outcome)
    return outcome


def _fields(outcome: Outcome) -> dict[str, Any]:
    fields = dataclasses.asdict(dataclasses.replace(outcome, packets=[]))
    return {name: value for name, value in fields.items() if name != "packets"}


def _on_copies(answer: Answering) -> Answering:
    """A user's function may change its request, parts of which all schedulers share."""
    return lambda request: answer(copy.deepcopy(request))


def _reserve(spec: ExperimentSpec, service: Connect) -> Emulation:
    cell = emulated_cell(spec)
    _make_output(spec)
    request, gains_at = scaled(cell.request, spec.load_scale), cell.channel.gains_at
    timing = reservation_run.Timing(spec.frames, spec.frame_s, spec.feedback_delay_s, spec.laps)
    runs = []
    with service(spec.url) as client:
        for queue_model in dict.fromkeys(spec.queue_model or [request.queue_model]):
            sized = request.model_copy(update={"queue_model": queue_model})
            runs.append(reservation_run.emulate(client, sized, gains_at, timing, spec.seed))
    settings = cell.settings | traffic_setting(spec)
    settings["run"] = run_setting(spec, f"{timing.laps} lap(s) of traffic")
    results = {"settings": settings, "runs": [dataclasses.asdict(report) for report in runs]}
    return Emulation(results, reservation_report(runs, settings, timing.frame_s))


def _make_output(spec: ExperimentSpec) -> None:
    """Before the run, so that a folder that cannot be made costs none."""
    if spec.output:
        spec.output.mkdir(parents=True, exist_ok=True)
