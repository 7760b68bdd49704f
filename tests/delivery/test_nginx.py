"""Two real replicas behind deploy/nginx.conf, each on a loopback address of its own."""

import contextlib
import json
import re
import resource
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import httpx
import psutil
import pytest

from schemas.examples import ALLOCATE, SCHEDULE
from service.lab.own_service import SERVE, free_port
from service.settings import Limits
from service.workers.job import GRACE_S
from tests.proxies import nginx
from tests.servers import frozen, metric, running, wait_until
from tests.support import ROOT, allocate, with_options

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loopback range")

FIRST, SECOND, SPARE = "127.0.0.2", "127.0.0.3", "127.0.0.4"


class Site:
    def __init__(self, stack):
        self._stack, self._port = stack, free_port()
        self.addresses = {"replica-1": FIRST, "replica-2": SECOND}
        self.processes, self.direct = {}, {}
        for host in self.addresses.values():
            self.start(host)
        for http in self.direct.values():
            wait_until(lambda http=http: http.get("/readyz").is_success)
        self.http = self._client(
            "127.0.0.1", stack.enter_context(nginx(self.addresses, self._port))
        )
        wait_until(lambda: self.http.get("/readyz").is_success)

    def start(self, host):
        command = *SERVE, f"--host={host}", f"--port={self._port}", "--workers=1"
        self.processes[host] = self._stack.enter_context(running(*command))
        self.direct[host] = self._client(host, self._port)

    def kill(self, host):
        self.processes[host].kill()
        self.processes[host].wait()

    def answered(self, host, status="200"):
        return metric(self.direct[host], "mtwf_requests_total", route="/allocate", status=status)

    def wait_for_answers(self, host):
        before = wait_until(lambda: [self.answered(host)])[0]
        wait_until(lambda: self.answered(host) > before + 50)

    def _client(self, host, port):
        # Patient enough for nginx to give up on one replica, but not for its default of 60 s.
        client = httpx.Client(base_url=f"http://{host}:{port}", trust_env=False, timeout=45)
        return self._stack.enter_context(client)


@pytest.fixture
def site():
    with contextlib.ExitStack() as stack:
        yield Site(stack)


@pytest.fixture(scope="module")
def unharmed_site():
    with contextlib.ExitStack() as stack:
        yield Site(stack)


@contextlib.contextmanager
def no_request_fails(http):
    """Six callers keep asking while the block lasts."""
    is_done = threading.Event()

    def keep_asking():
        outcomes = set()
        for _ in range(20_000):
            answer = http.post("/allocate", json=ALLOCATE).json()
            outcomes.add(answer.get("code") or answer["total_power_w"])
            if is_done.wait(0.005):
                break
        return outcomes

    with ThreadPoolExecutor(6) as threads:
        callers = [threads.submit(keep_asking) for _ in range(6)]
        try:
            yield
        finally:
            is_done.set()
    assert set().union(*(c.result() for c in callers)) == {allocate(ALLOCATE)["total_power_w"]}


def test_a_replica_is_killed_and_restarted_under_load(site):
    with no_request_fails(site.http):
        site.wait_for_answers(FIRST)
        site.kill(FIRST)
        site.wait_for_answers(SECOND)
        site.start(FIRST)
        site.wait_for_answers(FIRST)
    assert site.answered(FIRST, "503") > 0  # It was asked before it was warm.

    site.kill(FIRST)
    site.kill(SECOND)
    unserved = site.http.post("/allocate", json=ALLOCATE)
    assert (unserved.status_code, unserved.json()["code"]) == (503, "not_ready")


def test_a_frozen_replica_is_replaced_at_another_address_under_load(site):
    """Its requests wait for their second try while nginx changes its list of replicas."""
    with frozen(psutil.Process(site.processes[FIRST].pid)), no_request_fails(site.http):
        site.wait_for_answers(SECOND)
        site.start(SPARE)
        site.addresses["replica-1"] = SPARE
        site.wait_for_answers(SPARE)


def test_nginx_outwaits_a_replica_that_is_only_slow():
    (wait_s,) = re.findall(r"proxy_read_timeout (\d+)s", (ROOT / "deploy/nginx.conf").read_text())
    assert int(wait_s) > Limits().time_limit_s + GRACE_S


def test_a_body_past_the_limit_is_refused_in_the_services_form(unharmed_site):
    port = unharmed_site.http.base_url.port
    with contextlib.closing(HTTPConnection("127.0.0.1", port)) as caller:
        caller.request("POST", "/allocate", headers={"Content-Length": Limits().max_body_bytes + 1})
        response = caller.getresponse()
        assert (response.status, json.load(response)["code"]) == (413, "too_large")


def test_a_replicas_own_refusal_of_a_size_names_its_setting(unharmed_site):
    refused = unharmed_site.http.post("/allocate/batch", json={"requests": [{}] * 1000})
    assert refused.status_code == 413
    assert "MTWF_MAX_BATCH_SIZE" in refused.json()["detail"]


def test_a_dropped_frame_is_not_tried_on_the_other_replica(unharmed_site):
    frame = with_options(SCHEDULE, time_limit_s=1e-9, drop_if_late=True)
    dropped = unharmed_site.http.post("/schedule", json=frame)
    assert (dropped.status_code, dropped.json()["code"]) == (503, "too_late")
    assert "retry-after" not in dropped.headers
    replicas = unharmed_site.direct.values()
    assert sum(metric(http, "mtwf_late_frames_total") for http in replicas) == 1


def test_2000_cells_keep_their_connections(unharmed_site):
    port = unharmed_site.http.base_url.port
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    cells = [HTTPConnection("127.0.0.1", port, timeout=30) for _ in range(2000)]
    try:
        for cell in cells * 2:  # A connection that nginx has closed raises the second time.
            cell.request("GET", "/healthz")
            response = cell.getresponse()
            assert (response.status, response.will_close) == (200, False)
            response.read()
    finally:
        for cell in cells:
            cell.close()
