"""The supply power of /schedule on the 5g preset, and what sleep costs in delay and capacity."""

import numpy as np

from benchmarks.cells import preset_experiment
from benchmarks.closed_loop import SEEDS, capacity, delay_cells, drawn, over_seeds, supply_w
from benchmarks.support import markdown_table
from service.client import LocalClient
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.schedulers import SCHEDULERS
from service.lab.emulator.service_calls import Calls

NAMES = ("schedule", "schedule-radiated", "cell-dtx")
STILL = {"supply": "3gpp", "with_limit": True}
CASES = [
    ("`3gpp`", 2, STILL),
    ("`3gpp`", 8, STILL),
    ("`3gpp`", 24, STILL),
    ("`earth`", 8, STILL | {"supply": "earth"}),
    ("`3gpp`, modem", 8, {"supply": "3gpp", "modem": True}),
    ("`3gpp`, 5 Hz", 8, {"supply": "3gpp", "doppler_hz": 5}),
    ("`3gpp`, base station asleep for 19 ms at most", 8, STILL | {"max_sleep_s": 0.019}),
]
STEPS, NEAR_CAPACITY = (2, 24, 2), 48


def power_tables(cases=CASES, **given):
    rows, delays = [], []
    for label, users, conditions in cases:
        runs = ours, radiated, dtx = over_seeds("5g", users, NAMES, **conditions | given)
        limits_w = [outcome.supply.limit_w or np.nan for outcome in ours]
        ratios = supply_w(ours) / np.array([supply_w(radiated), supply_w(dtx), np.mean(limits_w)])
        rows.append(
            [label, users, *map(drawn, runs), *(f"{r:.2f}" if r > 0 else "" for r in ratios)]
        )
        if (conditions, users) == (STILL, 8):
            delays = [
                [SCHEDULERS[n].label, *delay_cells(o)] for n, o in zip(NAMES, runs, strict=True)
            ]
    labels = [f"{SCHEDULERS[name].label}: power, satisfied" for name in NAMES]
    header = ["Case", "Users", *labels, "Over no supply", "Over cell DTX", "Over the limit"]
    delay_header = ["8 users: median / 98th percentile, ms", *ours[0].delays]
    return f"{markdown_table(header, rows)}\n\n{markdown_table(delay_header, delays)}"


def step_text(steps=STEPS, **given):
    given = {"supply": "3gpp", "active_users": steps, "frames": 450} | given
    (outcomes,) = over_seeds("5g", max(steps), ["schedule"], **given)
    worst = max(outcome.late_share for outcome in outcomes)
    return (
        f"Active users step through {steps}: {drawn(outcomes)} satisfied, and on the worst seed "
        f"{100 * (1 - worst):.2f} % of the packets are in time."
    )


def capacity_text(near=NEAR_CAPACITY, **given):
    without = capacity("5g", "schedule", near, **given)
    with_it = capacity("5g", "schedule", without, supply="3gpp", **given)
    return f"Capacity: {with_it} users with a supply, and {without} without."


def latency_text(users=8, frames=300):
    """In this process, and only over the frames that send."""
    experiment = preset_experiment("5g", users, SEEDS[0], frames=frames, supply="3gpp")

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


def run():
    return "\n\n".join([power_tables(), step_text(), capacity_text(), latency_text()])
