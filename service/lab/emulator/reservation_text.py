"""An emulated run in words and table cells, for the terminal and the report alike."""

import collections
from collections.abc import Sequence

from service.lab.emulator.delay_estimates import CONFIDENCE, Estimate
from service.lab.emulator.reservation_run import FlowReport, RunReport
from service.lab.text import ENERGY_KEY, SENDING_SHARE, si

TEXT_COLUMNS = 2
MOST_FLOWS_NAMED = 8
HEADER = [
    "service",
    "direction",
    "mean delay",
    "predicted",
    "p98",
    "predicted",
    "target",
    "verdict",
]
KEY = (
    "A flow is one direction of a service. "
    f"Brackets hold {100 * CONFIDENCE:g} % confidence intervals; p98 is the 98th percentile. "
    "'on target': the target lies within the interval. Rates are sized by ipp (an interrupted "
    "Poisson process: packets in bursts) or mm1 (the paper's queue, which ignores bursts)."
)


def conclusion(runs: Sequence[RunReport]) -> str:
    energies = " and ".join(_bit_energy(run) for run in runs)
    return f"With rates {'; '.join(map(_verdicts, runs))}. A carried bit takes {energies}."


def _verdicts(run: RunReport) -> str:
    count = collections.Counter(flow.verdict for flow in run.flows)
    kept = count["met"] + count["on target"]
    if unknown := count["cannot tell"]:
        return (
            f"sized by {run.queue_model}, the run is too short to judge {unknown} of "
            f"{len(run.flows)} flows, and {count['MISSED']} miss their target"
        )
    return f"sized by {run.queue_model}, {kept} of {len(run.flows)} flows keep their target"


def flow_cells(flow: FlowReport) -> list[str]:
    if flow.target_delay_s is None:
        target = (
            f"{si(flow.required_rate_bps, 'bit/s', 3)}, got {si(flow.mean_rate_bps, 'bit/s', 3)}"
        )
    else:
        measure = "mean" if flow.target_percentile is None else f"p{flow.target_percentile:g}"
        target = f"{measure} {si(flow.target_delay_s, 's', 3)}"
    return [
        flow.service,
        flow.direction,
        _interval(flow.mean),
        si(flow.predicted_mean_s, "s", 3),
        _interval(flow.p98),
        si(flow.predicted_p98_s, "s", 3),
        target,
        flow.verdict,
    ]


def totals(run: RunReport) -> dict[str, str]:
    failures = ", ".join(f"{count} {code}" for code, count in run.failures.items())
    return {
        "amplifiers": si(SENDING_SHARE * run.mean_power_w, "W", 3),
        "energy per bit": f"{_bit_energy(run)}, {ENERGY_KEY}",
        "request latency": (
            f"median {si(run.median_latency_s, 's', 3)}, p99 {si(run.p99_latency_s, 's', 3)}"
        ),
        "failed requests": (
            f"{failures}; {run.stale_frames} frame(s) had no new allocation" if failures else "none"
        ),
    }


def short_run_warning(run: RunReport) -> str | None:
    names = [f"{flow.service} {flow.direction}" for flow in run.flows if flow.is_too_short]
    if not names:
        return None
    which = ", ".join(names) if len(names) <= MOST_FLOWS_NAMED else f"{len(names)} flows"
    return f"the run is too short to tell the delays of {which}; raise --laps or --frames"


def _interval(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    scale, unit = (1, "s") if estimate.value_s >= 1 else (1000, "ms")
    value, low, high = (
        f"{float(f'{scale * delay_s:.3g}'):g}"
        for delay_s in (estimate.value_s, estimate.low_s, estimate.high_s)
    )
    return f"{value} [{low}, {high}] {unit}"


def _bit_energy(run: RunReport) -> str:
    return si(run.energy_j_per_bit and SENDING_SHARE * run.energy_j_per_bit, "J", 3)
