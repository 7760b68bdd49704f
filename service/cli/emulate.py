"""`mtwf emulate`."""

import argparse
import contextlib
import dataclasses
import json
import math
from collections.abc import Iterator
from pathlib import Path

from service.cli.arguments import AddCommand, bounded, note, show
from service.cli.cell_flags import add_cell_flags
from service.cli.channel_flags import add_trace_flags
from service.cli.emulated_cell import DOPPLER_HZ, emulated_cell, run_setting
from service.cli.scheduler_flags import (
    LAPS,
    add_scheduler_flags,
    chosen_schedulers,
)
from service.client import Client, Document, connect
from service.lab.own_service import own_service

REQUEST_TIMEOUT_S = 20.0


def register(add_command: AddCommand) -> None:
    parser = add_command("emulate", "play a base-station controller, and measure packet delays")
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="a request in place of a preset; each link's mean gain stands for its path loss",
    )
    parser.add_argument("--url", help="the service to call (default: start one)")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default="out/emulation", help="(%(default)s)"
    )
    parser.add_argument(
        "--queue-model", type=str.lower, choices=["ipp", "mm1"], nargs="+", help="one run for each"
    )
    add_cell_flags(parser, "lte", has_standard=True)
    group = parser.add_argument_group("time")
    for flag, kind, default, summary in (
        ("--frames", bounded(int, 1, 10**7), 2000, "frames in the run"),
        ("--frame-s", bounded(float, 1e-6, 3600), 0.01, "the length of each"),
        ("--feedback-delay-s", bounded(float, 0, 3600), 0.0, "age of the channel that is reported"),
        ("--doppler-hz", bounded(float, 0, 1e5), DOPPLER_HZ, "greatest Doppler shift of each user"),
        ("--delay-spread-s", bounded(float, 0, 1e-3), 300e-9, "of a TDL profile"),
    ):
        text = f"{summary} (default: {default:g})"
        group.add_argument(flag, type=kind, default=default, metavar="X", help=text)
    group.add_argument(
        "--user-doppler-hz",
        type=bounded(float, 0, 1e5),
        nargs="+",
        metavar="X",
        help="in place of --doppler-hz: the users take these in turn",
    )
    group.add_argument(
        "--laps",
        type=bounded(int, 1, 10**6),
        default=LAPS,
        metavar="X",
        help=f"replays of a reservation's rates, with fresh traffic (default: {LAPS})",
    )
    group.add_argument(
        "--keep-gains", action="store_true", help="hold FILE's gains as they are, with no fading"
    )
    add_scheduler_flags(parser)
    add_trace_flags(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    schedulers = chosen_schedulers(options)
    results, page = _compare(options, schedulers) if schedulers else _reserve(options)
    (options.output / "results.json").write_text(json.dumps(results, indent=1))
    (options.output / "report.html").write_text(page, encoding="utf-8")
    note(f"wrote {options.output / 'report.html'} and results.json")


def _reserve(options: argparse.Namespace) -> tuple[Document, str]:
    from service.lab.emulator.reservation_report import report_html
    from service.lab.emulator.reservation_run import Timing, emulate
    from service.lab.emulator.reservation_text import KEY, conclusion, run_text

    cell = emulated_cell(options)
    options.output.mkdir(parents=True, exist_ok=True)
    timing = Timing(options.frames, options.frame_s, options.feedback_delay_s, options.laps)
    runs = []
    with _service(options.url) as client:
        for queue_model in dict.fromkeys(options.queue_model or [cell.request.queue_model]):
            sized = cell.request.model_copy(update={"queue_model": queue_model})
            runs.append(emulate(client, sized, cell.channel.gains_at, timing, options.seed))
            show(run_text(runs[-1]) + "\n")
    show(f"{KEY}\n\n{conclusion(runs)}")
    settings = cell.settings | {"run": run_setting(options, f"{timing.laps} lap(s) of traffic")}
    results = {"settings": settings, "runs": [dataclasses.asdict(report) for report in runs]}
    return results, report_html(runs, settings, timing.frame_s)


def _compare(options: argparse.Namespace, names: list[str]) -> tuple[Document, str]:
    from tqdm import tqdm

    from service.cli.emulated_experiment import emulated_experiment
    from service.lab.emulator.comparison import run_scheduler
    from service.lab.emulator.comparison_report import comparison_html
    from service.lab.emulator.comparison_text import Comparison, comparison_text
    from service.lab.emulator.supply_limit import supply_limit_w

    experiment, settings = emulated_experiment(options)
    options.output.mkdir(parents=True, exist_ok=True)
    with _service(options.url) as client:
        outcomes = [
            run_scheduler(experiment, name, client)
            for name in tqdm(names, unit="scheduler", disable=None)
        ]
    for outcome in outcomes:
        if outcome.supply and outcome.scheduler == "schedule":
            outcome.supply.limit_w = supply_limit_w(experiment, outcome)
    users = [name or "the user" for name in experiment.user_ids]
    longest_budget_s = float(
        experiment.max_delay_s[experiment.max_delay_s < math.inf].max(initial=0)
    )
    comparison = Comparison(outcomes, users, options.frame_s, longest_budget_s)
    show(comparison_text(comparison))
    results = {
        "settings": settings,
        "runs": [],
        "users": users,
        "schedulers": [dataclasses.asdict(o) for o in outcomes],
    }
    return results, comparison_html(comparison, settings)


@contextlib.contextmanager
def _service(url: str | None) -> Iterator[Client]:
    from service.workers.warm_up import warm_up_aloud

    with contextlib.ExitStack() as stack:
        if url is None:
            warm_up_aloud()
            environment = {"MTWF_WORKERS": "1", "MTWF_DASK_SCHEDULER": ""}
            url = stack.enter_context(own_service(environment)).url
        yield stack.enter_context(connect(url, REQUEST_TIMEOUT_S))
