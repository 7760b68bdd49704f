"""What the benchmarks share."""

import http.client
import itertools
import time
from concurrent.futures import ProcessPoolExecutor

import orjson

from schemas.requests import AllocateRequest
from service.client import LocalClient
from service.settings import Limits
from service.wire.scenario import to_problem
from service.workers.cores import usable_cores


def allocate(request, **options):
    body = request | {"options": options} if options else request
    return LocalClient().post("allocate", orjson.dumps(body))


def problem_of(request):
    return to_problem(AllocateRequest.model_validate(request), Limits())


class Caller:
    """One connection by the standard library, since httpx adds a millisecond to every call."""

    def __init__(self, url):
        self._connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=120)
        self._connection.connect()

    def __call__(self, path, body=None):
        """Returns the status, the answer, and the milliseconds until its last byte."""
        started_s = time.perf_counter()
        method = "GET" if body is None else "POST"
        self._connection.request(method, path, body, {"Content-Type": "application/json"})
        response = self._connection.getresponse()
        content = response.read()
        elapsed_ms = 1e3 * (time.perf_counter() - started_s)
        return response.status, orjson.loads(content), elapsed_ms


class RecordingClient(LocalClient):
    def __init__(self):
        self.bodies = []

    def post(self, route, body):
        self.bodies.append(body)
        return super().post(route, body)


def workers_of(service, lane=None):
    """All of them, or those for "frames" or for "planning"."""
    import psutil  # Which `make demo` does without.

    workers = psutil.Process(service.process.pid).children()
    return [worker for worker in workers if lane is None or worker.cmdline()[-1:] == [lane]]


def on_all_cores(function, cases):
    """For runs that are not timed."""
    with ProcessPoolExecutor(usable_cores()) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def percent(ratio):
    return f"{100 * ratio:.3f} %" if ratio < 0.1 else f"{100 * ratio:,.0f} %"


def markdown_lines(header, rows):
    """Each as soon as `rows` gives it."""
    for line in itertools.chain([header, ["---"] * len(header)], rows):
        yield "| " + " | ".join(map(str, line)) + " |"


def markdown_table(header, rows):
    return "\n".join(markdown_lines(header, rows))
