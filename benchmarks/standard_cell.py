"""/grants on the nr preset: its supply power beside its rivals', and its latency."""

import numpy as np
import orjson

from benchmarks.cells import nr_experiment, preset_experiment
from benchmarks.closed_loop import FIRST_SEED, by_burst_share, drawn, label, ratio, runs_of
from benchmarks.support import Caller, RecordingClient, markdown_lines, markdown_table
from service.client import LocalClient
from service.lab.emulator.comparison import run_scheduler
from service.lab.own_service import own_service

UNTUNED = ("proportional-fair", "urgent-first")
RIVALS = (*UNTUNED, "cell-dtx")
CASES = [
    ("`3gpp`", {"users": 4}, RIVALS),
    ("`3gpp`", {"users": 16}, RIVALS),
    ("`3gpp`", {"users": 28}, UNTUNED),
    ("`3gpp`, no repeaters", {"users": 8, "relays": 0}, UNTUNED),
]
PRIORITIES = (4, 120)
COMPARED = ("urgent-first", "cell-dtx")
# The users and the slots of a request.
SIZES = [(16, 20), (16, 5), (16, 50), (3, 20), (30, 20)]


def _rows(cases, given):
    for case, flags, names in cases:
        flags = {"preset": "nr", "supply": "3gpp"} | flags | given
        runs = runs_of(names, **flags)
        for share, ours in by_burst_share("grants", **flags).items():
            yield [
                case,
                ours[0]["users"],
                share,
                drawn(ours),
                *(drawn(runs[name]) if name in runs else "" for name in RIVALS),
                *(ratio(ours, runs[name]) if name in runs else "" for name in COMPARED),
            ]


def latency_table(sizes=SIZES, frames=150):
    """Each closed loop's requests are recorded, then sent again over HTTP."""
    modem_cell = preset_experiment("5g", 16, FIRST_SEED, frames=frames, modem=True)
    cases = [("/schedule, modem, 16 users", "schedule", modem_cell)]
    for users, slots in sizes:
        cell = nr_experiment(users, FIRST_SEED, frames=frames, frame_s=slots * 0.0005)
        cases.append((f"/grants, {users} users, {slots} slots", "grants", cell))
    rows = []
    with own_service({"MTWF_WORKERS": "1"}) as service:
        for case, route, experiment in cases:
            client = RecordingClient()
            run_scheduler(experiment, route, client)
            call = Caller(service.url)
            replies = [call(f"/{route}", body) for body in client.bodies[:frames]]
            assert {status for status, _, _ in replies} == {200}
            times_ms = [
                (ms, 1e3 * answer["solve_time_s"]) for _, answer, ms in replies if answer["grants"]
            ]
            rows.append([case, *(f"{ms:.2f}" for ms in np.median(times_ms, axis=0))])
    return markdown_table(["Frames that send", "Median over HTTP, ms", "Of that, solving"], rows)


def _overloaded_frame(priorities, users=120):
    rng = np.random.default_rng(FIRST_SEED)
    queue = {"bits": [40_000] * 3, "age_s": [0.025, 0.015, 0.005]}
    reports_db = rng.uniform(5, 25, (users, 1)).tolist()
    return {
        "carrier": {"resource_blocks": 106, "subcarrier_spacing_hz": 30000, "slots": "DDDSU" * 4},
        "radio": {"bs_max_power_w": 20, "user_max_power_w": 0.2},
        "users": [
            {"id": f"u{user}", "paths": [{"downlink_sinr_db": db, "uplink_sinr_db": db}]}
            for user, db in enumerate(reports_db)
        ],
        "services": [
            {"id": f"s{user}", "user": f"u{user}", "priority": 1 + user % priorities}
            | {"max_delay_s": 0.03, "downlink": queue, "uplink": queue}
            for user in range(users)
        ],
    }


def overload_table(rounds=50):
    """The two frames take turns."""
    bodies = [orjson.dumps(_overloaded_frame(priorities)) for priorities in PRIORITIES]
    times_s = [
        [LocalClient().post("grants", b)["solve_time_s"] for b in bodies] for _ in range(rounds)
    ]
    rows = zip(PRIORITIES, (f"{1e3 * s:.2f}" for s in np.median(times_s, axis=0)), strict=True)
    return markdown_table(["Priorities of 120 users in overload", "Solving, ms"], rows)


def run(cases=CASES, **given):
    powers = map(label, ("grants", *RIVALS))
    header = [
        "Case",
        "Users",
        "Burst share",
        *powers,
        *(f"Over {label(name)}" for name in COMPARED),
    ]
    yield from markdown_lines(header, _rows(cases, given))
    yield "\n" + latency_table()
    yield "\n" + overload_table()
