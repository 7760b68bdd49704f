"""`mtwf energy`."""

import argparse
import math
from typing import TYPE_CHECKING

from schemas.requests import AllocateRequest
from service.cli.arguments import AddCommand, bounded, show
from service.cli.cell_flags import chosen_cell
from service.cli.scenario import add_scenario_flags, chosen_scenario
from service.cli.supply_flags import add_supply_flags, chosen_supply
from service.client import connect
from service.errors import InvalidRequestError
from service.lab.channels.stored import ranges_text
from service.lab.text import si, table
from service.wire.faults import validate

if TYPE_CHECKING:
    from service.lab.emulator.relay_worth import Day, Removal

NIGHT_HOURS, USERS_PER_NIGHT_USER = 8, 8


def register(add_command: AddCommand) -> None:
    parser = add_command("energy", "find a cell's kWh a day, and the relays that are worth keeping")
    parser.add_argument("--url", help="ask this service instead of solving in this process")
    group = parser.add_argument_group("the day")
    group.add_argument(
        "--day",
        type=_period,
        nargs="+",
        metavar="HOURS:USERS",
        help="for how many hours the first so many users have traffic, such as 8:4 16:32 "
        "(default: an eighth of them for 8 hours, and all for 16)",
    )
    group.add_argument(
        "--frames",
        type=bounded(int, 1, 10**7),
        default=300,
        metavar="N",
        help="of 10 ms, emulated for each period (default: %(default)s)",
    )
    add_supply_flags(group, "3gpp")
    add_scenario_flags(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from tqdm import tqdm

    from service.lab.emulator.channel import Channel, with_gains
    from service.lab.emulator.comparison import run_scheduler
    from service.lab.emulator.experiment import Conditions, new_experiment
    from service.lab.emulator.relay_worth import Day, Period, prune_relays

    supply, (scenario, gains) = chosen_supply(options), chosen_scenario(options)
    users, relays, kinds = len(gains) - 1, gains.shape[1], chosen_cell(options).traffic
    periods = [Period(*period) for period in _chosen_day(options, users)]
    with (
        connect(options.url) as client,
        tqdm(total=(1 + relays) * len(periods), unit="run", disable=None, leave=False) as progress,
    ):

        def run_day(kept: list[int]) -> Day:
            request, outcomes = validate(AllocateRequest, with_gains(scenario, gains[:, kept])), []
            for period in periods:
                load = [period.active_users]
                conditions = Conditions(
                    options.frames, seed=options.seed, supply=supply, active_users=load
                )
                experiment = new_experiment(request, Channel(gains[:, kept]), conditions, kinds)
                outcomes.append(run_scheduler(experiment, "schedule", client))
                progress.update()
            return Day(kept, periods, outcomes)

        whole = run_day(list(range(relays)))
        best, removals = prune_relays(whole, run_day)
    sections = (
        _periods_text(whole, best),
        _unsatisfied_text(whole),
        _relays_text(whole, removals),
        _conclusion(whole, best),
    )
    show("\n\n".join(filter(None, sections)))


def _period(text: str) -> tuple[float, int]:
    try:
        hours, users = text.split(":")
        return bounded(float, 0, 24)(hours), bounded(int, 0)(users)
    except ValueError:
        raise argparse.ArgumentTypeError("must be HOURS:USERS, such as 8:4") from None


def _chosen_day(options: argparse.Namespace, users: int) -> list[tuple[float, int]]:
    night = NIGHT_HOURS, math.ceil(users / USERS_PER_NIGHT_USER)
    day: list[tuple[float, int]] = options.day or [night, (24 - NIGHT_HOURS, users)]
    if not math.isclose(hours := sum(period[0] for period in day), 24):
        raise InvalidRequestError(f"--day has {hours:g} hours, but must have 24")
    if (most := max(period[1] for period in day)) > users:
        raise InvalidRequestError(f"--day has {most} users, but the cell has {users}")
    return day


def _periods_text(whole: "Day", best: "Day") -> str:
    rows = [
        [f"{period.hours:g}", str(period.active_users)]
        + [
            cell
            for day in (whole, best)
            for cell in (si(day.power_w[place], "W", 3), str(day.satisfied_users[place]))
        ]
        for place, period in enumerate(whole.periods)
    ]
    header = [
        "hours",
        "active users",
        "with all relays",
        "satisfied",
        "with those kept",
        "satisfied",
    ]
    return table(header, rows, text_columns=0)


def _unsatisfied_text(whole: "Day") -> str:
    return "\n".join(
        f"Not satisfied at {period.active_users} active users: user {ranges_text(late)}."
        for period, outcome in zip(whole.periods, whole.outcomes, strict=True)
        if (late := sorted({flow.user for flow in outcome.flows if not flow.is_satisfied}))
    )


def _relays_text(whole: "Day", removals: "list[Removal]") -> str:
    verdicts = {removal.relay: _verdict(removal) for removal in removals}
    rows = [
        [str(relay), *verdicts.get(relay, ("keep", "no relay is left"))]
        + [f"{100 * o.supply.relay_awake_share[relay]:.0f} %" for o in whole.outcomes if o.supply]
        for relay in whole.relays
    ]
    awake = [f"awake at {period.active_users} users" for period in whole.periods]
    return table(["relay", "verdict", "without it", *awake], rows, text_columns=3)


def _verdict(removal: "Removal") -> tuple[str, str]:
    lost = f", and {removal.lost_users} fewer satisfied" if removal.lost_users > 0 else ""
    return (
        "keep" if removal.is_worth_keeping else "remove",
        f"{removal.added_kwh:+.3f} kWh a day{lost}",
    )


def _conclusion(whole: "Day", best: "Day") -> str:
    opening = f"The cell draws {whole.kwh:.2f} kWh a day."
    if best is whole:
        return f"{opening} Every relay is worth keeping."
    kept = ", ".join(map(str, best.relays))
    return f"{opening} Worth keeping: relay {kept}. It then draws {best.kwh:.2f} kWh a day."
