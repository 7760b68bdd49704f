"""`mtwf emulate`."""

import argparse
import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from schemas.requests import AllocateRequest
from service.arrays import Floats
from service.cli.arguments import AddCommand, bounded, note, read_object, show
from service.cli.cell_flags import add_cell_flags, chosen_cell
from service.cli.channel_flags import add_trace_flags, chosen_trace, reserved_field
from service.cli.scheduler_flags import (
    RECEIVER_FLAGS,
    add_scheduler_flags,
    chosen_modem,
    chosen_schedulers,
    given_flags,
)
from service.client import Client, Document, connect
from service.errors import InvalidRequestError
from service.lab.channels.fading import Fading, ModelledFading, RecordedFading
from service.lab.own_service import own_service
from service.lab.presets import path_gains, preset_request
from service.settings import Limits
from service.text import si
from service.wire.faults import validate
from service.wire.gains import power_gains

REQUEST_TIMEOUT_S = 20.0
LAPS = 200
PRESET_FLAGS = ("preset", "traffic", "users", "relays", "subcarriers", "reserve")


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
    add_cell_flags(parser, "lte")
    group = parser.add_argument_group("time")
    for flag, kind, default, summary in (
        ("--frames", bounded(int, 1, 10**7), 2000, "frames in the run"),
        ("--frame-s", bounded(float, 1e-6, 3600), 0.01, "the length of each"),
        ("--feedback-delay-s", bounded(float, 0, 3600), 0.0, "age of the channel that is reported"),
        ("--doppler-hz", bounded(float, 0, 1e5), 5.0, "greatest Doppler shift"),
        ("--delay-spread-s", bounded(float, 0, 1e-3), 300e-9, "of a TDL profile"),
    ):
        text = f"{summary} (default: {default:g})"
        group.add_argument(flag, type=kind, default=default, metavar="X", help=text)
    group.add_argument(
        "--laps",
        type=bounded(int, 1, 10**6),
        metavar="X",
        help=f"replays of a reservation's rates, with fresh traffic (default: {LAPS})",
    )
    group.add_argument(
        "--keep-gains", action="store_true", help="hold FILE's gains as they are, with no fading"
    )
    add_scheduler_flags(parser)
    add_trace_flags(parser)
    parser.set_defaults(run=run)


@dataclasses.dataclass(frozen=True)
class _Cell:
    request: AllocateRequest
    gains_at: Callable[[float], Floats]
    settings: dict[str, str]  # In words, for the report.


def run(options: argparse.Namespace) -> None:
    schedulers = chosen_schedulers(options)
    cell = _cell(options)
    options.output.mkdir(parents=True, exist_ok=True)
    results, page = _compare(options, cell, schedulers) if schedulers else _reserve(options, cell)
    (options.output / "results.json").write_text(json.dumps(results, indent=1))
    (options.output / "report.html").write_text(page, encoding="utf-8")
    note(f"wrote {options.output / 'report.html'} and results.json")


def _reserve(options: argparse.Namespace, cell: _Cell) -> tuple[Document, str]:
    from service.lab.emulator.reservation_report import report_html
    from service.lab.emulator.reservation_run import Timing, emulate
    from service.lab.emulator.reservation_text import KEY, run_text

    timing = Timing(options.frames, options.frame_s, options.feedback_delay_s, options.laps or LAPS)
    runs = []
    with _service(options.url) as client:
        for queue_model in dict.fromkeys(options.queue_model or [cell.request.queue_model]):
            sized = cell.request.model_copy(update={"queue_model": queue_model})
            runs.append(emulate(client, sized, cell.gains_at, timing, options.seed))
            show(run_text(runs[-1]) + "\n")
    show(KEY)
    settings = cell.settings | {"run": _run_text(options, f"{timing.laps} lap(s) of traffic")}
    results = {"settings": settings, "runs": [dataclasses.asdict(report) for report in runs]}
    return results, report_html(runs, settings, timing.frame_s)


def _compare(options: argparse.Namespace, cell: _Cell, names: list[str]) -> tuple[Document, str]:
    from tqdm import tqdm

    from service.lab.emulator.comparison import run_scheduler
    from service.lab.emulator.comparison_report import comparison_html
    from service.lab.emulator.comparison_text import comparison_text
    from service.lab.emulator.experiment import Conditions, new_experiment

    request = cell.request
    if options.queue_model:
        request = request.model_copy(update={"queue_model": options.queue_model[0]})
    conditions = Conditions(
        options.frames,
        options.frame_s,
        options.feedback_delay_s,
        is_still=options.keep_gains or not (options.doppler_hz or options.trace),
        modem=chosen_modem(options, request.bandwidth_hz / cell.gains_at(0).shape[2]),
        seed=options.seed,
    )
    conditions = dataclasses.replace(conditions, **given_flags(options, RECEIVER_FLAGS))  # type: ignore[arg-type]
    kinds = () if options.file else chosen_cell(options).traffic
    experiment = new_experiment(request, cell.gains_at, conditions, kinds)
    with _service(options.url) as client:
        outcomes = [
            run_scheduler(experiment, name, client)
            for name in tqdm(names, unit="scheduler", disable=None)
        ]
    users = [user.id for user in request.channels.users or ()] or ["the user"]
    show(comparison_text(outcomes, users))
    settings = cell.settings | {
        "run": _run_text(options, "an NR modem" if options.modem else "Shannon's rates")
    }
    results = {
        "settings": settings,
        "runs": [],
        "schedulers": [dataclasses.asdict(o) for o in outcomes],
    }
    return results, comparison_html(outcomes, settings, users, options.frame_s)


