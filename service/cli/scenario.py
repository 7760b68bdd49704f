"""`mtwf scenario`."""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from schemas.requests import AllocateRequest
from service.cli.arguments import AddCommand, note
from service.cli.cell_flags import add_cell_flags, chosen_cell
from service.cli.channel_flags import add_file_flags, chosen_gains, reserved_field
from service.errors import InvalidRequestError
from service.lab.presets import faded_gains, preset_request
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.faults import validate

SIGNIFICANT_DIGITS = 4  # Of a drawn gain. A user's own are written in full.
MODEL_FLAGS = ("users", "relays", "subcarriers", "channel")


def register(add_command: AddCommand) -> None:
    parser = add_command("scenario", "write a request, from a preset or from channel files")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: stdout)")
    add_scenario_flags(parser)
    parser.set_defaults(run=run)


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    add_cell_flags(parser, "5g")
    parser.add_argument("--bandwidth-hz", type=float, help="of all subcarriers together")
    parser.add_argument("--noise-power-w", type=float, help="on each subcarrier")
    add_file_flags(parser)


def run(options: argparse.Namespace) -> None:
    request = chosen_request(options)
    if options.output is None:
        sys.stdout.write(_one_row_a_line(request))


def chosen_request(options: argparse.Namespace) -> dict[str, Any]:
    """It is written too, if there is an `output`."""
    request, _ = chosen_scenario(options)
    if options.output is not None:
        Path(options.output).write_text(_one_row_a_line(request))
    return request


def chosen_scenario(options: argparse.Namespace) -> tuple[dict[str, Any], Floats]:
    """The request, and its gains: (1 + users, relays, subcarriers)."""
    from service.wire.scenario import to_problem

    cell = chosen_cell(options)
    for name in MODEL_FLAGS if options.bs_relay or options.user_relay else ():
        if getattr(options, name) is not None:
            raise InvalidRequestError(f"--{name} does not go with --bs-relay")
    gains = chosen_gains(options)
    if gains is None:
        drawn = faded_gains(cell, options.users or 1, options.seed)
        gains = np.char.mod(f"%.{SIGNIFICANT_DIGITS}g", drawn).astype(np.float64)
    elif gains.mean() > 0.01 and options.noise_power_w is None and options.preset != "paper":
        note("these gains hold next to no path loss; see --gain-db and --noise-power-w")
    request = preset_request(cell, gains) | reserved_field(options, gains.shape[2])
    if options.bandwidth_hz is not None:
        request["bandwidth_hz"] = options.bandwidth_hz
    if options.noise_power_w is not None:
        request["noise"] = {"power_w": options.noise_power_w}
    to_problem(validate(AllocateRequest, request), Limits())
    return request, gains


def _one_row_a_line(request: dict[str, Any]) -> str:
    text = json.dumps(request, indent=2)
    return re.sub(r'\[\s+([^]["{]+?)\s+]', lambda row: f"[{' '.join(row[1].split())}]", text) + "\n"
