"""`mtwf emulate`."""

import argparse
import contextlib
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from schemas.requests import AllocateRequest
from service.arrays import Floats
from service.cli.arguments import AddCommand, bounded, note, read_object, show
from service.cli.cell_flags import add_cell_flags, chosen_cell
from service.cli.channel_flags import add_trace_flags, chosen_trace, reserved_field
from service.client import Client, connect
from service.errors import InvalidRequestError
from service.lab.channels.fading import Fading, ModelledFading, RecordedFading
from service.lab.own_service import own_service
from service.lab.presets import path_gains, preset_request
from service.settings import Limits
from service.text import si
from service.wire.faults import validate
from service.wire.gains import power_gains

REQUEST_TIMEOUT_S = 20.0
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
        ("--frames", bounded(int, 1, 10**7), 2000, "allocations in the run"),
        ("--frame-s", bounded(float, 1e-6, 3600), 0.01, "how long each one is used"),
        ("--laps", bounded(int, 1, 10**6), 200, "replays of the run's rates, with fresh traffic"),
        ("--feedback-delay-s", bounded(float, 0, 3600), 0.0, "age of the channel that is reported"),
        ("--doppler-hz", bounded(float, 0, 1e5), 5.0, "greatest Doppler shift"),
        ("--delay-spread-s", bounded(float, 0, 1e-3), 300e-9, "of a TDL profile"),
    ):
        text = f"{summary} (default: {default:g})"
        group.add_argument(flag, type=kind, default=default, metavar="X", help=text)
    add_trace_flags(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from service.lab.emulator.reservation_report import report_html
    from service.lab.emulator.reservation_run import Timing, emulate
    from service.lab.emulator.reservation_text import KEY, run_text

    rng = np.random.default_rng(options.seed)
    trace = chosen_trace(options, knows_subcarriers=bool(options.file or options.subcarriers))
    request = _request(options, trace, rng)
    bs_gain, user_gain = power_gains(request.channels, Limits())
    mean_gains = np.concatenate([bs_gain[None], user_gain]).mean(axis=2, keepdims=True)
    fading, channel = _fading(options, trace, request, mean_gains.size, rng)
    timing = Timing(options.frames, options.frame_s, options.feedback_delay_s, options.laps)
    options.output.mkdir(parents=True, exist_ok=True)

    def gains_at(time_s: float) -> Floats:
        gains: Floats = mean_gains * fading.gains(time_s).reshape(*mean_gains.shape[:2], -1)
        return gains

    runs = []
    with _service(options.url) as client:
        for queue_model in dict.fromkeys(options.queue_model or [request.queue_model]):
            sized = request.model_copy(update={"queue_model": queue_model})
            runs.append(emulate(client, sized, gains_at, timing, options.seed))
            show(run_text(runs[-1]) + "\n")
    show(KEY)
    relays, subcarriers = bs_gain.shape
    settings = {
        "cell": f"{subcarriers} subcarriers in {si(request.bandwidth_hz, 'Hz')}, "
        f"{relays} relay(s), {len(user_gain)} user(s)",
        "channel": f"{channel}, feedback delay {si(timing.feedback_delay_s, 's')}",
        "run": f"{timing.frames} frames of {si(timing.frame_s, 's')}, "
        f"{timing.laps} lap(s) of traffic, seed {options.seed}",
    }
    results = {"settings": settings, "runs": [dataclasses.asdict(report) for report in runs]}
    (options.output / "results.json").write_text(json.dumps(results, indent=1))
    page = report_html(runs, settings, timing.frame_s)
    (options.output / "report.html").write_text(page, encoding="utf-8")
    note(f"wrote {options.output / 'report.html'} and results.json")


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
