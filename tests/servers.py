"""Real processes on loopback, and ways to watch them."""

import contextlib
import subprocess
import threading
import time
from http.server import ThreadingHTTPServer

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.workloads import Size, make_request
from service.lab.own_service import own_service, stopping
from service.workers.warm_up import warm_up_aloud

# Searches until a time limit stops it.
ENDLESS = make_request(Size(300, 2, 8), algorithm="mtwf", population=60, generations=100_000)


@contextlib.contextmanager
def serving(*, log=None, wait_for="/readyz", **settings):
    """A server of the test's own, with a client for it.

    Unless told otherwise it has one worker for everything. None stands for a setting's default.
    """
    warm_up_aloud()
    settings = {"workers": 1, "frame_workers": 0} | settings
    environment = {f"MTWF_{name.upper()}": str(v) for name, v in settings.items() if v is not None}
    with (
        own_service(environment, log=log, wait_for=wait_for) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=60) as http,
    ):
        yield service, http


def running(*command):
    return stopping(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))


def wait_until(condition, patience_s=90):
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        with contextlib.suppress(httpx.TransportError):
            if result := condition():
                return result
        time.sleep(0.01)
    raise AssertionError("the condition never came true")


def wait_until_busy(*processes):
    def used_s():
        return sum(process.cpu_times().user for process in processes)

    before_s = used_s()
    wait_until(lambda: used_s() > before_s + 0.1)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def metric(http, name, **labels):
    return sum(
        sample.value
        for family in text_string_to_metric_families(http.get("/metrics").text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


@contextlib.contextmanager
def frozen(process):
    """Alive, with its ports open, but doing nothing."""
    process.suspend()
    try:
        yield
    finally:
        process.resume()


@contextlib.contextmanager
def listening(handler, host="127.0.0.1"):
    """A server in this process, with `address` as host:port."""
    with ThreadingHTTPServer((host, 0), handler) as listener:
        listener.address = f"{host}:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield listener
        finally:
            listener.shutdown()
