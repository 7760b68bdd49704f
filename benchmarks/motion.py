"""/schedule for moving users: 16 on the 5g preset, with the modem and reports 10 ms old."""

from benchmarks.closed_loop import FIRST_SEED, MOVING, mean, ratio, runs_of, satisfied
from benchmarks.support import markdown_lines

SPEEDS_HZ = (0, 5, 30, 100)
CASES = [
    *((f"{hz} Hz", {"doppler_hz": hz}) for hz in (*SPEEDS_HZ, 400)),
    ("0, 5, 30 and 100 Hz in one cell", {"user_doppler_hz": SPEEDS_HZ}),
    ("30 Hz, wideband reports", {"doppler_hz": 30, "wideband_reports": True}),
    *(
        (f"10 Hz, stated as {10 * factor:g}", {"doppler_hz": 10, "stated_doppler_factor": factor})
        for factor in (0.5, 2)
    ),
    *((f"{hz} Hz, no outer loop", {"doppler_hz": hz, "outer_loop_step_db": 0}) for hz in (5, 100)),
    ("30 Hz, outer-loop step of 0.05 dB", {"doppler_hz": 30, "outer_loop_step_db": 0.05}),
    *((f"{hz} Hz, supply `3gpp`", {"doppler_hz": hz, "supply": "3gpp"}) for hz in (0, 30, 100)),
]
# Cells that motion brings to their caps differ widely from the others, so this takes more seeds.
CELL = MOVING | {"users": 16, "seed": FIRST_SEED + 3, "seeds": 6}
SHARES = {"Late": "late_share", "Block errors": "block_error_rate", "Stated": "stated_error_rate"}


def _rows(cases, given):
    still = None
    for name, flags in cases:
        rows = runs_of(["schedule"], **CELL | flags | given)["schedule"]
        still = still or rows
        energy = ratio(rows, still, "amplifier_j_per_bit")
        if "supply" in flags:
            energy = f"{mean(rows, 'supply.mean_w'):.1f} W drawn"
        shares = (f"{100 * mean(rows, figure):.2f} %" for figure in SHARES.values())
        yield [name, satisfied(rows), energy, *shares]


def run(cases=CASES, **given):
    """The first case is the still channel."""
    header = ["Doppler", "Satisfied", "Radiated energy over the still channel's", *SHARES]
    return markdown_lines(header, _rows(cases, given))
