"""The flags of `mtwf emulate` that compare schedulers on real queues."""

import argparse
from typing import Any

from schemas.schedule import Modem
from service.cli.arguments import bounded
from service.cli.supply_flags import add_supply_flags
from service.errors import InvalidRequestError
from service.lab.emulator.schedulers import (
    NEED_SUPPLY,
    RELAY_SCHEDULERS,
    SCHEDULERS,
    STANDARD_SCHEDULERS,
)
from service.lab.presets import STANDARD_CELLS
from service.lab.text import si
from service.model.modem import SUBCARRIERS_PER_BLOCK

LAPS = 200
MODEM_FLAGS = ("subcarrier_spacing_hz", "mcs_table", "target_bler", "margin_db")
RECEIVER_FLAGS = ("receiver_loss_db", "outer_loop_step_db")
SUPPLY_FLAGS = ("supply", "max_sleep_s", "burst_share")
CONDITION_FLAGS = ("active_users", "stated_doppler_factor", "wideband_reports")
FLAG_BY_PATH = {
    "frame_s": "--frame-s",
    "modem.subcarrier_spacing_hz": "--subcarrier-spacing-hz",
    "bandwidth_hz": "--subcarrier-spacing-hz does not fit the band: bandwidth_hz",
}


def add_scheduler_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("schedulers on real queues")
    group.add_argument(
        "--scheduler",
        type=str.lower,
        choices=[*SCHEDULERS, "all"],
        nargs="+",
        metavar="NAME",
        help=f"run these side by side: {', '.join(SCHEDULERS)}, or all",
    )
    parser.set_defaults(functions={})  # From Python, schedulers of one's own, by name.
    add_supply_flags(group)
    group.add_argument(
        "--active-users",
        type=bounded(int, 0),
        nargs="+",
        metavar="N",
        help="how many users have traffic, in each equal part of the run (default: all)",
    )
    group.add_argument(
        "--stated-doppler-factor",
        type=bounded(float, 0, 100),
        metavar="X",
        help="the Doppler that the schedulers are told, over the true one (default: 1)",
    )
    group.add_argument(
        "--wideband-reports",
        action="store_true",
        default=None,
        help="report only the mean gain of each user's links",
    )
    group.add_argument("--modem", action="store_true", help="send NR grants, and lose some blocks")
    for flag, kind, summary in (
        (
            "--subcarrier-spacing-hz",
            bounded(float, 1, 1e9),
            "(default: each subcarrier of the cell is one resource block)",
        ),
        ("--mcs-table", bounded(int, 1, 2), "1 goes up to 64QAM, 2 up to 256QAM (default: 2)"),
        (
            "--target-bler",
            bounded(float, 1e-9, 0.5),
            "share of blocks that may be lost (default: 0.01, but 0.1 in the preset nr)",
        ),
        ("--margin-db", bounded(float, -30, 60), "added to every SNR threshold (default: 0)"),
        (
            "--receiver-loss-db",
            bounded(float, -30, 60),
            "how much worse the true receiver is (default: 0)",
        ),
        (
            "--outer-loop-step-db",
            bounded(float, 0, 10),
            "margin added for each lost block; 0 turns it off (default: 0.25)",
        ),
    ):
        group.add_argument(flag, type=kind, metavar="X", help=summary)


def chosen_schedulers(options: argparse.Namespace) -> list[str]:
    """By name: the emulator's own in its order, then the functions."""
    names, is_standard = options.scheduler or [], options.preset in STANDARD_CELLS
    functions = list(options.functions)
    if is_standard and not functions:
        names = names or ["all"]
    if not (names or functions):
        refuse_flags(
            options,
            ("modem", *SUPPLY_FLAGS, "packets", "max_delay_s", *CONDITION_FLAGS),
            "needs --scheduler",
        )
    if not (options.modem or is_standard):
        refuse_flags(options, MODEM_FLAGS + RECEIVER_FLAGS, "needs --modem")
    known = STANDARD_SCHEDULERS if is_standard else RELAY_SCHEDULERS
    fit = [name for name in known if options.supply or name not in NEED_SUPPLY]
    for name in names:
        if name not in (*known, "all"):
            cause = "does not go with" if is_standard else "needs"
            raise InvalidRequestError(f"--scheduler {name} {cause} --preset nr")
        if name not in (*fit, "all"):
            raise InvalidRequestError(f"--scheduler {name} needs --supply")
    if options.modem and not functions and all("reservation" in name for name in names):
        raise InvalidRequestError("--modem has no effect on a reservation; add another --scheduler")
    if (names or functions) and options.laps != LAPS:
        raise InvalidRequestError("--laps does not go with --scheduler; raise --frames instead")
    if (names or functions) and len(set(options.queue_model or ())) > 1:
        raise InvalidRequestError("--scheduler takes one --queue-model, for its reservations")
    return [name for name in fit if name in names or "all" in names] + functions


def refuse_flags(options: argparse.Namespace, names: tuple[str, ...], cause: str) -> None:
    for name, value in given_flags(options, names).items():
        if value is not False:
            raise InvalidRequestError(f"--{name.replace('_', '-')} {cause}")


def chosen_modem(options: argparse.Namespace, bandwidth_hz: float, columns: int) -> Modem | None:
    """Checked here, so that an error names a flag rather than a field of the request."""
    from service.wire.numerology import SPACINGS_HZ, to_modem

    if not options.modem:
        return None
    one_block_hz = round(bandwidth_hz / columns / SUBCARRIERS_PER_BLOCK, 3)
    if options.subcarrier_spacing_hz is None and one_block_hz not in SPACINGS_HZ:
        raise InvalidRequestError(
            f"--modem: the cell's subcarriers are {si(bandwidth_hz / columns, 'Hz')} wide, which "
            "is not one NR resource block; if each is a group of them, give --subcarrier-spacing-hz"
        )
    modem = Modem.model_validate(
        {"subcarrier_spacing_hz": one_block_hz} | given_flags(options, MODEM_FLAGS)
    )
    try:
        to_modem(modem, options.frame_s, bandwidth_hz, columns)
    except InvalidRequestError as error:
        path, message = error.faults[0]
        if "modem.resource_blocks" in message:
            message = f"{message.partition('. ')[0]}. The emulator's columns are all equally wide"
        raise InvalidRequestError(f"{FLAG_BY_PATH[path]} {message}") from None
    return modem


def given_flags(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}
