"""/grants against the tuned rule on the preset macro, for traffic with deadlines."""

from benchmarks.closed_loop import drawn, mean, ratio
from benchmarks.macro_runs import (
    BURST_SHARE,
    RADIOS,
    RUN_S,
    SEEDS,
    USERS,
    by_seed,
    faults_text,
    ours,
    tuned_rivals,
)
from benchmarks.support import markdown_lines

FRAME_S = 0.0025
OPEN_LOOP_USERS = 12


def _by_radio(users, seed, run_s):
    given = {"run_s": run_s, "frame_s": FRAME_S, "burst_share": BURST_SHARE}
    return {radio: ours(users, seed, supply=radio, with_limit=True, **given) for radio in RADIOS}


def _open_loop(users, seed, run_s):
    given = {"run_s": run_s, "burst_share": BURST_SHARE, "outer_loop_step_db": 0}
    return {radio: ours(users, seed, supply=radio, **given) for radio in (*RADIOS, None)}


def _row(radio, users, rows, rivals):
    rule, fixed = rivals[radio, "tuned-rule"], rivals[radio, "fixed-rule"]
    return [
        f"`{radio}`",
        users,
        f"{mean(rows, 'supply.floor_w'):.0f} W",
        *map(drawn, (rows, rule, fixed)),
        ratio(rows, rule),
        ratio(rows, rule, "above_w"),
        ratio(rows, fixed, "above_w"),
        ratio(rows, rows, "supply.mean_w", "limit_w"),
    ]


def run(seeds=SEEDS, run_s=RUN_S):
    yield (
        f"Frames of {1e3 * FRAME_S:g} ms, a burst share of {BURST_SHARE}, and {seeds} seeds of "
        f"{run_s:g} s. The rule on fixed shares does not trim its antennas slot by slot.\n"
    )
    found, rivals = by_seed(_by_radio, USERS, seeds, run_s), tuned_rivals(seeds, run_s)
    powers = ["Floor", "/grants", "The rule", "On fixed shares"]
    ratios = ["Over the rule", "Above the floor", "The same, to fixed shares", "Over the limit"]
    yield from markdown_lines(
        ["Radio", "Users", *powers, *ratios],
        (_row(r, users, found[users][r], rivals[users]) for r in RADIOS for users in USERS),
    )
    open_loop = by_seed(_open_loop, (OPEN_LOOP_USERS,), seeds, run_s)
    yield f"\nFirst tries without the outer loop, with {OPEN_LOOP_USERS} users.\n"
    yield from markdown_lines(
        ["Radio", "Lost over stated"],
        (
            [
                f"`{radio}`" if radio else "No supply, so no muting",
                ratio(rows, rows, "block_error_rate", "stated_error_rate"),
            ]
            for radio, rows in open_loop[OPEN_LOOP_USERS].items()
        ),
    )
    yield faults_text(found, rivals, open_loop)
