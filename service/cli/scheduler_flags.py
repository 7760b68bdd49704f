"""The flags of `mtwf emulate` that compare schedulers on real queues."""

import argparse

from schemas.schedule import Modem
from service.cli.arguments import bounded
from service.errors import InvalidRequestError
from service.lab.emulator.schedulers import SCHEDULERS
from service.model.modem import SUBCARRIERS_PER_BLOCK

MODEM_FLAGS = ("subcarrier_spacing_hz", "mcs_table", "target_bler", "margin_db")
RECEIVER_FLAGS = ("receiver_loss_db", "outer_loop_step_db")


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
    group.add_argument("--modem", action="store_true", help="send NR grants, and lose some blocks")
    for flag, kind, summary in (
        ("--subcarrier-spacing-hz", bounded(float, 1, 1e9), "(default: a column is one block)"),
        ("--mcs-table", bounded(int, 1, 2), "(default: 2)"),
        ("--target-bler", bounded(float, 1e-9, 0.5), "(default: 0.01)"),
        ("--margin-db", bounded(float, -30, 60), "added to every SNR threshold (default: 0)"),
        ("--receiver-loss-db", bounded(float, -30, 60), "of the true receiver (default: 0)"),
        (
            "--outer-loop-step-db",
            bounded(float, 0, 10),
            "for each lost block; 0 turns it off (default: 0.25)",
        ),
    ):
        group.add_argument(flag, type=kind, metavar="X", help=summary)


def chosen_schedulers(options: argparse.Namespace) -> list[str]:
    names = options.scheduler or []
    if options.modem and not names:
        raise InvalidRequestError("--modem needs --scheduler")
    if not options.modem and (given := list(given_flags(options, MODEM_FLAGS + RECEIVER_FLAGS))):
        raise InvalidRequestError(f"--{given[0].replace('_', '-')} needs --modem")
    if names and options.laps is not None:
        raise InvalidRequestError("--laps does not go with --scheduler; raise --frames instead")
    if names and len(set(options.queue_model or ())) > 1:
        raise InvalidRequestError("--scheduler takes one --queue-model, for its reservations")
    return [name for name in SCHEDULERS if name in names or "all" in names]


def chosen_modem(options: argparse.Namespace, column_hz: float) -> Modem | None:
    fields = {"subcarrier_spacing_hz": round(column_hz / SUBCARRIERS_PER_BLOCK, 3)}
    return Modem(**fields | given_flags(options, MODEM_FLAGS)) if options.modem else None  # type: ignore[arg-type]


def given_flags(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, float]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}
