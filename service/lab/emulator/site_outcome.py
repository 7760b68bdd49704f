"""One scheduler's runs on each of a site's carriers, as one outcome."""

import collections
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from service.lab.emulator.meter import SupplyOutcome
from service.lab.emulator.outcome import Outcome, Violation, delays_by_kind
from service.lab.emulator.transfers import downloads

ADDED = ["users", "satisfied_users", "mean_power_w", "in_time_bps", "carried_bps", "amplifier_w"]
ADDED += ["frame_power_w", "frame_waiting_bits", "violation_frames", "limit_w"]


def site_outcome(
    outcomes: Sequence[Outcome], names: Sequence[str], widths_hz: Sequence[float], run_s: float
) -> Outcome:
    """The users are numbered on from carrier to carrier. `widths_hz` are of the downlinks."""
    if len(outcomes) == 1:
        return outcomes[0]
    flows, log, violations = [], [], dict[str, Violation]()
    for place, (name, own) in enumerate(zip(names, outcomes, strict=True)):
        first = sum(earlier.users for earlier in outcomes[:place])
        flows += [replace(f, user=first + f.user, service=f"{name}/{f.service}") for f in own.flows]
        log += [queue._replace(user=first + queue.user) for queue in own.packets]
        for code, found in own.violations.items():
            violations.setdefault(
                code, Violation(0, f"{name}, {found.first}")
            ).frames += found.frames
    total = replace(outcomes[0], **{name: _sum(outcomes, name) for name in ADDED})
    return replace(
        total,
        flows=flows,
        packets=log,
        violations=violations,
        late_share=sum(f.late_packets for f in flows) / max(sum(f.packets for f in flows), 1),
        energy_j_per_bit=total.mean_power_w / total.carried_bps if total.carried_bps else None,
        amplifier_j_per_bit=total.amplifier_w / total.carried_bps if total.carried_bps else None,
        greatest_cap_use=max(own.greatest_cap_use for own in outcomes),
        block_error_rate=_mean(outcomes, "block_error_rate"),
        stated_error_rate=_mean(outcomes, "stated_error_rate"),
        block_use=float(np.average([own.block_use for own in outcomes], weights=widths_hz)),
        delays=delays_by_kind(log),
        supply=_supply([own.supply for own in outcomes if own.supply]),
        setting=None,
        latency_s=[latency_s for own in outcomes for latency_s in own.latency_s],
        failures=dict(
            sum((collections.Counter(o.failures) for o in outcomes), collections.Counter())
        ),
        **asdict(downloads(log, run_s)),
    )


def _supply(parts: Sequence[SupplyOutcome]) -> SupplyOutcome | None:
    """Each carrier has a row of `frame_awake_share`."""
    if not parts:
        return None
    own: dict[str, Any] = {
        "users_w": [power_w for part in parts for power_w in part.users_w],
        "frame_awake_share": [part.frame_awake_share[0] for part in parts],
        "bs_awake_share": float(np.mean([part.bs_awake_share for part in parts])),
        "has_ideal_sleep": parts[0].has_ideal_sleep,
        "state_w": {
            kind: {state: sum(part.state_w[kind][state] for part in parts) for state in states}
            for kind, states in parts[0].state_w.items()
        },
    }
    added = {f.name: _sum(parts, f.name) for f in fields(SupplyOutcome) if f.name not in own}
    return SupplyOutcome(**own, **added)


def _sum(parts: Sequence[Any], name: str) -> Any:
    values = [getattr(part, name) for part in parts]
    return None if None in values else np.sum(values, axis=0).tolist()


def _mean(outcomes: Sequence[Outcome], name: str) -> float | None:
    """By the bits that each carrier carried."""
    known = [own for own in outcomes if getattr(own, name) is not None and own.carried_bps]
    weights = [own.carried_bps for own in known]
    return (
        float(np.average([getattr(own, name) for own in known], weights=weights)) if known else None
    )
