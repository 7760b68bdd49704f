"""/grants on the nr preset: its supply power beside its rivals'."""

from benchmarks.closed_loop import by_burst_share, drawn, label, ratio, runs_of
from benchmarks.support import markdown_lines

UNTUNED = ("proportional-fair", "urgent-first")
RIVALS = (*UNTUNED, "cell-dtx")
CASES = [
    ("`3gpp`", {"users": 4}, RIVALS),
    ("`3gpp`", {"users": 16}, RIVALS),
    ("`3gpp`", {"users": 28}, UNTUNED),
    ("`3gpp`, no repeaters", {"users": 8, "relays": 0, "seeds": 12}, UNTUNED),
    ("`3gpp`, no repeaters", {"users": 16, "relays": 0}, UNTUNED),
]
COMPARED = ("urgent-first", "cell-dtx")


def _rows(cases, given):
    for case, flags, names in cases:
        flags = {"preset": "nr", "supply": "3gpp"} | flags | given
        runs = runs_of(names, **flags)
        for share, ours in by_burst_share("grants", **flags).items():
            yield [
                case,
                ours[0]["users"],
                share,
                drawn(ours),
                *(drawn(runs[name]) if name in runs else "" for name in RIVALS),
                *(ratio(ours, runs[name]) if name in runs else "" for name in COMPARED),
            ]


def run(cases=CASES, **given):
    powers = map(label, ("grants", *RIVALS))
    header = [
        "Case",
        "Users",
        "Burst share",
        *powers,
        *(f"Over {label(name)}" for name in COMPARED),
    ]
    yield from markdown_lines(header, _rows(cases, given))
