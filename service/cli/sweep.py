"""`mtwf sweep`."""

import argparse
from typing import Any

from service.cli.arguments import AddCommand, bounded, note, show
from service.cli.emulate import add_emulation_flags
from service.errors import InvalidRequestError


def register(add_command: AddCommand) -> None:
    parser = add_command("sweep", "emulate each combination of some settings, on several seeds")
    group = parser.add_argument_group("the sweep")
    group.add_argument(
        "--vary",
        nargs="+",
        action="append",
        default=[],
        metavar=("FLAG", "VALUE"),
        help="a flag below without its dashes, and its values, as in --vary users 2 8 24; "
        "a switch takes on and off, and commas join a list, as in voice,web",
    )
    group.add_argument(
        "--seeds",
        type=bounded(int, 1, 10_000),
        default=5,
        metavar="N",
        help="how many, counted from --seed (default: %(default)s)",
    )
    group.add_argument(
        "--dask-scheduler", metavar="ADDRESS", help="run there (default: MTWF_DASK_SCHEDULER)"
    )
    add_emulation_flags(parser, "out/sweep", url_default="solve in the sweep's own processes")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from service.cli.sweeping import sweep

    varied: dict[str, list[Any]] = {}
    for flag, *values in options.vary:
        if (name := flag.replace("-", "_")) in varied:
            raise InvalidRequestError(f"--vary {flag} is given twice")
        varied[name] = [value.split(",") if "," in value else value for value in values]
    show(str(sweep(options, varied)))
    note(f"wrote runs.csv, summary.csv and sweep.png to {options.output}")
