"""/grants in a cell with signals and control: who is satisfied, and what each of those costs."""

import numpy as np
import orjson

from benchmarks.cells import macro_experiment
from benchmarks.closed_loop import FIRST_SEED, drawn, mean, ratio, satisfied
from benchmarks.macro_runs import (
    BURST_SHARE,
    RADIOS,
    RIVAL_LABELS,
    RUN_S,
    SEEDS,
    USERS,
    by_seed,
    faults_text,
    ours,
    tuned_rivals,
)
from benchmarks.support import markdown_lines
from service.client import LocalClient
from service.lab.emulator.comparison import run_function

FRAMES_S = (0.0025, 0.01)
RIVALS = ("proportional-fair", "cell-dtx", "tuned-rule")
COSTED_USERS, KINDS = 12, ("gaming", "voice", "video")
FEATURES = {
    "As it is": {},
    "Without signals": {"signals": False},
    "Without control": {"control": False},
    "Without both": {"signals": False, "control": False},
    "With DRX of 10 ms": {"drx_cycle_s": 0.01},
    "With DRX of 20 ms": {"drx_cycle_s": 0.02},
}


def _by_frame(users, seed, run_s):
    return {s: ours(users, seed, run_s=run_s, frame_s=s, burst_share=BURST_SHARE) for s in FRAMES_S}


def _by_feature(users, seed, run_s):
    given = {"run_s": run_s, "frame_s": FRAMES_S[0], "burst_share": BURST_SHARE}
    return {name: ours(users, seed, **given, **changes) for name, changes in FEATURES.items()}


def _idle_text(radio, run_s):
    def with_no_service(request):
        return LocalClient().post("grants", orjson.dumps(request | {"services": []}))

    experiment = macro_experiment(1, FIRST_SEED, run_s=run_s, supply=radio, active_users=[0])
    supply = run_function(experiment, "idle", with_no_service).supply
    return (
        f"With no service listed, `{radio}` draws {supply.mean_w:.1f} W, which is "
        f"{supply.mean_w / supply.floor_w:.4f} times what its signals need."
    )


def _delay_text(rows, kind):
    """A percentile among late packets is endless, so these are the medians over the seeds."""
    delays = [own["delays"][kind] for own in rows if kind in own["delays"]]
    found_s = [(delay.median_s or np.inf, delay.p98_s or np.inf) for delay in delays]
    return " / ".join(f"{1e3 * s:.1f}" for s in np.median(found_s, axis=0)) if delays else ""


def run(seeds=SEEDS, run_s=RUN_S):
    yield f"On `3gpp` at a burst share of {BURST_SHARE}: {seeds} seeds of {run_s:g} s.\n"
    frames, rivals = by_seed(_by_frame, USERS, seeds, run_s), tuned_rivals(seeds, run_s)
    header = ["Users", *(f"/grants, {1e3 * s:g} ms" for s in FRAMES_S)]
    yield from markdown_lines(
        [*header, *(RIVAL_LABELS[name] for name in RIVALS)],
        (
            [
                users,
                *map(drawn, [*frames[users].values(), *(rivals[users]["3gpp", n] for n in RIVALS)]),
            ]
            for users in USERS
        ),
    )
    features = by_seed(_by_feature, (COSTED_USERS,), seeds, run_s)
    whole = features[COSTED_USERS]["As it is"]
    yield (
        f"\n/grants with {COSTED_USERS} users, in frames of {1e3 * FRAMES_S[0]:g} ms. "
        "Delays are in ms: the median / the 98th percentile.\n"
    )
    yield from markdown_lines(
        ["Cell", "Supply, W", "Floor, W", "Over the cell as it is", "Satisfied", *KINDS],
        (
            [
                name,
                *(f"{mean(rows, f'supply.{figure}'):.1f}" for figure in ("mean_w", "floor_w")),
                ratio(rows, whole),
                satisfied(rows),
                *(_delay_text(rows, kind) for kind in KINDS),
            ]
            for name, rows in features[COSTED_USERS].items()
        ),
    )
    yield "\n" + " ".join(_idle_text(radio, run_s) for radio in RADIOS)
    yield faults_text(frames, rivals, features)
