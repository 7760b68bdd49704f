"""Frames beside planning, under overload and on a frozen worker; and the cells that a core serves.

Frames are sent by the clock, whether or not the last has been answered, and timed by their sender.
"""

import asyncio
import contextlib
import itertools
import os
import select
import socket
import time

import numpy as np
import orjson
import psutil
import uvloop

from benchmarks.cells import preset_experiment
from benchmarks.support import Caller, RecordingClient, markdown_table, workers_of
from benchmarks.workloads import Size, make_request
from service.lab.emulator.closed_loop import run_loop
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.service_calls import Calls
from service.lab.own_service import own_service
from service.workers.cores import usable_cores

FRAME_S, RUN_S, FREEZES = 0.01, 3.0, 5
IN_TIME_SHARE = 0.99  # Of their frames, for cells to count as served.
ENDLESS_SEARCH = {"algorithm": "mtwf", "population": 60, "generations": 100_000}


def run():
    frames = _recorded_frames()
    parts = [_beside_planning(frames)]
    with _serving(1) as service:
        parts += [_under_load(service, frames), _frozen(service, frames)]
    return "\n\n".join(parts)


def _recorded_frames():
    """Of a 5g cell with 8 users, in closed loop."""
    experiment, client = preset_experiment("5g", 8, 1, frames=150), RecordingClient()
    run_loop(experiment, "schedule", FrameByFrame(experiment, Calls(client).schedule))
    return [orjson.loads(body) for body in client.bodies[50:]]


def _bodies(frames, **options):
    options["time_limit_s"] = FRAME_S
    return [orjson.dumps(frame | {"options": frame["options"] | options}) for frame in frames]


@contextlib.contextmanager
def _serving(workers):
    with own_service({"MTWF_WORKERS": str(workers)}) as service:
        while any(worker.status() == psutil.STATUS_RUNNING for worker in workers_of(service)):
            time.sleep(0.1)  # /readyz waits for only one worker of each kind.
        yield service


def _beside_planning(frames):
    bodies, rows, cores = _bodies(frames), [], os.sched_getaffinity(0)
    slow = make_request(Size(300, 2, 8), **ENDLESS_SEARCH)
    batch = orjson.dumps({"requests": [slow] * 4})
    for workers, used in dict.fromkeys([(usable_cores(),) * 2, (1, usable_cores()), (1, 1)]):
        with _on_cores(sorted(cores)[:used]), _serving(workers) as service:
            _, alone_ms = _send(service, bodies, 1 / FRAME_S)
            with socket.create_connection(_address(service)) as planning:
                planning.sendall(_message(b"/allocate/batch", batch))
                time.sleep(0.3)
                before_s = _cpu_s(workers_of(service, "planning"))
                statuses, beside_ms = _send(service, bodies, 1 / FRAME_S)
                planning_s = _cpu_s(workers_of(service, "planning")) - before_s
                assert not select.select([planning], [], [], 0)[0], "the batch ended too soon"
        alone, beside = (np.percentile(ms, [50, 99]) for ms in (alone_ms, beside_ms))
        pairs = ("{:.1f}, {:.1f}".format(*pair) for pair in (alone, beside, beside / alone))
        rows.append([used, workers, *pairs, sum(statuses != 200), f"{planning_s / RUN_S:.2f}"])
    header = ["Cores", "Workers", "Alone: median, p99 ms", "Beside four slow `/allocate`", "Ratio"]
    return markdown_table([*header, "Refused", "Cores left to planning"], rows)


@contextlib.contextmanager
def _on_cores(cores):
    """This process, and those that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _under_load(service, frames):
    plain, droppable = _bodies(frames), _bodies(frames, drop_if_late=True)
    call, processes = Caller(service.url), workers_of(service, "frames")
    processes.append(psutil.Process(service.process.pid))
    before_s = [_cpu_s([process]) for process in processes]
    for body in 5 * plain:
        call("/schedule", body)
    worker_s, server_s = (
        (_cpu_s([process]) - used_s) / (5 * len(plain))
        for process, used_s in zip(processes, before_s, strict=True)
    )

    rows = []

    def add_row(label, bodies, frames_per_s):
        statuses, times_ms = _send(service, bodies, frames_per_s)
        answered_ms = times_ms[statuses == 200]
        in_time = answered_ms <= 1e3 * FRAME_S
        shares = (f"{100 * share.mean():.1f} %" for share in (statuses == 200, in_time))
        spread = "{:.1f}, {:.1f}".format(*np.percentile(answered_ms, [50, 99]))
        rows.append([label, f"{frames_per_s:.0f}", *shares, spread])
        return in_time.sum() >= IN_TIME_SHARE * len(statuses)

    cells = 0
    while cells < 12 and add_row(f"Cells: {cells + 1}", plain, (cells + 1) / FRAME_S):
        cells += 1
    add_row("Twice the worker's capacity", plain, 2 / worker_s)
    add_row("The same, with `drop_if_late`", droppable, 2 / worker_s)
    header = ["One frame worker", "Frames/s", "Answered", "Of those, in 10 ms", "Median, p99 ms"]
    return (
        f"{markdown_table(header, rows)}\n\nA frame takes {1e3 * worker_s:.1f} ms of CPU in the "
        f"worker and {1e3 * server_s:.1f} ms in the server. Cells that one worker serves, with "
        f"{IN_TIME_SHARE:.0%} of their frames in time: {cells}."
    )


def _frozen(service, frames):
    call, body, times_ms = Caller(service.url), _bodies(frames)[0], []
    for _ in range(FREEZES):
        service.wait_for()
        (worker,) = workers_of(service, "frames")
        worker.suspend()
        try:
            status, answer, elapsed_ms = call("/schedule", body)
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.resume()
        assert status == 200, answer
        times_ms.append(elapsed_ms)
    return f"A frame whose worker is frozen is answered in at most {max(times_ms):.0f} ms."


def _cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _address(service):
    host, port = service.url.removeprefix("http://").split(":")
    return host, int(port)


def _message(path, body):
    return (
        b"POST %s HTTP/1.1\r\nHost: mtwf\r\nContent-Length: %d\r\n\r\n" % (path, len(body)) + body
    )


def _send(service, bodies, frames_per_s):
    """Evenly spaced frames for RUN_S. Returns the status and the milliseconds of each."""
    messages, idle = [_message(b"/schedule", body) for body in bodies], []

    async def ask(message):
        started_s = time.perf_counter()
        reader, writer = idle.pop() if idle else await asyncio.open_connection(*_address(service))
        writer.write(message)
        lines = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(lines.partition(b"content-length:")[2].split()[0]))
        idle.append((reader, writer))
        return int(lines.split()[1]), 1e3 * (time.perf_counter() - started_s)

    async def ask_all():
        started_s, asked = time.perf_counter(), []
        for number, message in zip(range(int(RUN_S * frames_per_s)), itertools.cycle(messages)):
            await asyncio.sleep(started_s + number / frames_per_s - time.perf_counter())
            asked.append(asyncio.create_task(ask(message)))
        outcomes = await asyncio.gather(*asked)
        for _, writer in idle:
            writer.close()
        return outcomes

    return np.array(uvloop.run(ask_all())).T
