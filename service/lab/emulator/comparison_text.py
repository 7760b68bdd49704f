"""A comparison of schedulers in words and table cells, for the terminal and the report alike."""

import collections
from collections.abc import Sequence

import numpy as np

from service.lab.emulator.closed_loop import Outcome
from service.lab.emulator.schedulers import SCHEDULERS
from service.text import ENERGY_KEY, printable, si, table

Table = tuple[list[str], list[list[str]]]

TERMS = {
    "satisfied": "A user whose every flow gets 98 % of its packets in time.",
    "late": "Packets not delivered within their delay budget. They are then discarded.",
    "in time": "The rate of the packets that are delivered in time.",
    "energy per bit": f"Mean power over the rate, {ENERGY_KEY}.",
    "x limit": "Mean power over the limit: the least that any schedule of the carried rates needs "
    "on a still channel, without caps or deadlines.",
    "block errors": "The share of transport blocks lost in the second half of the run.",
    "density": "A rival's transmit power on each block, chosen in its favour by a sweep.",
}


def conclusion(outcomes: Sequence[Outcome]) -> str:
    first, *others = outcomes
    sentence = (
        f"{_label(first)} satisfies {first.satisfied_users} of {first.users} users, "
        f"at {si(first.energy_j_per_bit, 'J', 3)} for each bit."
    )
    others = [other for other in others if other.energy_j_per_bit]
    if not others or not first.energy_j_per_bit:
        return f"{sentence} {100 * first.late_share:.2f} % of all packets are late."
    best = min(others, key=lambda o: (-min(o.satisfied_users, 0.9 * o.users), o.energy_j_per_bit))
    return (
        f"{sentence} The best of the others, {_label(best)}, satisfies {best.satisfied_users} "
        f"with {(best.energy_j_per_bit or 0) / first.energy_j_per_bit:.2f} times that energy."
    )


def summary_table(outcomes: Sequence[Outcome]) -> Table:
    """Without the columns that no scheduler has a figure for."""
    rows = [_summary_cells(outcome) for outcome in outcomes]
    header = [name for name in rows[0] if any(row[name] != "-" for row in rows)]
    return header, [[row[name] for name in header] for row in rows]


def unserved_table(outcome: Outcome, user_names: Sequence[str]) -> Table:
    """The users that are not satisfied, and the causes that the service gave."""
    causes: dict[int, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    services: dict[int, dict[str, None]] = collections.defaultdict(dict)
    for flow in outcome.flows:
        if not flow.is_satisfied:
            causes[flow.user].update(flow.unserved_frames)
            services[flow.user][flow.service.removeprefix(f"{user_names[flow.user]}-")] = None
    rows = [
        [
            user_names[user],
            ", ".join(services[user]),
            ", ".join(c for c, _ in found.most_common()) or "lost on the air",
        ]
        for user, found in causes.items()
    ]
    return ["user", "late services", "cause"], rows


def comparison_text(outcomes: Sequence[Outcome], user_names: Sequence[str]) -> str:
    header, rows = summary_table(outcomes)
    sections = [table(header, rows, text_columns=1)]
    for outcome in outcomes:
        if outcome.scheduler == "schedule" and outcome.satisfied_users < outcome.users:
            unserved = table(*unserved_table(outcome, user_names), text_columns=3)
            sections.append(f"Not satisfied by /schedule:\n{unserved}")
    sections += [f"Energy per bit is {ENERGY_KEY}.", printable(conclusion(outcomes))]
    return "\n\n".join(sections)


def _summary_cells(outcome: Outcome) -> dict[str, str]:
    errors, limit_w = outcome.block_error_rate, outcome.limit_w
    return {
        "scheduler": _label(outcome),
        "satisfied": f"{outcome.satisfied_users} of {outcome.users}",
        "late": f"{100 * outcome.late_share:.2f} %",
        "in time": si(outcome.in_time_bps, "bit/s", 3),
        "power": si(outcome.mean_power_w, "W", 3),
        "energy per bit": si(outcome.energy_j_per_bit, "J", 3),
        "x limit": f"{outcome.mean_power_w / limit_w:.2f}" if limit_w else "-",
        "block errors": "-" if errors is None else f"{100 * errors:.2f} %",
        "density": si(outcome.density_w, "W", 2),
        "median request": si(float(np.median(outcome.latency_s)), "s", 2)
        if outcome.latency_s
        else "-",
        "failed requests": ", ".join(f"{n} {code}" for code, n in outcome.failures.items()) or "-",
    }


def _label(outcome: Outcome) -> str:
    return SCHEDULERS[outcome.scheduler].label
