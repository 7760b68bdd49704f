"""Times /grants in whichever checkout is on the path. It uses only what every release has.

Each line of input asks for one round, and gets a line of JSON: each stage's times, in s.
"""

import collections
import contextlib
import gc
import inspect
import json
import sys
import time

import orjson

import mtwf
from benchmarks.cells import nr_experiment
from benchmarks.closed_loop import FIRST_SEED
from benchmarks.support import Caller, RecordingClient
from service import operations
from service.lab.emulator.comparison import run_scheduler
from service.lab.own_service import own_service
from service.settings import Limits
from service.wire import decoding, state
from service.workers import runner
from service.workers.job import Job


def recorded_frames(users, frames):
    """The requests of a closed loop that were answered with grants."""
    client = RecordingClient()
    run_scheduler(nr_experiment(users, FIRST_SEED, frames=frames), "grants", client)
    return [body for body in client.bodies[:frames] if client.post("grants", body)["grants"]]


def stage_of(function):
    """By a function's module and name, so that the stages mean the same in every checkout."""
    if not inspect.isfunction(function):
        return None
    module, name = function.__module__, function.__name__
    if module == decoding.__name__ and name.startswith("decode"):
        return "reading"
    if name == "_to_json" or (module.startswith("service.wire") and name.endswith("answer")):
        return "writing"
    return "state" if name in ("to_history", "to_text", "to_state_keys") else None


@contextlib.contextmanager
def timing(spent_s):
    def timed(function, stage):
        def call(*arguments, **keywords):
            started_s = time.perf_counter()
            result = function(*arguments, **keywords)
            spent_s[stage] += time.perf_counter() - started_s
            return result

        return call

    callers = [operations, runner, *filter(inspect.isclass, vars(state).values())]
    callers += filter(None, [sys.modules.get("service.wire.reading")])
    found = [(m, name, f) for m in callers for name, f in vars(m).items() if stage_of(f)]
    for module, name, function in found:
        setattr(module, name, timed(function, stage_of(function)))
    yield
    for module, name, function in found:
        setattr(module, name, function)


def stages_s(body, limits):
    spent_s, kept = collections.Counter(), []
    with timing(spent_s):
        started_s = time.perf_counter()
        reply = runner.run_job(Job("grants", body, limits, time.monotonic()), keep=kept)
        worker_s = time.perf_counter() - started_s
    spent_s["solving"] = orjson.loads(reply.body)["solve_time_s"]
    return dict(spent_s, checking=worker_s - spent_s.total(), worker=worker_s)


def one_round(bodies, call, clients):
    times_s, limits = collections.defaultdict(list), Limits()
    for body in bodies:
        for stage, spent_s in stages_s(body, limits).items():
            times_s[stage].append(spent_s)
    for body, worker_s in zip(bodies, times_s["worker"], strict=True):
        status, _, elapsed_ms = call("/grants", body)
        assert status == 200
        times_s["http"].append(elapsed_ms / 1e3)
        times_s["trip"].append(elapsed_ms / 1e3 - worker_s)
    times_s["empty"] = [call("/healthz")[2] / 1e3 for _ in bodies]
    for way, client in clients.items():
        for request in map(orjson.loads, bodies):
            client.state, client.asleep, client.booked = None, [], []  # The request has its own.
            started_s = time.perf_counter()
            client.grants(**request)
            times_s[way].append(time.perf_counter() - started_s)
    return times_s


def main(users, frames):
    bodies = recorded_frames(users, frames)
    with own_service({"MTWF_WORKERS": "1", "MTWF_WARM_ROUTES": "grants"}) as service:
        call, clients = Caller(service.url), {"client": mtwf.connect(service.url)}
        if "in_process" in mtwf.connect.__kwdefaults__:
            clients["in process"] = mtwf.connect(in_process=True)
        one_round(bodies[:3], call, clients)
        gc.freeze()  # As in a worker.
        gc.set_threshold(50_000)
        print(flush=True)
        for _ in sys.stdin:
            print(json.dumps(one_round(bodies, Caller(service.url), clients)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
