"""`mtwf emulate`."""

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path

from service.cli.arguments import AddCommand, bounded, note, show
from service.cli.cell_flags import add_cell_flags
from service.cli.channel_flags import add_only_flags, add_trace_flags
from service.cli.emulated_cell import DOPPLER_HZ
from service.cli.scheduler_flags import LAPS, add_scheduler_flags
from service.cli.traffic_flags import add_traffic_flags
from service.client import Client, connect
from service.lab.own_service import own_service

REQUEST_TIMEOUT_S = 20.0


def register(add_command: AddCommand) -> None:
    parser = add_command("emulate", "play a base-station controller, and measure packet delays")
    add_emulation_flags(parser, "out/emulation", url_default="start one")
    parser.set_defaults(run=run)


def add_emulation_flags(parser: argparse.ArgumentParser, output: str, url_default: str) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="a request in place of a preset; each link's mean gain stands for its path loss",
    )
    parser.add_argument("--url", help=f"the service to call (default: {url_default})")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default=output, help="(%(default)s)"
    )
    parser.add_argument(
        "--queue-model", type=str.lower, choices=["ipp", "mm1"], nargs="+", help="one run for each"
    )
    add_cell_flags(parser, "lte", has_standard=True)
    add_only_flags(parser.add_argument_group("a part of the cell"))
    add_traffic_flags(parser)
    group = parser.add_argument_group("time")
    for flag, kind, default, summary in (
        ("--frames", bounded(int, 1, 10**7), 2000, "frames in the run"),
        ("--frame-s", bounded(float, 1e-6, 3600), 0.01, "the length of each"),
        ("--feedback-delay-s", bounded(float, 0, 3600), 0.0, "age of the channel that is reported"),
        ("--delay-spread-s", bounded(float, 0, 1e-3), 300e-9, "of a TDL profile"),
    ):
        text = f"{summary} (default: {default:g})"
        group.add_argument(flag, type=kind, default=default, metavar="X", help=text)
    group.add_argument(
        "--doppler-hz",
        type=bounded(float, 0, 1e5),
        default=DOPPLER_HZ,
        metavar="X",
        help=f"greatest Doppler shift of each user (default: {DOPPLER_HZ:g})",
    )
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


def run(options: argparse.Namespace) -> None:
    from service.cli.emulation import emulation

    found = emulation(options, _service)
    show(str(found))
    found.save(options.output)
    note(f"wrote {options.output / 'report.html'} and results.json")


@contextlib.contextmanager
def _service(url: str | None) -> Iterator[Client]:
    from service.workers.warm_up import warm_up_aloud

    with contextlib.ExitStack() as stack:
        if url is None:
            warm_up_aloud()
            environment = {"MTWF_WORKERS": "1", "MTWF_DASK_SCHEDULER": ""}
            url = stack.enter_context(own_service(environment)).url
        yield stack.enter_context(connect(url, REQUEST_TIMEOUT_S))
