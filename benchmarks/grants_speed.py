"""The time and the memory of /grants: by preset, in overload, and at ten times the size."""

import itertools
import tracemalloc

import numpy as np
import orjson

from benchmarks.cells import OVERLOAD, macro_experiment, nr_experiment
from benchmarks.closed_loop import FIRST_SEED
from benchmarks.support import Caller, RecordingClient, markdown_table
from service.client import LocalClient
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.slotted.macro import RADIO, macro_carrier
from service.lab.emulator.supplies import station_supply
from service.lab.own_service import own_service

FRAMES, ROUNDS = 200, 30
LOOPS = {
    "`nr`, 16 users, 10 ms": (nr_experiment, 16, {"frames": FRAMES}),
    "`nr`, 16 users, 2.5 ms": (nr_experiment, 16, {"frames": FRAMES, "frame_s": 0.0025}),
    "`macro`, 16 users, 2.5 ms": (macro_experiment, 16, {"run_s": 0.5, "frame_s": 0.0025}),
    "`nr`, 28 users, 10 ms": (nr_experiment, 28, {"frames": FRAMES}),
    "The same in overload": (nr_experiment, 28, {"frames": FRAMES, "traffic": OVERLOAD}),
}
# What grows, the frame that it grows from, and the change.
GROWTH = [
    ("Users, from 100 to 1,000", {"users": 100}, {"users": 1000}),
    ("Slots, from 20 to 200", {"slots": 20}, {"slots": 200}),
    ("Signals, from 20 to 200", {"signals": 20}, {"signals": 200}),
    ("Slices, from 10 to 100", {"users": 100, "slices": 10}, {"slices": 100}),
    ("984 idle users beside 16", {}, {"idle": 984}),
    ("Priorities in overload, from 4 to 120", {"users": 120, "bits": 40_000}, {"priorities": 120}),
]


def macro_frame(users=16, idle=0, slots=20, signals=0, slices=0, priorities=4, bits=4000):
    rng, carrier = np.random.default_rng(FIRST_SEED), macro_carrier()
    signal = {"name": "csi", "direction": "downlink", "period_slots": 20, "blocks": 1}
    added = [signal | {"slot": 5 * (n % 4), "first_block": 50 + n // 4} for n in range(signals)]
    queue = {"bits": [bits] * 3, "age_s": [0.025, 0.015, 0.005]}
    reports_db = rng.uniform(5, 25, (users + idle, 1)).tolist()
    request = {
        "carrier": carrier
        | {"first_slot": 0, "slots": "DDDSU" * (slots // 5), "signals": carrier["signals"] + added},
        "radio": RADIO,
        "supply": station_supply("3gpp", RADIO["bs_max_power_w"]),
        "slices": [{"id": f"n{n}", "min_share": 0.5 / slices} for n in range(slices)],
        "users": [
            {"id": f"u{user}", "paths": [{"downlink_sinr_db": db, "uplink_sinr_db": db}]}
            | {"doppler_hz": 10, "report_age_s": 0.01}
            | ({"slice": f"n{user % slices}"} if slices else {})
            for user, db in enumerate(reports_db)
        ],
        "services": [
            {"id": f"s{user}", "user": f"u{user}", "priority": 1 + user % priorities}
            | {"max_delay_s": 0.03}
            | ({"downlink": queue, "uplink": queue} if user < users else {})
            for user in range(users + idle)
        ],
    }
    return orjson.dumps(request)


def _sending_frames(make, users, given):
    client = RecordingClient()
    run_scheduler(make(users, FIRST_SEED, **given), "grants", client)
    return [body for body in client.bodies[:FRAMES] if client.post("grants", body)["grants"]]


def latency_table():
    """Each closed loop's requests are recorded, and then sent again over HTTP, in turns."""
    loops, times_ms = [_sending_frames(*loop) for loop in LOOPS.values()], [[] for _ in LOOPS]
    with own_service({"MTWF_WORKERS": "1", "MTWF_WARM_ROUTES": "grants"}) as service:
        call = Caller(service.url)
        for turn in range(4 * FRAMES):
            for bodies, own_ms in zip(loops, times_ms, strict=True):
                status, answer, elapsed_ms = call("/grants", bodies[turn % len(bodies)])
                assert status == 200
                own_ms.append((elapsed_ms, 1e3 * answer["solve_time_s"]))
    rows = (
        [name, *(f"{ms:.2f}" for ms in np.percentile(own_ms, [50, 99], axis=0).T.ravel())]
        for name, own_ms in zip(LOOPS, times_ms, strict=True)
    )
    return markdown_table(["Frames that send", "Over HTTP, ms", "p99", "Solving, ms", "p99"], rows)


def _peak_bytes(body):
    tracemalloc.start()
    LocalClient().post("grants", body)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth_row(name, small, change):
    bodies = macro_frame(**small), macro_frame(**small | change)
    turns = itertools.chain.from_iterable(itertools.repeat(bodies, ROUNDS))
    times_s = [LocalClient().post("grants", body)["solve_time_s"] for body in turns]
    before_s, after_s = np.median(np.reshape(times_s, (-1, 2)), axis=0)
    before, after = map(_peak_bytes, bodies)
    return [name, f"{1e3 * after_s:.1f}", f"{after_s / before_s:.1f}", f"{after / before:.1f}"]


def run():
    yield latency_table() + "\n"
    header = ["What grows", "Solving then, ms", "Times the time", "Times the memory"]
    yield markdown_table(header, (_growth_row(*case) for case in GROWTH))
