"""/schedule for moving users: 16 on the 5g preset, with the modem and reports 10 ms old."""

import numpy as np

from benchmarks.closed_loop import over_seeds, satisfied_share, supply_w
from benchmarks.support import markdown_table

USERS = 16
COMMON = {"modem": {"target_bler": 0.1}, "feedback_delay_s": 0.01}
SPEEDS_HZ = (0, 5, 30, 100)
CASES = [
    *((f"{hz} Hz", {"doppler_hz": hz}) for hz in (*SPEEDS_HZ, 400)),
    ("0, 5, 30 and 100 Hz in one cell", {"doppler_hz": SPEEDS_HZ}),
    ("30 Hz, wideband reports", {"doppler_hz": 30, "wideband_reports": True}),
    *(
        (f"{hz} Hz, stated as {hz * factor:g}", {"doppler_hz": hz, "stated_doppler_factor": factor})
        for hz in (10, 100)
        for factor in (0.5, 2)
    ),
    *((f"{hz} Hz, no outer loop", {"doppler_hz": hz, "outer_loop_step_db": 0}) for hz in SPEEDS_HZ),
    *((f"{hz} Hz, supply `3gpp`", {"doppler_hz": hz, "supply": "3gpp"}) for hz in SPEEDS_HZ),
]


def run(cases=CASES, users=USERS, **given):
    """The first case is the still channel."""
    rows, still_j = [], None
    for label, conditions in cases:
        (outcomes,) = over_seeds("5g", users, ["schedule"], **COMMON | conditions | given)
        figures = [
            (o.energy_j_per_bit, o.late_share, o.block_error_rate, o.stated_error_rate)
            for o in outcomes
        ]
        bit_j, *shares = np.array(figures, float).mean(axis=0)
        still_j = still_j or bit_j
        energy = (
            f"{supply_w(outcomes):.1f} W drawn" if outcomes[0].supply else f"{bit_j / still_j:.2f}"
        )
        satisfied = f"{100 * satisfied_share(outcomes):.0f} %"
        rows.append([label, satisfied, energy, *(f"{100 * share:.2f} %" for share in shares)])
    header = ["Doppler", "Satisfied", "Radiated energy over the still channel's", "Late"]
    return markdown_table([*header, "Block errors", "Stated"], rows)
