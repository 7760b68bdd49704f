"""The most users of whom 90 % are satisfied, in both networks."""

from benchmarks.closed_loop import STILL, label, runs_of, satisfied_share
from benchmarks.support import markdown_lines
from service.lab.emulator.tuning import SATISFIED_SHARE

NR = {"preset": "nr", "supply": "3gpp"}
# The cell, the scheduler, its flags, and where the search starts; None is at the last answer.
# The rivals in `nr` are left out: some of their users are unsatisfied at any load.
CASES = [
    ("`5g`, still", "schedule", STILL, 48),
    ("`5g`, still, `3gpp`", "schedule", STILL | {"supply": "3gpp"}, None),
    ("`nr`, `3gpp`", "grants", NR, 32),
]


def largest_fitting(fits, near):
    """In doubling steps from `near`, then by halving."""
    near_fits = fits(near)
    step = 2 if near_fits else -2
    while (near + step < 1 or fits(near + step)) == near_fits:
        near, step = near + step, 2 * step
    low, high = sorted((near, max(near + step, 0)))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def _rows(cases, given):
    found = 1
    for cell, name, flags, near in cases:

        def fits(users, name=name, flags=flags):
            rows = runs_of([name], **flags | {"users": users, "seeds": 2} | given)[name]
            return satisfied_share(rows) >= SATISFIED_SHARE

        found = largest_fitting(fits, near or found or 1)
        yield [cell, label(name), found]


def run(cases=CASES, **given):
    return markdown_lines(["Cell", "Scheduler", "Capacity, users"], _rows(cases, given))
