"""The flags that choose a preset cell and adjust it."""

import argparse
import dataclasses

from service.cli.arguments import bounded
from service.cli.channel_flags import add_reserve_flag
from service.errors import InvalidRequestError
from service.lab.channels.fading import CHANNEL_MODELS
from service.lab.presets import CELLS, STANDARD_CELLS, TRAFFIC, Cell
from service.settings import Limits
from service.wire.limits import enforce


def add_cell_flags(
    parser: argparse.ArgumentParser, preset: str, *, has_standard: bool = False
) -> None:
    group = parser.add_argument_group("the cell")
    presets = [*CELLS, *(STANDARD_CELLS if has_standard else ())]
    group.add_argument("--preset", type=str.lower, choices=presets, help=f"(default: {preset})")
    group.add_argument(
        "--traffic", type=str.lower, choices=TRAFFIC, nargs="+", help="each user's services"
    )
    group.add_argument("--users", type=bounded(int, 1), metavar="N", help="(default: 1)")
    group.add_argument("--relays", type=bounded(int, 0 if has_standard else 1), metavar="N")
    group.add_argument("--subcarriers", type=bounded(int, 1), metavar="N")
    add_reserve_flag(group)
    group.add_argument("--channel", type=str.lower, choices=CHANNEL_MODELS, help="fading profile")
    group.add_argument("--seed", type=bounded(int, 0), default=0, help="(default: 0)")
    parser.set_defaults(default_preset=preset)


def chosen_cell(options: argparse.Namespace) -> Cell:
    changes = {
        name: getattr(options, name)
        for name in ("traffic", "relays", "subcarriers", "channel")
        if getattr(options, name) is not None
    }
    preset = options.preset or options.default_preset
    cell = dataclasses.replace((CELLS | STANDARD_CELLS)[preset], **changes)
    if not cell.relays and preset in CELLS:
        raise InvalidRequestError(f"--relays must be at least 1, as {preset} has no direct links")
    gains = (
        (1 + (options.users or 1)) * (cell.relays + (preset in STANDARD_CELLS)) * cell.subcarriers
    )
    enforce(Limits(), "max_gains", gains, "", "gains (subcarriers x relays x matrices)")
    return cell
