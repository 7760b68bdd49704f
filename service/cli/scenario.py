"""`mtwf scenario`."""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from schemas.requests import AllocateRequest
from service.arrays import Floats
from service.cli.arguments import AddCommand, bounded, note
from service.cli.cell_flags import add_cell_flags, chosen_cell
from service.errors import InvalidRequestError
from service.lab.channels.files import read_gains
from service.lab.presets import faded_gains, preset_request
from service.settings import Limits
from service.wire.faults import validate

SIGNIFICANT_DIGITS = 4  # Of a drawn gain. A user's own are written in full.
MODEL_FLAGS = ("users", "relays", "subcarriers", "channel")
FILE_FLAGS = ("unit", "rows", "gain_db")


def register(add_command: AddCommand) -> None:
    parser = add_command("scenario", "write a request, from a preset or from channel files")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: stdout)")
    add_cell_flags(parser, "5g")
    parser.add_argument("--bandwidth-hz", type=float, help="of all subcarriers together")
    parser.add_argument("--noise-power-w", type=float, help="on each subcarrier")
    files = parser.add_argument_group("own channels (.npy, .npz, .mat or CSV; FILE or FILE:NAME)")
    files.add_argument("--bs-relay", metavar="FILE", help="base station to each relay")
    files.add_argument("--user-relay", metavar="FILE", nargs="+", help="one for each user")
    files.add_argument(
        "--unit",
        type=str.lower,
        choices=["linear", "db", "amplitude"],
        help="of real values (default: linear power gain); complex ones are coefficients",
    )
    files.add_argument("--rows", choices=["relays", "subcarriers"], help="what each row is")
    files.add_argument(
        "--gain-db",
        type=bounded(float, -300, 300),
        help="add this to every gain, such as -100 for the path loss of normalised channels",
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from service.wire.scenario import to_problem

    cell, has_files = chosen_cell(options), bool(options.bs_relay or options.user_relay)
    for name in MODEL_FLAGS if has_files else FILE_FLAGS:
        if getattr(options, name) is not None:
            relation = "does not go with" if has_files else "needs"
            raise InvalidRequestError(f"--{name.replace('_', '-')} {relation} --bs-relay")
    if has_files:
        gains = _own_gains(options)
    else:
        drawn = faded_gains(cell, options.users or 1, options.seed)
        gains = np.char.mod(f"%.{SIGNIFICANT_DIGITS}g", drawn).astype(np.float64)
    request = preset_request(cell, gains)
    if options.bandwidth_hz is not None:
        request["bandwidth_hz"] = options.bandwidth_hz
    if options.noise_power_w is not None:
        request["noise"] = {"power_w": options.noise_power_w}
    to_problem(validate(AllocateRequest, request), Limits())
    if options.output is None:
        sys.stdout.write(_one_row_a_line(request))
    else:
        Path(options.output).write_text(_one_row_a_line(request))


def _own_gains(options: argparse.Namespace) -> Floats:
    if not (options.bs_relay and options.user_relay and options.bandwidth_hz is not None):
        raise InvalidRequestError("own channels need --bs-relay, --user-relay and --bandwidth-hz")
    sources = [options.bs_relay, *options.user_relay]
    matrices = [read_gains(source, options.unit, options.rows, note) for source in sources]
    for source, matrix in zip(sources, matrices, strict=True):
        if matrix.shape != matrices[0].shape:
            raise InvalidRequestError(
                "{} has {} relay(s) x {} subcarrier(s), ".format(source, *matrix.shape)
                + "but {} has {} x {}".format(sources[0], *matrices[0].shape)
            )
    gains: Floats = np.array(matrices) * 10 ** ((options.gain_db or 0) / 10)
    _, relays, subcarriers = gains.shape
    note(f"read {relays} relay(s) x {subcarriers} subcarrier(s) for {len(gains) - 1} user(s)")
    if gains.mean() > 0.01 and options.noise_power_w is None and options.preset != "paper":
        note("these gains hold next to no path loss; see --gain-db and --noise-power-w")
    return gains


def _one_row_a_line(request: dict[str, Any]) -> str:
    text = json.dumps(request, indent=2)
    return re.sub(r'\[\s+([^]["{]+?)\s+]', lambda row: f"[{' '.join(row[1].split())}]", text) + "\n"
