"""The flags that say what the nodes draw from their supplies."""

import argparse
from pathlib import Path

from service.cli.arguments import bounded, read_object
from service.errors import InvalidRequestError
from service.lab.emulator.supplies import PROFILES, SupplyProfile, supply_profile


def add_supply_flags(group: argparse._ArgumentGroup, default: str | None = None) -> None:
    group.add_argument(
        "--supply",
        metavar="|".join([*PROFILES, "FILE"]),
        default=default,
        help="meter the power that the nodes draw, and let them sleep"
        + (f" (default: {default})" if default else ""),
    )
    group.add_argument(
        "--max-sleep-s",
        type=bounded(float, 1e-6, 3600),
        metavar="X",
        help="the base station's longest sleep (default: 1)",
    )
    group.add_argument(
        "--burst-share",
        type=bounded(float, 1e-6, 1),
        metavar="X",
        help="the share of its capacity that the cell keeps ready for a burst; less lets it sleep "
        "longer (default: 1)",
    )


def chosen_supply(options: argparse.Namespace) -> SupplyProfile | None:
    given, changes = options.supply, (options.max_sleep_s, options.burst_share)
    if given is None:
        for flag, value in zip(("--max-sleep-s", "--burst-share"), changes, strict=True):
            if value is not None:
                raise InvalidRequestError(f"{flag} needs --supply")
        return None
    if given.lower() in PROFILES:
        return supply_profile(given.lower(), *changes)
    if not Path(given).exists():
        raise InvalidRequestError(f"--supply must be {', '.join(PROFILES)} or a file, not {given}")
    document = read_object(given)
    try:
        return supply_profile(document, *changes)
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{given}: {error.detail}", error.faults) from None


def supply_setting(options: argparse.Namespace) -> dict[str, str]:
    """In words, for a report."""
    if options.supply is None:
        return {}
    words = [Path(options.supply).name]
    if options.max_sleep_s:
        words.append(f"the base station asleep for at most {options.max_sleep_s:g} s")
    if options.burst_share:
        words.append(f"a burst share of {options.burst_share:g}")
    return {"supply": ", ".join(words)}
