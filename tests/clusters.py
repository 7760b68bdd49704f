"""A real Dask scheduler and two worker processes, on loopback."""

import contextlib
import sys

import psutil

from tests.servers import running, wait_until

DASK = sys.executable, "-m", "dask"
ON_LOOPBACK = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"


@contextlib.contextmanager
def cluster(port, *worker_flags):
    worker = *DASK, "worker", f"tcp://127.0.0.1:{port}", "--nthreads=1", "--no-nanny", *ON_LOOPBACK
    with (
        running(*DASK, "scheduler", f"--port={port}", *ON_LOOPBACK) as scheduler,
        running(*worker, *worker_flags) as first,
        running(*worker, *worker_flags) as second,
    ):
        yield [psutil.Process(process.pid) for process in (scheduler, first, second)]


def wait_for_workers(http, count):
    wait_until(lambda: http.get("/healthz").json()["workers_ready"] == count)
