"""Latency of /schedule in closed loop, beside the floor's on the same matrices as JSON lists."""

import numpy as np
import orjson

from benchmarks.cells import OVERLOAD, preset_experiment
from benchmarks.latency import FLOOR
from benchmarks.support import Caller, markdown_table
from service.lab.emulator.channel import with_gains
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.service_calls import Calls
from service.lab.own_service import own_service

SEEDS, FRAMES, FLOOR_EVERY = (1, 2, 3), 300, 10
CASES = [
    ("8 users", {"users": 8}),
    ("32 users", {"users": 32}),
    ("8 users, modem", {"users": 8, "modem": True}),
    ("32 users, modem", {"users": 32, "modem": True}),
    ("32 users, overload", {"users": 32, "traffic": OVERLOAD}),
    ("32 users, overload, modem", {"users": 32, "traffic": OVERLOAD, "modem": True}),
]


class TimedClient:
    """Asks the floor between frames, so that the machine's moods touch both alike."""

    def __init__(self, service, floor, floor_body, times_ms):
        self._call, self._call_floor = Caller(service.url), Caller(floor.url)
        self._floor_body, (self._ours, self._floors) = floor_body, times_ms

    def post(self, route, body):
        if len(self._ours) % FLOOR_EVERY == 0:
            self._floors.append(self._call_floor("/allocate", self._floor_body)[2])
        status, answer, elapsed_ms = self._call(f"/{route}", body)
        assert status == 200, answer
        self._ours.append((elapsed_ms, 1e3 * answer["solve_time_s"]))
        return answer


def _row(label, cell, service, floor):
    ours, floors = [], []
    for seed in SEEDS:
        experiment = preset_experiment("5g", seed=seed, frames=FRAMES, **cell)
        listed = with_gains(experiment.request, experiment.gains_at(0).astype(float))
        body = orjson.dumps({"channels": listed["channels"]}, option=orjson.OPT_SERIALIZE_NUMPY)
        client = TimedClient(service, floor, body, (ours, floors))
        run_loop(experiment, "schedule", FrameByFrame(experiment, Calls(client).schedule))
    (ours_ms, solver_ms), floor_ms = np.array(ours).T, np.median(floors)
    median_ms, p99_ms = np.percentile(ours_ms, [50, 99])
    times = (f"{value:.1f}" for value in (median_ms, p99_ms, np.median(solver_ms), floor_ms))
    return [label, *times, f"{median_ms / floor_ms:.2f}, {p99_ms / floor_ms:.2f}"]


def run():
    with own_service({"MTWF_WORKERS": "1"}) as service, own_service({}, command=FLOOR) as floor:
        rows = [_row(*case, service, floor) for case in CASES]
    header = ["Cell", "Median ms", "p99 ms", "Solver ms", "Floor ms", "x floor"]
    return markdown_table(header, rows)
