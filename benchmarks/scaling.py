"""Time and memory against size, the time to start, and health under the largest bodies."""

import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import orjson

from benchmarks.cells import preset_experiment
from benchmarks.support import Caller, RecordingClient, markdown_table, workers_of
from benchmarks.workloads import Size, make_request, standard_mix
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.service_calls import Calls
from service.lab.own_service import own_service

SIZES = [Size(330, 16, 32), Size(3300, 16, 32), Size(33_000, 16, 32)]
LARGEST = Size(33_000, 37, 32)  # Just within the default limits on gains and bytes.


def run():
    rows, ready_s = [], []
    for size in SIZES:
        started_s = time.perf_counter()
        with own_service({"MTWF_WORKERS": "1"}) as service:
            ready_s.append(time.perf_counter() - started_s)
            idle_mb, call = _peak_mb(service), Caller(service.url)
            times_ms = [call("/allocate", orjson.dumps(r))[2] for r in standard_mix(size)]
            figures = np.median(times_ms), _peak_mb(service), _peak_mb(service) - idle_mb
            rows.append([size, *(f"{figure:.1f}" for figure in figures)])
    header = ["Problem", "Median ms", "Worker's peak MB", "of that, above idle"]
    ready = f"From the command to `/readyz` with a warm cache: at worst {max(ready_s):.1f} s."
    return "\n\n".join(
        [markdown_table(header, rows), ready, _health_under_load(), _frames(), _compile()]
    )


def _peak_mb(service, lane="planning"):
    status = Path(f"/proc/{workers_of(service, lane)[0].pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def _health_under_load():
    body, times_ms = orjson.dumps(make_request(LARGEST)), []
    with own_service({"MTWF_WORKERS": "2"}) as service, ThreadPoolExecutor(2) as threads:
        posts = [threads.submit(Caller(service.url), "/allocate", body) for _ in range(8)]
        call = Caller(service.url)
        while not all(post.done() for post in posts):
            times_ms.append(call("/healthz")[2])
            time.sleep(0.01)
        assert {post.result()[0] for post in posts} == {200}
        peak_mb = _peak_mb(service)
    return (
        f"`/healthz` while two workers take bodies of {len(body) / 1e6:.0f} MB ({LARGEST}): median "
        f"{np.median(times_ms):.1f} ms, at worst {max(times_ms):.0f} ms. "
        f"Such a worker peaks at {peak_mb:.0f} MB."
    )


def _frames():
    """/schedule against users, up to the default limit, and against the entries of its queues."""
    rows = []
    with own_service({"MTWF_WORKERS": "1"}) as service:
        call = Caller(service.url)

        def add_row(label, path, bodies):
            answers = [call(path, body) for body in bodies]
            assert {status for status, _, _ in answers} == {200}
            median_ms = np.median([ms for _, _, ms in answers])
            peak_mb = _peak_mb(service, "frames" if path == "/schedule" else "planning")
            rows.append([label, f"{median_ms:.1f}", f"{peak_mb:.0f}"])

        for users in (4, 12, 40, 120, 128):
            experiment, client = preset_experiment("5g", users, 1, frames=100), RecordingClient()
            run_loop(experiment, "schedule", FrameByFrame(experiment, Calls(client).schedule))
            add_row(f"/schedule, {users} users", "/schedule", client.bodies[50:])
            if users == 12:
                request = orjson.loads(client.bodies[-1])
        for entries in (1000, 10_000, 100_000):
            queue = {
                "bits": [1e5 / entries] * entries,
                "age_s": np.linspace(0.1, 0, entries).tolist(),
            }
            services = [{"id": "s", "user": "ue0", "max_delay_s": 0.2, "downlink": queue}]
            body = orjson.dumps(request | {"services": services})
            add_row(f"/schedule, {entries:,} queue entries", "/schedule", [body] * 20)
        for users in (12, 120, 128):
            bodies = [orjson.dumps(r) for r in standard_mix(Size(273, 8, users, users))]
            add_row(f"/allocate, {users} users", "/allocate", bodies)
    return markdown_table(["273 x 8", "Median ms", "Worker's peak so far, MB"], rows)


def _compile():
    with tempfile.TemporaryDirectory() as cache:
        command, started_s = [sys.executable, "-m", "service.workers.warm_up"], time.perf_counter()
        subprocess.run(command, env=os.environ | {"MTWF_CACHE_DIR": cache}, check=True)
        return f"Compiling from an empty cache: {time.perf_counter() - started_s:.0f} s."
