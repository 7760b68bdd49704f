"""The day of a cell of two-way relays: its kWh, and the relays that are worth keeping."""

import math
from argparse import ArgumentTypeError

from tqdm import tqdm

from schemas.requests import AllocateRequest
from service.client import connect
from service.errors import InvalidRequestError
from service.lab.channels.stored import ranges_text
from service.lab.emulator.channel import Channel, with_gains
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.experiment import Conditions, new_experiment
from service.lab.emulator.relay_worth import Day, Period, Removal, prune_relays
from service.lab.experiments.flags import bounded
from service.lab.experiments.scenario import chosen_scenario
from service.lab.experiments.spec import DIAL_FLAGS, DaySpec
from service.lab.text import si, table
from service.wire.faults import validate

NIGHT_HOURS, USERS_PER_NIGHT_USER = 8, 8


def relay_day(spec: DaySpec) -> str:
    if spec.file:
        raise InvalidRequestError(f"{spec.file} is no site: it has neither carriers nor a carrier")
    site_flags = "frame_s", "file_bytes", "dask_scheduler", *DIAL_FLAGS
    spec.refuse(site_flags, "needs --preset macro, or a site")
    supply, (scenario, gains) = spec.supply_profile(), chosen_scenario(spec)
    users, relays, kinds = len(gains) - 1, gains.shape[1], spec.preset_cell().traffic
    periods = [Period(*period) for period in _chosen_day(spec, users)]
    with (
        connect(spec.url) as client,
        tqdm(total=(1 + relays) * len(periods), unit="run", disable=None, leave=False) as progress,
    ):

        def run_day(kept: list[int]) -> Day:
            request, outcomes = validate(AllocateRequest, with_gains(scenario, gains[:, kept])), []
            for period in periods:
                load = [period.active_users]
                conditions = Conditions(
                    spec.frames, seed=spec.seed, supply=supply, active_users=load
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
    return "\n\n".join(filter(None, sections))


def _period(text: str) -> tuple[float, int]:
    try:
        hours, users = text.split(":")
        return bounded(float, 0, 24)(hours), bounded(int, 0)(users)
    except (ValueError, ArgumentTypeError):
        raise InvalidRequestError(
            f"--day must be HOURS:USERS, such as 8:4, not {text}; a file of loads needs a site"
        ) from None


def _chosen_day(spec: DaySpec, users: int) -> list[tuple[float, int]]:
    night = NIGHT_HOURS, math.ceil(users / USERS_PER_NIGHT_USER)
    day = [*(_period(str(text)) for text in spec.day or ())] or [night, (24 - NIGHT_HOURS, users)]
    if not math.isclose(hours := sum(period[0] for period in day), 24):
        raise InvalidRequestError(f"--day has {hours:g} hours, but must have 24")
    if (most := max(period[1] for period in day)) > users:
        raise InvalidRequestError(f"--day has {most} users, but the cell has {users}")
    return day


def _periods_text(whole: Day, best: Day) -> str:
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


def _unsatisfied_text(whole: Day) -> str:
    return "\n".join(
        f"Not satisfied at {period.active_users} active users: user {ranges_text(late)}."
        for period, outcome in zip(whole.periods, whole.outcomes, strict=True)
        if (late := sorted({flow.user for flow in outcome.flows if not flow.is_satisfied}))
    )


def _relays_text(whole: Day, removals: list[Removal]) -> str:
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


def _conclusion(whole: Day, best: Day) -> str:
    opening = f"The cell draws {whole.kwh:.2f} kWh a day."
    if best is whole:
        return f"{opening} Every relay is worth keeping."
    kept = ", ".join(map(str, best.relays))
    return f"{opening} Worth keeping: relay {kept}. It then draws {best.kwh:.2f} kWh a day."
