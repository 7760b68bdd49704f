"""Where a frame of /grants spends its time, and how long a first command waits.

`python -m benchmarks.profile CHECKOUT` measures another checkout beside this one, in turns.
"""

import argparse
import collections
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.support import markdown_table

HERE = Path(__file__).resolve().parent.parent
STAGES = {
    "reading": "Reading JSON",
    "checking": "Checking, and making arrays",
    "state": "State, in and out",
    "solving": "Solving",
    "writing": "Writing the answer",
    "worker": "All of the worker",
    "trip": "HTTP and the trip to the worker",
    "http": "All, over HTTP",
    "empty": "`/healthz`, for scale",
    "client": "By the client, over HTTP",
    "in process": "By the client, in process",
}
WITH_TAIL = ("solving", "http")
FIRST_COMMANDS = (("grants", "examples/grants.json"), ("allocate", "examples/5g.json"))


def _in(checkout, **settings):
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    return {"cwd": checkout, "env": environment | settings}


def frame_times_s(checkouts, users, frames, rounds):
    """Each checkout answers the frames of its own closed loop, since states differ."""
    command = [sys.executable, "-P", HERE / "benchmarks/profile_probe.py", str(users), str(frames)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    found = [collections.defaultdict(list) for _ in checkouts]
    with contextlib.ExitStack() as stack:
        probes = [
            stack.enter_context(subprocess.Popen(command, **pipes, **_in(c))) for c in checkouts
        ]
        for probe in probes:
            if not probe.stdout.readline():
                raise RuntimeError("a probe failed; its error is above")
        for _ in range(rounds):
            for probe, times_s in zip(probes, found, strict=True):
                probe.stdin.write(b"\n")
                probe.stdin.flush()
                for stage, spent_s in json.loads(probe.stdout.readline()).items():
                    times_s[stage] += spent_s
    return found


def first_command_s(checkout, *arguments):
    with tempfile.TemporaryDirectory() as cache:
        started_s, place = time.perf_counter(), _in(checkout, MTWF_CACHE_DIR=cache)
        command = [sys.executable, "-m", "mtwf", *arguments]
        subprocess.run(command, capture_output=True, check=True, **place)
        return time.perf_counter() - started_s


def _row(name, values, digits):
    cells = ["" if value is None else f"{value:.{digits}f}" for value in values]
    if values[1:]:
        cells.append(f"{values[0] / values[1]:.2f}" if all(values) else "")
    return [name, *cells]


def _stage_rows(found):
    for stage, name in STAGES.items():
        for percent in (50, 99) if stage in WITH_TAIL else (50,):
            ms = [1e3 * np.percentile(t[stage], percent) if stage in t else None for t in found]
            yield _row(name if percent == 50 else f"{name}, 99th percentile", ms, 2)


def run(other=None, sizes=(16, 28), frames=150, rounds=5, commands=FIRST_COMMANDS):
    checkouts = [HERE, other.resolve()] if other else [HERE]
    columns = ["This checkout", "The other", "Ratio"][: 3 if other else 1]
    for users in sizes:
        rows = _stage_rows(frame_times_s(checkouts, users, frames, rounds))
        yield markdown_table([f"`nr`, {users} users: median, ms", *columns], rows) + "\n"
    rows = [
        _row(f"`mtwf {command[0]}`", [first_command_s(c, *command) for c in checkouts], 0)
        for command in commands
    ]
    yield markdown_table(["From an empty cache, s", *columns], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.profile")
    parser.add_argument("other", nargs="?", type=Path, metavar="CHECKOUT")
    for table in run(parser.parse_args().other):
        print(table, flush=True)
