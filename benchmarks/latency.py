"""Latency of /allocate over loopback, beside the floor's on the same bodies."""

import sys

import numpy as np
import orjson

from benchmarks.support import Caller, allocate, markdown_table
from benchmarks.workloads import Size, standard_mix, with_caps
from service.client import RefusalError
from service.lab.own_service import own_service

FLOOR = (sys.executable, "-m", "uvicorn", "benchmarks.floor:app", "--no-access-log")
SINGLE_USER = [
    Size(16, 6, 2),
    Size(64, 6, 4),
    Size(273, 8, 8),
    Size(1200, 8, 16),
    Size(3300, 16, 32),
]
MULTI_USER = [Size(273, 8, 8, 4), Size(273, 8, 32, 32)]
CAP_KINDS = ("user", "bs", "relay")


def capped_mix(size, draws=1):
    """The standard mix under caps of each kind in turn, and the codes of those that are refused."""
    requests, refusals = [], []
    for seed, request in enumerate(standard_mix(size, draws)):
        capped = with_caps(request, allocate(request), CAP_KINDS[seed % 3], seed)
        try:
            allocate(capped)
            requests.append(capped)
        except RefusalError as refusal:
            refusals.append(refusal.problem["code"])
    return requests, refusals


def _time_post(url, bodies):
    call = Caller(url)
    for body in bodies:
        status, answer, elapsed_ms = call("/allocate", body)
        assert status == 200, answer
        yield elapsed_ms, 1e3 * answer.get("solve_time_s", 0)


def _row(label, requests, service, floor):
    bodies = [orjson.dumps(request) for request in requests]
    rounds = 8 if len(bodies[0]) < 500_000 else 4
    ours, floors = [], []
    for _ in range(1 + rounds):  # In turns, so that the machine's moods touch both alike.
        ours += _time_post(service.url, bodies)
        floors += _time_post(floor.url, bodies)
    (ours_ms, solver_ms), (floor_ms, _) = (np.array(t[len(bodies) :]).T for t in (ours, floors))
    median_ms, p99_ms, floor_ms = *np.percentile(ours_ms, [50, 99]), np.median(floor_ms)
    times = (f"{value:.1f}" for value in (median_ms, p99_ms, np.median(solver_ms), floor_ms))
    ratios = f"{median_ms / floor_ms:.2f}, {p99_ms / floor_ms:.2f}"
    return [label, *times, ratios]


def run():
    with own_service({"MTWF_WORKERS": "1"}) as service, own_service({}, command=FLOOR) as floor:
        rows = [
            _row(size, list(standard_mix(size, 2)), service, floor)
            for size in SINGLE_USER + MULTI_USER
        ]
        rows += [
            _row(f"{size}, capped", capped_mix(size, 2)[0], service, floor) for size in MULTI_USER
        ]
    header = ["Problem", "Median ms", "p99 ms", "Solver ms", "Floor ms", "x floor"]
    return markdown_table(header, rows)
