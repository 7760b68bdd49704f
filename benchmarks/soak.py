"""Mixed requests at high concurrency while workers are killed, and plain throughput."""

import collections
import itertools
import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import orjson
import psutil

from benchmarks.support import Caller, allocate, markdown_table, workers_of
from benchmarks.workloads import Size, make_request, standard_mix, with_caps
from service.lab.own_service import own_service

REQUESTS, CONCURRENCY, REQUESTS_BETWEEN_KILLS = 10_000, 32, 1000
DOCUMENTED = {"overloaded", "worker_lost", "not_ready"}
THROUGHPUT_SIZES = [Size(64, 6, 4), Size(273, 8, 8)]


def run():
    return f"{_soak()}\n\n{_throughput()}"


def _mixed_calls():
    sizes = [Size(16, 6, 2), Size(64, 6, 4), Size(273, 8, 8), Size(64, 4, 4, 4)]
    requests = [request for size in sizes for request in standard_mix(size)]
    scored = [r | {"subcarriers": allocate(r)["subcarriers"]} for r in requests[::4]]
    unusual = [with_caps(r, allocate(r), "user") for r in requests[-4:]] + [
        make_request(Size(16, 6, 2), algorithm="mtwf"),
        make_request(Size(1200, 8, 16)),
        requests[0] | {"radio": {"bs_max_power_w": 1e-12}},
        requests[0] | {"bandwidth_hz": float("nan")},
    ]
    calls = [("/allocate", r) for r in requests + unusual] + [("/evaluate", r) for r in scored]
    calls.append(("/allocate/batch", {"requests": [*requests[:3], {}]}))
    return [(path, json.dumps(body).encode()) for path, body in calls] + [("/allocate", b"{")]


def _essence(answer):
    """Enough of an answer to tell that it is the one for its request."""
    if "results" in answer:
        return [_essence(item.get("result") or item["error"]) for item in answer["results"]]
    return answer.get("code") or (answer["total_power_w"], len(answer["subcarriers"]))


def _soak():
    calls, lock = _mixed_calls(), threading.Lock()
    tally, memory_mb, numbers = collections.Counter(), [], itertools.count()
    with own_service({"MTWF_WORKERS": "2"}) as service:
        server, call = psutil.Process(service.process.pid), Caller(service.url)
        expected = [_essence(call(*entry)[1]) for entry in calls]
        choices = random.Random(0).choices(range(len(calls)), k=REQUESTS)

        def keep_calling():
            call = Caller(service.url)
            while (number := next(numbers)) < REQUESTS:
                if number % REQUESTS_BETWEEN_KILLS == REQUESTS_BETWEEN_KILLS // 2:
                    workers = workers_of(service, ("frames", "planning")[len(memory_mb) % 2])
                    workers.sort(key=lambda worker: worker.create_time())
                    memory_mb.append([p.memory_info().rss / 1e6 for p in (server, workers[0])])
                    workers[-1].kill()  # The younger one, so that the other can show a leak.
                essence = _essence(call(*calls[choices[number]])[1])
                is_documented = isinstance(essence, str) and essence in DOCUMENTED
                verdict = "right" if essence == expected[choices[number]] else "WRONG"
                with lock:
                    tally[essence if is_documented else verdict] += 1

        elapsed_s = _in_parallel(keep_calling)
    assert "WRONG" not in tally, tally
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in tally.items())
    servers, workers = (
        " ".join(f"{mb:.0f}" for mb in series) for series in zip(*memory_mb, strict=True)
    )
    return (
        f"{REQUESTS:,} mixed requests at concurrency {CONCURRENCY} in {elapsed_s:.0f} s, with "
        f"{len(memory_mb)} workers killed: {outcomes}. Resident MB at each kill: the server "
        f"{servers}; the workers never killed, for frames and planning in turn, {workers}."
    )


def _throughput():
    rows = []
    for size in THROUGHPUT_SIZES:
        bodies = [orjson.dumps(request) for request in standard_mix(size, 2)]
        for workers in (1, 2):
            rows.append([size, workers, *_saturate(bodies, workers)])
    header = ["Problem", "Workers", "Requests/s", "Worker CPU ms each", "Server CPU ms each"]
    return markdown_table(header, rows)


def _saturate(bodies, workers):
    with own_service({"MTWF_WORKERS": str(workers)}) as service:
        while Caller(service.url)("/readyz")[1]["workers_ready"] < workers:
            time.sleep(0.1)
        processes = [psutil.Process(service.process.pid), *workers_of(service)]
        before_s = [sum(process.cpu_times()[:2]) for process in processes]

        def keep_calling():
            call = Caller(service.url)
            assert {call("/allocate", body)[0] for body in 2 * bodies} == {200}

        elapsed_s, count = _in_parallel(keep_calling), CONCURRENCY * 2 * len(bodies)
        server_s, *workers_s = (
            sum(process.cpu_times()[:2]) - used_s
            for process, used_s in zip(processes, before_s, strict=True)
        )
    each_ms = (f"{1e3 * used_s / count:.1f}" for used_s in (sum(workers_s), server_s))
    return f"{count / elapsed_s:.0f}", *each_ms


def _in_parallel(work):
    started_s = time.perf_counter()
    with ThreadPoolExecutor(CONCURRENCY) as threads:
        for future in [threads.submit(work) for _ in range(CONCURRENCY)]:
            future.result()
    return time.perf_counter() - started_s
