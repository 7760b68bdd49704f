"""Binding, the key, metrics and logs."""

import asyncio
import json
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from benchmarks.support import workers_of
from schemas.examples import ALLOCATE
from service.api.app import create_app
from service.client import RefusalError, connect
from service.settings import Settings
from tests.servers import metric, serving


def test_it_binds_to_loopback_by_default():
    assert Settings().host == "127.0.0.1"


def test_what_hosting_platforms_set_does_not_stop_it(monkeypatch):
    monkeypatch.setenv("WEB_CONCURRENCY", "2")
    monkeypatch.setenv("MTWF_PORT", "tcp://127.0.0.1:80")
    assert Settings().port == 8000
    with serving(wait_for="/healthz") as (_, http):
        assert http.get("/healthz").json()["status"] == "ok"


def test_a_fault_in_the_server_is_the_documented_problem(monkeypatch):
    monkeypatch.setattr("service.api.jobs.check_headers", lambda *_: 1 / 0)
    app = create_app(Settings())
    transport = httpx.ASGITransport(app, raise_app_exceptions=False)
    response = asyncio.run(httpx.AsyncClient(transport=transport).post("http://test/allocate"))
    documented = app.openapi()["paths"]["/allocate"]["post"]["responses"]["500"]["content"]
    assert response.status_code == 500
    assert response.json() == documented[response.headers["content-type"]]["example"]


def test_the_server_process_does_not_load_the_solver():
    code = "import sys, service.api.app, service.cli.main; "
    code += "print({'numba', 'service.solver'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_workers_listen_on_no_port(server):
    assert [c for w in workers_of(server) for c in w.net_connections()] == []
    assert psutil.Process(server.process.pid).net_connections()


def test_a_key_guards_all_but_health_and_docs(monkeypatch):
    with serving(api_key="sesame") as (service, http):
        for path in ("/", "/healthz", "/readyz", "/docs", "/openapi.json"):
            assert http.get(path, follow_redirects=True).status_code == 200
        for path in ("/allocate", "/evaluate", "/allocate/batch", "/metrics"):
            for header in ("", "Bearer sesam", "Basic sesame", "sesame"):
                response = http.post(path, headers={"Authorization": header})
                assert (response.status_code, response.json()["code"]) == (401, "unauthorized")
                assert response.headers["www-authenticate"] == "Bearer"

        body = json.dumps(ALLOCATE).encode()
        with connect(service.url) as client, pytest.raises(RefusalError, match="unauthorized"):
            client.post("allocate", body)
        monkeypatch.setenv("MTWF_API_KEY", "sesame")
        with connect(service.url) as client:
            assert client.post("allocate", body)["feasible"]


def test_metrics_count_what_happens(http):
    counters = [
        ("mtwf_requests_total", {"route": "/allocate", "status": "200"}),
        ("mtwf_request_duration_seconds_count", {"route": "/allocate"}),
        ("mtwf_gap_count", {}),
        ("mtwf_requests_total", {"route": "other", "status": "404"}),
    ]
    before = [metric(http, name, **labels) for name, labels in counters]
    http.post("/allocate", json=ALLOCATE)
    http.get("/made-up")
    assert [metric(http, name, **labels) - 1 for name, labels in counters] == before


def test_logs_are_json_with_a_request_id_and_callers_cannot_forge_a_line(tmp_path):
    log_file = tmp_path / "log"
    with log_file.open("wb") as log, serving(log=log) as (_, http):
        kept = http.post("/allocate", json=ALLOCATE, headers={"X-Request-ID": "cell-7.frame-9"})
        replaced = http.get("/a%0A%7B%22level%22%1B", headers={"X-Request-ID": 'x" "y'})

    entries = [json.loads(line) for line in log_file.read_text().splitlines()]
    requests = [(e["request_id"], e["status"]) for e in entries if e["message"] == "request"]
    assert kept.headers["x-request-id"] == "cell-7.frame-9"
    assert requests == [("cell-7.frame-9", 200), (replaced.headers["x-request-id"], 404)]
    assert replaced.headers["x-request-id"].isalnum()


def test_head_and_body_leave_together_so_that_a_proxy_sees_all_or_nothing(http):
    with socket.create_connection(("127.0.0.1", http.base_url.port), timeout=30) as connection:
        for _ in range(300):
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: test\r\n\r\n")
            assert connection.recv(4096).endswith(b"}")


def test_a_client_that_waits_for_leave_to_upload_gets_it(http):
    head = b"POST /allocate HTTP/1.1\r\nHost: test\r\nContent-Length: 2\r\nExpect: 100-continue"
    with socket.create_connection(("127.0.0.1", http.base_url.port), timeout=30) as connection:
        connection.sendall(head + b"\r\n\r\n")
        assert connection.recv(4096).startswith(b"HTTP/1.1 100")
        connection.sendall(b"{}")
        assert connection.recv(4096).startswith(b"HTTP/1.1 422")
