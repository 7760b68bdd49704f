"""/grants on the nr preset: supply power, delay and capacity beside its rivals, and its latency."""

import numpy as np

from benchmarks.cells import nr_experiment, preset_experiment
from benchmarks.closed_loop import SEEDS, capacity, delay_cells, drawn, over_seeds, supply_w
from benchmarks.support import Caller, RecordingClient, markdown_table
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.schedulers import SCHEDULERS, STANDARD_SCHEDULERS
from service.lab.own_service import own_service

LABELS = [SCHEDULERS[name].label for name in STANDARD_SCHEDULERS]
CASES = [
    *(("`3gpp`", users, {}) for users in (4, 16, 28)),
    ("`earth`", 16, {"supply": "earth"}),
    ("`3gpp`, no repeaters", 16, {"relays": 0}),
]
NEAR_CAPACITY = 20
# The users and the slots of a request.
SIZES = [(16, 20), (16, 5), (16, 50), (3, 20), (30, 20)]


def power_tables(cases=CASES, **given):
    rows, delays = [], []
    for label, users, conditions in cases:
        runs = ours, _, plain, dtx = over_seeds(
            "nr", users, STANDARD_SCHEDULERS, **conditions | given
        )
        ratios = (f"{supply_w(ours) / supply_w(rival):.2f}" for rival in (plain, dtx))
        rows.append([label, users, *map(drawn, runs), *ratios])
        if (users, conditions) == (16, {}):
            delays = [[name, *delay_cells(o)] for name, o in zip(LABELS, runs, strict=True)]
    labels = [f"{name}: power, satisfied" for name in LABELS]
    header = ["Case", "Users", *labels, "Over urgent first", "Over cell DTX"]
    delay_header = ["16 users: median / 98th percentile, ms", *ours[0].delays]
    return f"{markdown_table(header, rows)}\n\n{markdown_table(delay_header, delays)}"


def capacity_table(near=NEAR_CAPACITY, **given):
    """Cell DTX sends as proportional fair does once it cannot sleep, so it is left out."""
    names = [name for name in STANDARD_SCHEDULERS if name != "cell-dtx"]
    rows = [[SCHEDULERS[name].label, capacity("nr", name, near, **given)] for name in names]
    return markdown_table(["Scheduler", "Capacity, users"], rows)


def latency_table(sizes=SIZES, frames=150):
    """Each closed loop's requests are recorded, then sent again over HTTP."""
    modem_cell = preset_experiment("5g", 16, SEEDS[0], frames=frames, modem=True)
    cases = [("/schedule, modem, 16 users", "schedule", modem_cell)]
    for users, slots in sizes:
        cell = nr_experiment(users, SEEDS[0], frames=frames, frame_s=slots * 0.0005)
        cases.append((f"/grants, {users} users, {slots} slots", "grants", cell))
    rows = []
    with own_service({"MTWF_WORKERS": "1"}) as service:
        for label, route, experiment in cases:
            client = RecordingClient()
            run_scheduler(experiment, route, client)
            call = Caller(service.url)
            replies = [call(f"/{route}", body) for body in client.bodies[:frames]]
            assert {status for status, _, _ in replies} == {200}
            times_ms = [
                (ms, 1e3 * answer["solve_time_s"]) for _, answer, ms in replies if answer["grants"]
            ]
            rows.append([label, *(f"{ms:.2f}" for ms in np.median(times_ms, axis=0))])
    return markdown_table(["Frames that send", "Median over HTTP, ms", "Of that, solving"], rows)


def run():
    return "\n\n".join([power_tables(), capacity_table(), latency_table()])
