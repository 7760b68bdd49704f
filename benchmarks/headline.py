"""Supply power of /schedule against the strongest rival, with moving users."""

import numpy as np

from benchmarks.closed_loop import (
    MOVING,
    by_burst_share,
    estimate,
    label,
    mean,
    ratio,
    runs_of,
    satisfied,
    satisfied_share,
)
from benchmarks.support import markdown_lines
from service.lab.emulator.tuning import SATISFIED_SHARE

SEEDS = 4
KINDS = ("gaming", "voice", "video", "web")
# The users walk and drive in turn.
CELLS = [
    (("schedule", "edf", "cell-dtx"), MOVING | {"users": 8, "user_doppler_hz": (10, 100)}),
]


def _weakness(rows):
    """As in a rival's tuning: enough satisfied users first, then the least power."""
    return -min(satisfied_share(rows), SATISFIED_SHARE), mean(rows, "supply.mean_w")


def _delay_ms(rows, kind):
    """The median over the seeds."""
    names = [f"delays.{kind}.{name}" for name in ("median_s", "p98_s")]
    found = [[row[name] or np.inf for name in names] for row in rows if names[0] in row]
    ends_s = np.median(found, axis=0) if found else ()
    return " / ".join("late" if end_s == np.inf else f"{1e3 * end_s:.0f}" for end_s in ends_s)


def _rows(given):
    for (ours, *rivals), flags in CELLS:
        for supply in ("3gpp", "earth"):
            cell = flags | {"supply": supply, "seeds": SEEDS} | given
            runs = runs_of(rivals, **cell)
            strongest = min(rivals, key=lambda name: _weakness(runs[name]))
            named = {
                f"{label(ours)}, burst share {share}": rows
                for share, rows in by_burst_share(ours, **cell).items()
            } | {label(n) + " (the strongest rival)" * (n == strongest): runs[n] for n in rivals}
            for name, rows in named.items():
                yield [
                    f"`{flags['preset']}`, {rows[0]['users']} users, `{supply}`",
                    name,
                    estimate((row["supply.mean_w"] for row in rows), 1),
                    "" if rows is runs[strongest] else ratio(rows, runs[strongest]),
                    satisfied(rows),
                    *(_delay_ms(rows, kind) for kind in KINDS),
                ]


def run(**given):
    header = ["Cell", "Scheduler", "Supply, W", "Over the strongest rival", "Satisfied", *KINDS]
    yield from markdown_lines(header, _rows(given))
    yield "\nIntervals are for 95 %. Delays are in ms: the median / the 98th percentile."
