"""Supply power, and the delay that saving it costs, as table cells."""

from collections.abc import Sequence

from service.lab.emulator.meter import STATES
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.schedulers import described
from service.lab.report import Table
from service.lab.text import si

Cells = tuple[list[str], list[list[str]]]

NODE_LABELS = {"bs": "base station", "relays": "relays", "users": "users"}


def detail_tables(outcomes: Sequence[Outcome]) -> list[Table]:
    return [
        Table("Supply power in W, by node and state", *_states(outcomes), 2),
        Table("Share of the time awake", *_awake(outcomes)),
        Table("Delay: median / 98th percentile", *_delays(outcomes)),
        Table("Answers that broke a rule, and so carried nothing", *_violations(outcomes), 3),
    ]


def _states(outcomes: Sequence[Outcome]) -> Cells:
    rows = [
        [described(o.scheduler).label, label, *(f"{w:.2f}" for w in (*watts, sum(watts)))]
        for o in outcomes
        if o.supply
        for kind, label in NODE_LABELS.items()
        if round(sum(watts := o.supply.state_w[kind].values()), 2)
    ]
    return ["scheduler", "node", *STATES, "total"], rows


def _awake(outcomes: Sequence[Outcome]) -> Cells:
    rows = [
        [described(o.scheduler).label]
        + [f"{100 * s:.0f} %" for s in (o.supply.bs_awake_share, *o.supply.relay_awake_share)]
        for o in outcomes
        if o.supply
    ]
    relays = range(len(rows[0]) - 2 if rows else 0)
    return ["scheduler", "base station", *(f"relay {relay}" for relay in relays)], rows


def _delays(outcomes: Sequence[Outcome]) -> Cells:
    kinds = list(dict.fromkeys(kind for outcome in outcomes for kind in outcome.delays))
    rows = [[described(o.scheduler).label, *(_delay(o, kind) for kind in kinds)] for o in outcomes]
    return ["scheduler", *kinds], rows if kinds else []


def _delay(outcome: Outcome, kind: str) -> str:
    if not (delay := outcome.delays.get(kind)):
        return "-"
    return " / ".join("late" if s is None else si(s, "s", 3) for s in (delay.median_s, delay.p98_s))


def _violations(outcomes: Sequence[Outcome]) -> Cells:
    rows = [
        [described(outcome.scheduler).label, code, violation.first, str(violation.frames)]
        for outcome in outcomes
        for code, violation in outcome.violations.items()
    ]
    return ["scheduler", "rule", "first", "frames"], rows
