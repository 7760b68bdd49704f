"""What the closed-loop benchmarks share: a sweep on untried seeds, and its runs as text."""

import numpy as np

from mtwf import lab
from service.lab.emulator.schedulers import described
from service.lab.sweep.statistics import interval

FIRST_SEED = 101  # Nothing was tuned on these.
RUN = {"seed": FIRST_SEED, "seeds": 3, "frames": 300}
BURST_SHARES = (1, 0.35)
STILL = {"preset": "5g", "doppler_hz": 0}
MOVING = {"preset": "5g", "modem": True, "target_bler": 0.1, "feedback_delay_s": 0.01}


def runs_of(schedulers, **flags):
    """For each scheduler, its row on each seed."""
    rows = lab.sweep(schedulers=schedulers, **RUN | flags).rows()
    assert not any(row["violation_frames"] for row in rows), (flags, rows)
    return {name: [row for row in rows if row["scheduler"] == name] for name in schedulers}


def by_burst_share(scheduler, **flags):
    """Its rows when it is ready for any burst, and when it may sleep through frames."""
    return {
        share: runs_of([scheduler], **flags, burst_share=share)[scheduler] for share in BURST_SHARES
    }


def label(scheduler):
    return described(scheduler).label


def mean(rows, figure):
    return float(np.mean([row[figure] for row in rows]))


def satisfied_share(rows):
    return mean(rows, "satisfied_users") / mean(rows, "users")


def satisfied(rows):
    return f"{100 * satisfied_share(rows):.0f} %"


def drawn(rows):
    return f"{mean(rows, 'supply.mean_w'):.1f} W, {satisfied(rows)}"


def estimate(values, digits):
    found = interval(list(values))
    if found.high_95 is None:
        return "" if found.mean is None else f"{found.mean:.{digits}f}"
    return f"{found.mean:.{digits}f} ± {found.high_95 - found.mean:.{digits}f}"


def ratio(rows, others, figure="supply.mean_w", other_figure=None):
    """Seed by seed, since cells differ far more than schedulers do."""
    pairs = ((a[figure], b[other_figure or figure]) for a, b in zip(rows, others, strict=True))
    return estimate((a / b if b and a is not None else None for a, b in pairs), 2)
