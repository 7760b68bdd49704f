"""Run what the flags of `mtwf emulate` ask for. `mtwf sweep` and `mtwf.lab` do so too."""

import argparse
import copy
import dataclasses
import math
from collections.abc import Callable
from contextlib import AbstractContextManager

from tqdm import tqdm

from service.cli.emulated_cell import emulated_cell, run_setting
from service.cli.emulated_experiment import emulated_experiment
from service.cli.scheduler_flags import chosen_schedulers
from service.cli.traffic_flags import traffic_setting
from service.client import Client, connect
from service.lab.emulator import reservation_run, reservation_text
from service.lab.emulator.comparison import run_function, run_scheduler
from service.lab.emulator.comparison_report import comparison_html
from service.lab.emulator.comparison_text import Comparison, comparison_text
from service.lab.emulator.given_traffic import scaled
from service.lab.emulator.reservation_report import report_html
from service.lab.emulator.result import Emulation
from service.lab.emulator.supply_limit import supply_limit_w
from service.lab.emulator.wire_scheduler import Answering

Connect = Callable[[str | None], AbstractContextManager[Client]]  # Takes `--url`.


def emulation(options: argparse.Namespace, service: Connect = connect) -> Emulation:
    names = chosen_schedulers(options)
    return compare(options, names, service) if names else _reserve(options, service)


def compare(options: argparse.Namespace, names: list[str], service: Connect = connect) -> Emulation:
    experiment, settings = emulated_experiment(options)
    _make_output(options)
    with service(options.url) as client:
        outcomes = [
            run_function(experiment, name, _on_copies(options.functions[name]))
            if name in options.functions
            else run_scheduler(experiment, name, client)
            for name in tqdm(names, unit="scheduler", disable=None if names[1:] else True)
        ]
    for outcome in outcomes:
        if outcome.supply and outcome.scheduler == "schedule":
            outcome.supply.limit_w = supply_limit_w(experiment, outcome)
    users = [name or "the user" for name in experiment.user_ids]
    budgets_s = experiment.max_delay_s[experiment.max_delay_s < math.inf]
    comparison = Comparison(outcomes, users, options.frame_s, float(budgets_s.max(initial=0)))
    results = {
        "settings": settings,
        "runs": [],
        "users": users,
        "schedulers": [dataclasses.asdict(outcome) for outcome in outcomes],
    }
    summary = comparison_text(comparison)
    return Emulation(results, summary, lambda: comparison_html(comparison, settings))


def _on_copies(answer: Answering) -> Answering:
    """A user's function may change its request, parts of which all schedulers share."""
    return lambda request: answer(copy.deepcopy(request))


def _reserve(options: argparse.Namespace, service: Connect) -> Emulation:
    cell = emulated_cell(options)
    _make_output(options)
    request, gains_at = scaled(cell.request, options.load_scale), cell.channel.gains_at
    timing = reservation_run.Timing(
        options.frames, options.frame_s, options.feedback_delay_s, options.laps
    )
    runs = []
    with service(options.url) as client:
        for queue_model in dict.fromkeys(options.queue_model or [request.queue_model]):
            sized = request.model_copy(update={"queue_model": queue_model})
            runs.append(reservation_run.emulate(client, sized, gains_at, timing, options.seed))
    settings = cell.settings | traffic_setting(options)
    settings["run"] = run_setting(options, f"{timing.laps} lap(s) of traffic")
    results = {"settings": settings, "runs": [dataclasses.asdict(report) for report in runs]}
    closing = reservation_text.KEY, reservation_text.conclusion(runs)
    summary = "\n\n".join([*map(reservation_text.run_text, runs), *closing])
    return Emulation(results, summary, lambda: report_html(runs, settings, timing.frame_s))


def _make_output(options: argparse.Namespace) -> None:
    """Before the run, so that a folder that cannot be made costs none."""
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
