import contextlib
import email.utils
import http.server
import re
import subprocess
import sys

import httpx
import numpy as np
import psutil
import pytest

import mtwf
from schemas.examples import ALLOCATE, SCHEDULE
from service import client as commands_client
from service.cli.main import main
from service.lab.emulator.controller import Controller
from service.lab.emulator.service_calls import Calls
from service.lab.own_service import free_port, stopping
from tests.servers import is_gone, listening, serving, wait_until
from tests.support import ROOT

GAINS = np.full((2, 2, 3), 2e-11)
BUSY = b'{"status": 503, "code": "overloaded", "detail": "the queue is full"}'


class Clock:
    """Stands in for `time`, and passes only in pauses."""

    def __init__(self):
        self.pauses_s = []
        self.sleep = self.pauses_s.append
        self.monotonic = self.time = lambda: sum(self.pauses_s)


@pytest.fixture
def pauses_s(monkeypatch):
    monkeypatch.setattr("mtwf._http.time", clock := Clock())
    return clock.pauses_s


@contextlib.contextmanager
def gateway(server, *replies):
    """Gives each (status, Retry-After, body) once, and from then on the server's answers."""
    scripted = list(replies)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"]))
            if scripted:
                status, retry_after, body = scripted.pop(0)
            else:
                real = httpx.post(server.url + self.path, content=request, trust_env=False)
                status, retry_after, body = real.status_code, None, real.content
            self.send_response_only(status)
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(body)

    with listening(Handler) as listener:
        yield listener.address


def test_a_503_is_asked_again_after_the_pause_that_it_names(server, pauses_s):
    date = email.utils.formatdate(5, usegmt=True)
    replies = [(503, "2", BUSY), (503, date, BUSY), (503, "soon", b"<html>"), (503, "0", BUSY)]
    with gateway(server, *replies) as url, mtwf.connect(url) as client:
        assert client.allocate(**ALLOCATE).feasible
    assert pauses_s == [2, 3, 1, 0.05]


def test_a_pause_beyond_the_bound_is_not_begun(server, pauses_s):
    with (
        gateway(server, (503, "3600", BUSY)) as url,
        mtwf.connect(url) as client,
        pytest.raises(mtwf.RefusalError, match="overloaded"),
    ):
        client.allocate(**ALLOCATE)
    assert pauses_s == []


def test_a_frame_that_was_dropped_as_too_late_is_not_sent_again(server, pauses_s):
    options = {"time_limit_s": 1e-9, "drop_if_late": True}
    with mtwf.connect(server.url) as client, pytest.raises(mtwf.RefusalError) as caught:
        client.schedule(**SCHEDULE, options=options)
    assert (caught.value.code, pauses_s) == ("too_late", [])


def test_a_service_that_stays_unready_is_given_up(pauses_s):
    no_cluster = f"tcp://127.0.0.1:{free_port()}"
    with (
        serving(wait_for="/healthz", dask_scheduler=no_cluster) as (service, _),
        mtwf.connect(service.url, retry_for_s=3.5) as client,
        pytest.raises(mtwf.RefusalError) as caught,
    ):
        client.allocate(**ALLOCATE)
    assert (caught.value.code, pauses_s) == ("not_ready", [1, 1, 1])


def test_a_command_asks_again(server, pauses_s):
    with gateway(server, (503, "1", BUSY)) as url:
        assert main(["allocate", str(ROOT / "examples/5g.json"), "--url", url]) == 0
    assert pauses_s == [1]


def test_the_emulator_sees_every_503(server, pauses_s):
    with gateway(server, *[(503, "1", BUSY)] * 2) as url, commands_client.connect(url) as client:
        calls = Calls(client)
        assert calls.post("allocate", ALLOCATE | {"channels": {}}, GAINS) is None
        record = Controller(client, ALLOCATE, lambda _: GAINS).run(range(3), 1.0, 0.0)
    assert calls.failures == record.failures == {"overloaded": 1}
    assert (calls.latency_s, pauses_s) == ([], [])


@pytest.mark.parametrize(
    ("status", "body"),
    [(200, b"<html>"), (200, b"[]"), (200, b'{"total_power_w": 1}'), (404, b'{"detail": "no"}')],
)
def test_another_kind_of_server_is_told_apart(server, status, body):
    with (
        gateway(server, (status, None, body)) as url,
        mtwf.connect(url) as client,
        pytest.raises(mtwf.UnreachableError, match="not as mtwf does"),
    ):
        client.allocate(**ALLOCATE)


def test_a_closed_port_is_unreachable():
    with mtwf.connect(f"127.0.0.1:{free_port()}") as client, pytest.raises(mtwf.Error) as caught:
        client.allocate(**ALLOCATE)
    assert caught.value.code == "unreachable"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("url", url) for url in ("", 8000, "tcp://127.0.0.1:1", "127.0.0.1:99999", "a..b")),
        ("api_key", "sesame\n"),
        ("timeout_s", 0),
        ("retry_for_s", float("nan")),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(mtwf.ArgumentError, match=f"^{re.escape(name)}"):
        mtwf.connect(**{"url": "127.0.0.1:1", name: value})


def test_a_private_service_serves_its_client_alone_and_stops_with_it():
    before = set(psutil.Process().children(recursive=True))
    with mtwf.connect() as client:
        assert client.allocate(**ALLOCATE).feasible
        started = set(psutil.Process().children(recursive=True)) - before
        (port,) = {c.laddr.port for p in started for c in p.net_connections()}
        with mtwf.connect(f"127.0.0.1:{port}") as other, pytest.raises(mtwf.Error) as caught:
            other.allocate(**ALLOCATE)
    assert caught.value.code == "unauthorized"
    assert [is_gone(process) for process in started] == [True] * 3
    with pytest.raises(mtwf.UnreachableError, match="closed"):
        client.allocate(**ALLOCATE)


def test_a_private_service_does_not_outlive_a_killed_client():
    code = "import mtwf; client = mtwf.connect(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as owner, stopping(owner):
        owner.stdout.readline()
        family = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
        assert wait_until(lambda: family and all(map(is_gone, family)))


def test_a_private_service_that_cannot_start_says_why(monkeypatch):
    monkeypatch.setenv("MTWF_WORKERS", "0")
    with pytest.raises(mtwf.UnreachableError, match="MTWF_WORKERS"):
        mtwf.connect()


def test_a_private_service_whose_workers_keep_failing_says_why(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(mtwf.UnreachableError, match="ImportError: a broken install"):
        mtwf.connect()
