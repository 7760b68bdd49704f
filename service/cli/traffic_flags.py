"""The flags of `mtwf emulate` that replay recorded packets, or scale the load."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from service.cli.arguments import bounded, note
from service.errors import InvalidRequestError
from service.lab.text import si

if TYPE_CHECKING:
    from service.lab.emulator.given_traffic import Recordings

MAX_DELAY_S = 0.1
LEAST_TRACE_S = 1e-6


def add_traffic_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("traffic")
    group.add_argument(
        "--packets",
        metavar="FILE",
        nargs="+",
        help="CSV packet traces, which the users take in turn; --traffic adds to them",
    )
    group.add_argument(
        "--max-delay-s",
        type=bounded(float, 1e-6, 3600),
        metavar="X",
        help=f"the delay budget of those packets (default: {MAX_DELAY_S:g})",
    )
    group.add_argument(
        "--load-scale",
        type=bounded(float, 1e-6, 1e6),
        default=1.0,
        metavar="X",
        help="make every packet so many times as large (default: 1)",
    )


def chosen_users(options: argparse.Namespace) -> int:
    return options.users or len(options.packets or ()) or 1


def chosen_recordings(options: argparse.Namespace) -> "Recordings | None":
    from service.lab.emulator.given_traffic import Recordings
    from service.lab.packet_traces import read_packet_trace

    if not options.packets:
        if options.max_delay_s is not None:
            raise InvalidRequestError("--max-delay-s needs --packets")
        return None
    traces = {file: read_packet_trace(file, note) for file in dict.fromkeys(options.packets)}
    for file, trace in traces.items():
        if trace.arrival_s[-1] < LEAST_TRACE_S:
            raise InvalidRequestError(f"{file}: all packets come at once, so it has no rate")
    in_turn = [traces[file] for file in options.packets]
    return Recordings(in_turn, options.max_delay_s or MAX_DELAY_S, bool(options.traffic))


def traffic_setting(options: argparse.Namespace) -> dict[str, str]:
    """In words, for a report."""
    settings = {}
    if options.packets:
        names = ", ".join(Path(file).name for file in options.packets)
        settings["packets"] = f"{names}, within {si(options.max_delay_s or MAX_DELAY_S, 's')}"
    if options.load_scale != 1:
        settings["load"] = f"packets {options.load_scale:g} times as large"
    return settings
