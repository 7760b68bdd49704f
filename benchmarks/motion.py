"""/schedule for moving users: 16 on the 5g preset, with the modem and reports 10 ms old."""

from benchmarks.closed_loop import FIRST_SEED, MOVING, mean, ratio, runs_of, satisfied
from benchmarks.support import markdown_lines

SPEEDS_HZ = (0, 5, 30, 100)
# Cells that motion brings to their caps differ widely from the others, so this takes more seeds.
MANY_SEEDS = {"seed": FIRST_SEED, "seeds": 20}
CASES = [
    *((f"{hz} Hz", {"doppler_hz": hz} | MANY_SEEDS) for hz in SPEEDS_HZ),
    ("400 Hz", {"doppler_hz": 400}),
    ("0, 5, 30 and 100 Hz in one cell", {"user_doppler_hz": SPEEDS_HZ}),
    ("30 Hz, wideband reports", {"doppler_hz": 30, "wideband_reports": True}),
    *(
        (f"10 Hz, stated as {10 * factor:g}", {"doppler_hz": 10, "stated_doppler_factor": factor})
        for factor in (0.5, 2)
    ),
    *((f"{hz} Hz, no outer loop", {"doppler_hz": hz, "outer_loop_step_db": 0}) for hz in (5, 100)),
    *((f"{hz} Hz, supply `3gpp`", {"doppler_hz": hz, "supply": "3gpp"}) for hz in (0, 30, 100)),
]
GENTLE_STEP_DB = 0.05  # It saves energy on the still channel too, so it gets a table of its own.
CELL = MOVING | {"users": 16, "seed": FIRST_SEED + 3, "seeds": 6}
SHARES = {"Late": "late_share", "Block errors": "block_error_rate", "Stated": "stated_error_rate"}


def _rows(cases, given):
    still = None
    for name, flags in cases:
        rows = runs_of(["schedule"], **CELL | flags | given)["schedule"]
        still = still or {row["seed"]: row for row in rows}
        energy = ratio(rows, [still[row["seed"]] for row in rows], "amplifier_j_per_bit")
        if "supply" in flags:
            energy = f"{mean(rows, 'supply.mean_w'):.1f} W drawn"
        shares = (f"{100 * mean(rows, figure):.2f} %" for figure in SHARES.values())
        yield [name, len(rows), satisfied(rows), energy, *shares]


def table(cases, **given):
    """The first case is the still channel, on the seeds of all the others."""
    header = ["Doppler", "Seeds", "Satisfied", "Radiated energy over the still channel's", *SHARES]
    return markdown_lines(header, _rows(cases, given))


def run(cases=CASES, **given):
    yield from table(cases, **given)
    yield f"\nWith an outer-loop step of {GENTLE_STEP_DB} dB:\n"
    yield from table(cases[: len(SPEEDS_HZ)], **given | {"outer_loop_step_db": GENTLE_STEP_DB})
