"""The supply power of /schedule on the 5g preset, a step in the load, and sleep's latency."""

import time

import numpy as np

from benchmarks.cells import preset_experiment
from benchmarks.closed_loop import (
    BURST_SHARES,
    FIRST_SEED,
    STILL,
    by_burst_share,
    drawn,
    ratio,
    runs_of,
)
from benchmarks.support import RecordingClient, markdown_lines
from service.client import LocalClient
from service.lab.emulator.comparison import run_scheduler

OTHERS = ("schedule-radiated", "cell-dtx")
# Tuning cell DTX takes some 25 runs, so the last cases go without it.
CASES = [
    ("`3gpp`", {"users": 2}, OTHERS),
    ("`3gpp`", {"users": 8}, OTHERS),
    ("`3gpp`", {"users": 24}, OTHERS),
    ("`earth`", {"users": 8, "supply": "earth"}, OTHERS),
    ("`3gpp`, modem", {"users": 8, "modem": True}, OTHERS[:1]),
    ("`3gpp`, 5 Hz", {"users": 8, "doppler_hz": 5}, OTHERS[:1]),
    (
        "`3gpp`, base station asleep for 19 ms at most",
        {"users": 8, "max_sleep_s": 0.019},
        OTHERS[:1],
    ),
]
STEPS = (2, 24, 2)


def _rows(cases, given):
    for name, flags, others in cases:
        flags = STILL | {"supply": "3gpp"} | flags | given
        runs = runs_of(others, **flags)
        for share, ours in by_burst_share("schedule", **flags).items():
            yield [
                name,
                ours[0]["users"],
                share,
                drawn(ours),
                *(drawn(runs[other]) if other in runs else "" for other in OTHERS),
                *(ratio(ours, runs[other]) if other in runs else "" for other in OTHERS),
                ratio(ours, ours, "supply.mean_w", "supply.limit_w"),
            ]


def step_text(burst_share, **given):
    flags = {"supply": "3gpp", "users": max(STEPS), "active_users": STEPS, "frames": 450}
    rows = runs_of(["schedule"], **STILL | flags | given, burst_share=burst_share)["schedule"]
    worst = max(row["late_share"] for row in rows)
    return (
        f"Active users step through {STEPS}: {drawn(rows)} satisfied, and on the worst seed "
        f"{100 * (1 - worst):.2f} % of the packets are in time."
    )


def latency_text(burst_share, users=8, frames=300, rounds=3):
    """In this process, over the frames that send. Both loops are recorded and then sent again in
    turns, so that the machine's moods touch them alike."""
    experiment = preset_experiment(
        "5g", users, FIRST_SEED, frames=frames, supply="3gpp", burst_share=burst_share
    )
    client, recorders, times_ms = LocalClient(), (RecordingClient(), RecordingClient()), ([], [])
    for name, recorder in zip(("schedule", "schedule-radiated"), recorders, strict=True):
        run_scheduler(experiment, name, recorder)
    for frame in [*range(frames)] * rounds:
        for recorder, own_ms in zip(recorders, times_ms, strict=True):
            started_s = time.perf_counter()
            if client.post("schedule", recorder.bodies[frame])["grants"]:
                own_ms.append(1e3 * (time.perf_counter() - started_s))
    with_ms, without_ms = map(np.median, times_ms)
    return (
        f"Median latency of the frames that send, at {users} users: {with_ms:.2f} ms with a "
        f"supply, and {without_ms:.2f} ms without."
    )


def run(cases=CASES, **given):
    header = ["Case", "Users", "Burst share", "/schedule", "Told of no supply", "Cell DTX"]
    ratios = ["Over no supply", "Over cell DTX", "Over the limit"]
    yield from markdown_lines([*header, *ratios], _rows(cases, given))
    for share in BURST_SHARES:
        yield f"\nAt a burst share of {share}: {step_text(share, **given)} {latency_text(share)}"
