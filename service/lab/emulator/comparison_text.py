"""A comparison of schedulers in words and table cells, for the terminal and the report alike."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.lab.emulator.headline import is_same_traffic
from service.lab.emulator.outcome import LATE_SHARE_ALLOWED, FlowOutcome, Outcome
from service.lab.emulator.schedulers import OURS, described
from service.lab.emulator.supply_text import Cells
from service.lab.report import Table
from service.lab.text import ENERGY_KEY, si

LEAST_BUDGETS_PER_RUN = 10
NO_CAUSE, STALLED = "none given", "stalled"
UNSATISFIED_HEADING = "Users that the service does not satisfy"
LEADING = {"satisfied", "late", "in time", "downloads", "slowest 5 %", "unfinished", "supply"}
LEADING |= {"floor", "kWh a day", "supply / limit"}
COLUMNS = {
    "satisfied": f"Users whose every flow gets {100 - 100 * LATE_SHARE_ALLOWED:g} % of its packets "
    "in time, and never waits a second for a bit. A flow is one direction of a service.",
    "late": "The share of all packets that miss their delay budget. They are then discarded.",
    "in time": "The rate of the packets that arrive within their budget.",
    "downloads": "The mean user-perceived throughput of best effort on the downlink: a "
    "download's bits over the time from its arrival to its delivery.",
    "slowest 5 %": "The 5th percentile of that throughput.",
    "unfinished": "The downloads that still wait when the run ends.",
    "blocks": "The share of the downlink's blocks that have a grant.",
    "floor": "What the cell draws with no traffic and ideal sleep. No scheduler moves it.",
    "supply": "The mean power that the base station, the users and the relays draw together.",
    "kWh a day": "The energy of 24 hours at that power.",
    "supply / limit": "The limit is a proved least supply power for the same mean rates on a still "
    "channel, at Shannon's rates and without deadlines.",
    "amplifiers": "The power that all nodes radiate, each over its amplifier's efficiency, as a "
    "mean over time. It is part of the supply's power.",
    "energy per bit": f"{ENERGY_KEY.capitalize()}.",
    "power / limit": "The limit is the proved least power for the same mean rates on a still "
    "channel, at Shannon's rates with the cell's SNR gap, and without caps or deadlines.",
    "block errors": "The share of first tries that are lost, in the second half of the run.",
    "stated": "The share that the grants themselves predicted.",
    "cycle": "How often a rival with cell DTX wakes, in frames, chosen in its favour.",
    "density": "A rival's transmit power on each subcarrier, chosen in its favour by a sweep.",
    "median request": "The time that the service takes to answer. It delays no packet.",
    "failed requests": "After one the frame is silent, but a reservation keeps its last plan.",
}
CAUSES = {
    "no_link": "No relay reaches both the base station and the user.",
    "power_cap": "The power caps leave too little to send the bits in time.",
    "no_subcarriers": "There are too few subcarriers to send the bits in time.",
    "asleep": "A node that the bits needed was asleep.",
    "too_late": "The bits were past their deadline when they were reported.",
    STALLED: "A queue got no bit for a second while bits waited.",
    NO_CAUSE: "The service gave up on no flow: block errors, old channel reports or failed "
    "requests made the packets late.",
}


@dataclass(frozen=True)
class Comparison:
    outcomes: Sequence[Outcome]
    user_names: Sequence[str]
    frame_s: float
    longest_budget_s: float  # 0 if all traffic is best effort.
    carrier_names: Sequence[str] = ()  # Of a site with several.


def caveats(comparison: Comparison) -> list[str]:
    """What a reader needs so as not to misread the figures."""
    outcomes, found = comparison.outcomes, []
    run_s = len(outcomes[0].frame_power_w) * comparison.frame_s
    if run_s < LEAST_BUDGETS_PER_RUN * comparison.longest_budget_s:
        found.append(
            f"The run is too short to tell who is satisfied: {si(run_s, 's')} beside a delay "
            f"budget of {si(comparison.longest_budget_s, 's')}. Raise --frames."
        )
    if stalled := [_label(o) for o in outcomes if any(flow.is_stalled for flow in o.flows)]:
        found.append(f"A queue got no bit for a second while bits waited: {'; '.join(stalled)}.")
    most_bps = max(outcome.carried_bps for outcome in outcomes)
    if less := [o for o in outcomes if most_bps and not is_same_traffic(o.carried_bps / most_bps)]:
        shares = "; ".join(f"{_label(o)}, {100 * o.carried_bps / most_bps:.0f} %" for o in less)
        found.append(
            f"These carried less than the most that one did, which saves energy: {shares}."
        )
    if broken := [f"{_label(o)}, in {o.violation_frames}" for o in outcomes if o.violations]:
        found.append(f"Frames that broke a rule carried nothing: {'; '.join(broken)}.")
    if ideal := [_label(o) for o in outcomes if o.supply and o.supply.has_ideal_sleep]:
        found.append(
            f"Credited with ideal sleep in each pause, as it orders none: {'; '.join(ideal)}."
        )
    reserved = [flow for o in outcomes if "reservation" in o.scheduler for flow in o.flows]
    if dropped := {flow.service for flow in reserved if flow.unserved_frames}:
        found.append(
            f"A reservation drops {len(dropped)} of {len({flow.service for flow in reserved})} "
            "services, which do not fit. Its energy is that of the rest."
        )
    if any(not (flow.is_satisfied or flow.unserved_frames) for flow in reserved):
        found.append(
            "A reservation aims exactly at its delay target, with no margin, so chance alone "
            "leaves some of its users unsatisfied."
        )
    return found


def summary_tables(outcomes: Sequence[Outcome]) -> list[Table]:
    """Without the columns that no scheduler has a figure for."""
    rows = [_summary_cells(outcome) for outcome in outcomes]
    names = [name for name in rows[0] if any(row[name] != "-" for row in rows)][1:]
    headers = {
        heading: ["scheduler", *(name for name in names if (name in LEADING) == (not heading))]
        for heading in ("", "Radio and requests")
    }
    return [
        Table(heading, header, [[row[name] for name in header] for row in rows])
        for heading, header in headers.items()
    ]


def unsatisfied_table(comparison: Comparison) -> Cells:
    """For the service, which alone gives a cause in each frame."""
    flows_by_user = collections.defaultdict(list)
    for outcome in comparison.outcomes:
        for flow in outcome.flows if outcome.scheduler in OURS else ():
            flows_by_user[flow.user].append(flow)
    rows = [
        _unsatisfied_cells(comparison.user_names[user], flows)
        for user, flows in sorted(flows_by_user.items())
        if not all(flow.is_satisfied for flow in flows)
    ]
    return ["user", "cause", "late services", "services in time", "late packets"], rows


def causes_in(unsatisfied_rows: Sequence[Sequence[str]]) -> dict[str, str]:
    named = {cause for row in unsatisfied_rows for cause in row[1].split(", ")}
    return {cause: text for cause, text in CAUSES.items() if cause in named}


def _unsatisfied_cells(user: str, flows: Sequence[FlowOutcome]) -> list[str]:
    missed = [flow for flow in flows if not flow.is_satisfied]
    frames_by_cause = collections.Counter[str]()
    for flow in missed:
        frames_by_cause.update(flow.unserved_frames | ({STALLED: 1} if flow.is_stalled else {}))
    late = {flow.service for flow in missed}
    short_names = {flow.service: flow.service.removeprefix(f"{user}-") for flow in flows}
    return [
        user,
        ", ".join(cause for cause, _ in frames_by_cause.most_common()) or NO_CAUSE,
        ", ".join(name for service, name in short_names.items() if service in late),
        ", ".join(name for service, name in short_names.items() if service not in late) or "-",
        _percent(
            sum(flow.late_packets for flow in flows) / max(sum(flow.packets for flow in flows), 1)
        ),
    ]


def _summary_cells(outcome: Outcome) -> dict[str, str]:
    errors, limit_w = outcome.block_error_rate, outcome.limit_w
    stated, supply = outcome.stated_error_rate, outcome.supply
    median_s = float(np.median(outcome.latency_s)) if outcome.latency_s else None
    return {
        "scheduler": _label(outcome),
        "satisfied": _satisfied(outcome),
        "late": _percent(outcome.late_share),
        "in time": si(outcome.in_time_bps, "bit/s", 3),
        "downloads": si(outcome.download_bps, "bit/s", 3),
        "slowest 5 %": si(outcome.download_p5_bps, "bit/s", 3),
        "unfinished": str(outcome.unfinished_files or "-"),
        "blocks": f"{100 * outcome.block_use:.0f} %",
        "supply": si(supply.mean_w, "W", 3) if supply else "-",
        "floor": si(supply.floor_w if supply else None, "W", 3),
        "kWh a day": f"{supply.kwh_per_day:.3g}" if supply else "-",
        "supply / limit": f"{supply.mean_w / supply.limit_w:.2f}"
        if supply and supply.limit_w
        else "-",
        "amplifiers": si(outcome.amplifier_w, "W", 3),
        "energy per bit": si(outcome.amplifier_j_per_bit, "J", 3),
        "power / limit": f"{outcome.mean_power_w / limit_w:.2f}" if limit_w else "-",
        "block errors": "-" if errors is None else _percent(errors),
        "stated": "-" if stated is None else _percent(stated),
        "density": si(outcome.density_w, "W", 3),
        "cycle": str(outcome.cycle_frames or "-"),
        "median request": si(median_s, "s", 3),
        "failed requests": ", ".join(f"{n} {code}" for code, n in outcome.failures.items()) or "-",
    }


def _satisfied(outcome: Outcome) -> str:
    return f"{outcome.satisfied_users} of {outcome.users}"


def _percent(share: float) -> str:
    return f"{100 * share:.2f} %"


def _label(outcome: Outcome) -> str:
    return described(outcome.scheduler).label