def _run_text(options: argparse.Namespace, detail: str) -> str:
    return f"{options.frames} frames of {si(options.frame_s, 's')}, {detail}, seed {options.seed}"


def _cell(options: argparse.Namespace) -> _Cell:
    if options.keep_gains and (options.file is None or options.trace or options.channel):
        raise InvalidRequestError("--keep-gains needs FILE, and goes with no --trace or --channel")
    rng = np.random.default_rng(options.seed)
    trace = chosen_trace(options, knows_subcarriers=bool(options.file or options.subcarriers))
    request = _request(options, trace, rng)
    bs_gain, user_gain = power_gains(request.channels, Limits())
    given_gains = np.concatenate([bs_gain[None], user_gain])
    mean_gains = given_gains.mean(axis=2, keepdims=True)
    fading, channel = _fading(options, trace, request, mean_gains.size, rng)

    def gains_at(time_s: float) -> Floats:
        if options.keep_gains:
            return given_gains
        gains: Floats = mean_gains * fading.gains(time_s).reshape(*mean_gains.shape[:2], -1)
        return gains

    relays, subcarriers = bs_gain.shape
    channel = f"as in {Path(options.file).name}" if options.keep_gains else channel
    settings = {
        "cell": f"{subcarriers} subcarriers in {si(request.bandwidth_hz, 'Hz')}, "
        f"{relays} relay(s), {len(user_gain)} user(s)",
        "channel": f"{channel}, feedback delay {si(options.feedback_delay_s, 's')}",
    }
    return _Cell(request, gains_at, settings)


def _request(
    options: argparse.Namespace, trace: np.ndarray | None, rng: np.random.Generator
) -> AllocateRequest:
    if options.file is not None:
        if given := [name for name in PRESET_FLAGS if getattr(options, name) is not None]:
            raise InvalidRequestError(f"--{given[0]} does not go with a request file")
        return validate(AllocateRequest, read_object(options.file))
    cell = chosen_cell(options)
    subcarriers = cell.subcarriers
    if trace is not None and options.subcarriers is None:
        subcarriers = trace.shape[-1]
    gains = path_gains(cell, options.users or 1, rng)[:, :, None].repeat(subcarriers, axis=2)
    request = preset_request(cell, gains) | reserved_field(options, subcarriers)
    # A trace divides the preset's band in its own way.
    request["bandwidth_hz"] = cell.subcarriers * cell.subcarrier_hz
    return validate(AllocateRequest, request)


def _fading(
    options: argparse.Namespace,
    trace: np.ndarray | None,
    request: AllocateRequest,
    links: int,
    rng: np.random.Generator,
) -> tuple[Fading, str]:
    subcarriers = power_gains(request.channels, Limits())[0].shape[1]
    if trace is None:
        model = chosen_cell(options).channel
        fading = ModelledFading(
            model,
            links,
            subcarriers,
            rng,
            bandwidth_hz=request.bandwidth_hz,
            delay_spread_s=options.delay_spread_s,
            doppler_hz=options.doppler_hz,
        )
        return fading, f"{model.upper()} at {options.doppler_hz:g} Hz Doppler"
    if options.channel is not None:
        raise InvalidRequestError("--channel does not go with --trace")
    recorded = RecordedFading(trace, links, options.trace_interval_s)
    if trace.shape[2] != subcarriers:
        raise InvalidRequestError(
            f"the trace has {trace.shape[2]} subcarriers, but the cell has {subcarriers}"
        )
    return recorded, f"the trace {Path(options.trace).name}"


@contextlib.contextmanager
def _service(url: str | None) -> Iterator[Client]:
    from service.workers.warm_up import warm_up_aloud

    with contextlib.ExitStack() as stack:
        if url is None:
            warm_up_aloud()
            environment = {"MTWF_WORKERS": "1", "MTWF_DASK_SCHEDULER": ""}
            url = stack.enter_context(own_service(environment)).url
        yield stack.enter_context(connect(url, REQUEST_TIMEOUT_S))
