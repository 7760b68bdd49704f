"""The supply power of /schedule on the 5g preset, a step in the load, and sleep's latency."""

import numpy as np

from benchmarks.cells import preset_experiment
from benchmarks.closed_loop import FIRST_SEED, STILL, drawn, ratio, runs_of
from benchmarks.support import markdown_lines
from service.client import LocalClient
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.service_calls import Calls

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
        runs = runs_of(["schedule", *others], **STILL | {"supply": "3gpp"} | flags | given)
        ours = runs["schedule"]
        yield [
            name,
            ours[0]["users"],
            *(drawn(runs[other]) if other in runs else "" for other in ("schedule", *OTHERS)),
            *(ratio(ours, runs[other]) if other in runs else "" for other in OTHERS),
            ratio(ours, ours, "supply.mean_w", "supply.limit_w"),
        ]


def step_text(**given):
    flags = {"supply": "3gpp", "users": max(STEPS), "active_users": STEPS, "frames": 450}
    rows = runs_of(["schedule"], **STILL | flags | given)["schedule"]
    worst = max(row["late_share"] for row in rows)
    return (
        f"Active users step through {STEPS}: {drawn(rows)} satisfied, and on the worst seed "
        f"{100 * (1 - worst):.2f} % of the packets are in time."
    )


def latency_text(users=8, frames=300):
    """In this process, and only over the frames that send."""
    experiment = preset_experiment("5g", users, FIRST_SEED, frames=frames, supply="3gpp")

    def median_ms(tells_supply):
        calls, sending_s = Calls(LocalClient()), []

        def timed(request):
            answer = calls.schedule(request)
            sending_s.extend(calls.latency_s[-1:] if answer["grants"] else ())
            return answer

        run_loop(experiment, "schedule", FrameByFrame(experiment, timed, tells_supply=tells_supply))
        return 1e3 * np.median(sending_s)

    return (
        f"Median latency of the frames that send, at {users} users: {median_ms(True):.2f} ms with "
        f"a supply, and {median_ms(False):.2f} ms without."
    )


def run(cases=CASES, **given):
    header = ["Case", "Users", "/schedule: power, satisfied", "Told of no supply", "Cell DTX"]
    ratios = ["Over no supply", "Over cell DTX", "Over the limit"]
    yield from markdown_lines([*header, *ratios], _rows(cases, given))
    yield "\n" + step_text(**given)
    yield "\n" + latency_text()
