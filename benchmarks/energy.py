"""/schedule without a supply, on the still 5g preset: its amplifiers' energy beside the rivals'."""

from benchmarks.closed_loop import STILL, label, mean, ratio, runs_of, satisfied
from benchmarks.support import markdown_lines

RIVALS = ("edf", "m-lwdf")
CASES = [(8, False, (*RIVALS, "silent-reservation")), (8, True, RIVALS), (32, False, RIVALS)]


def _rows(cases, given):
    for users, modem, others in cases:
        flags = STILL | {"users": users, "modem": modem, "frames": 200}
        runs = runs_of(["schedule", *others], **flags | given)
        for name, rows in runs.items():
            yield [
                f"{users} users{', modem' * modem}",
                label(name),
                satisfied(rows),
                f"{1e9 * mean(rows, 'amplifier_j_per_bit'):.1f}",
                "" if name == "schedule" else ratio(runs["schedule"], rows, "amplifier_j_per_bit"),
                ratio(rows, rows, "mean_power_w", "limit_w"),
            ]


def run(cases=CASES, **given):
    header = ["Cell", "Scheduler", "Satisfied", "nJ per bit", "/schedule over it", "Over the limit"]
    return markdown_lines(header, _rows(cases, given))
