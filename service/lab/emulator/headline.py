"""A comparison's opening lines: what the first scheduler draws, and what its saving costs."""

from collections.abc import Sequence

from service.lab.emulator.outcome import Outcome
from service.lab.emulator.schedulers import SCHEDULERS, described
from service.lab.emulator.tuning import SATISFIED_SHARE
from service.lab.text import si

SAME_TRAFFIC = 0.95  # Runs differ a little by what still waits at their end.
BASELINE = "proportional-fair"


def is_same_traffic(carried_ratio: float) -> bool:
    return SAME_TRAFFIC <= carried_ratio <= 1 / SAME_TRAFFIC


def headline(outcomes: Sequence[Outcome]) -> str:
    """On the first scheduler, against the best of the others, and against proportional fair."""
    first, *others = outcomes
    opening = f"{_subject(first)} satisfies {first.satisfied_users} of {first.users} users"
    late = f"Of all packets, {100 * first.late_share:.2f} % are late."
    if not first.carried_bps:
        return f"{opening}, and carries no bits. {late}"
    if supply := first.supply:
        opening += f" on {si(supply.mean_w, 'W', 3)}, or {supply.kwh_per_day:.3g} kWh a day."
    else:
        opening += f" with {si(first.amplifier_j_per_bit, 'J', 3)} per carried bit."
    alike = [other for other in others if is_same_traffic(other.carried_bps / first.carried_bps)]
    if not alike:
        unlike = " No other scheduler carried the same traffic, so none is compared." * bool(others)
        return f"{opening} {late}{unlike}"
    best, *rest = sorted(alike, key=_rank)
    lead = "The best of the others that carried as much, {}," if others[1:] else "Beside it, {}"
    sentences = [opening, _against(first, best, lead.format(described(best.scheduler).label))]
    sentences += [_against(first, o, _subject(o)) for o in rest if o.scheduler == BASELINE]
    return " ".join(sentences)


def _against(first: Outcome, other: Outcome, subject: str) -> str:
    ratio = other.cost / first.cost if first.cost else 1.0
    text = f"{subject} satisfies {other.satisfied_users} with {ratio:.2f} times that energy"
    costs = []
    if first.download_bps is not None and other.download_bps is not None:
        theirs, ours = (si(o.download_bps, "bit/s", 3) for o in (other, first))
        costs.append(f"downloads at {theirs} against {ours}")
    medians_s = {
        kind: (theirs_s, ours_s)
        for kind, delay in first.delays.items()
        if (ours_s := delay.median_s) and kind in other.delays
        if (theirs_s := other.delays[kind].median_s)
    }
    if medians_s:  # The kind for which the first scheduler is worst off.
        kind = max(medians_s, key=lambda kind: medians_s[kind][1] - medians_s[kind][0])
        theirs, ours = (si(delay_s, "s", 3) for delay_s in medians_s[kind])
        costs.append(f"a median delay for {kind} of {theirs} against {ours}")
    return f"{text}, and has {' and '.join(costs)}." if costs else f"{text}."


def _subject(outcome: Outcome) -> str:
    name = described(outcome.scheduler).label
    return name[0].upper() + name[1:] if outcome.scheduler in SCHEDULERS else name


def _rank(outcome: Outcome) -> tuple[float, float]:
    """As a rival's setting is chosen: enough satisfied users first, then the least energy."""
    return -min(outcome.satisfied_users, SATISFIED_SHARE * outcome.users), outcome.cost
