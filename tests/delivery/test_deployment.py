"""What can be checked of the deployment without a container engine."""

import os
import shutil
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from pathlib import Path

import httpx
import pytest
import yaml

from service.lab.own_service import free_port
from tests.servers import metric, running, serving, wait_until
from tests.support import ROOT, allocate, example


@pytest.mark.parametrize(
    ("profile", "added"),
    [
        (None, []),
        ("replicas", ["nginx", "replica-1", "replica-2"]),
        ("cluster", ["dask-scheduler", "dask-worker", "mtwf-on-dask"]),
        ("emulator", ["emulator"]),
    ],
)
def test_compose_accepts_each_profile_and_publishes_only_on_loopback(profile, added):
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    flags = ["--profile", profile] if profile else []
    resolved = subprocess.check_output([*compose, *flags, "config"], cwd=ROOT)
    services = {
        name: service
        for name, service in yaml.safe_load(resolved)["services"].items()
        if profile in service.get("profiles", [profile])
    }
    assert sorted(services) == sorted(["mtwf", *added])
    for service in services.values():
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))


def test_nginx_hides_a_replica_that_is_killed_under_load():
    request, port, is_done = example("5g"), free_port(), threading.Event()
    with (
        serving() as (first, first_http),
        serving() as (second, second_http),
        tempfile.TemporaryDirectory() as folder,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http,
    ):
        os.chmod(folder, 0o755)  # nginx's workers give up root.
        config = (ROOT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{folder}/")
        config = config.replace("listen 8080", f"listen 127.0.0.1:{port}")
        for name, replica in (("replica-1:8000", first), ("replica-2:8000", second)):
            config = config.replace(name, replica.url.removeprefix("http://"))
        Path(folder, "nginx.conf").write_text(config)

        def keep_asking():
            responses = (http.post("/allocate", json=request) for _ in range(2000))
            return {r.json().get("total_power_w") for r in takewhile(is_wanted, responses)}

        def is_wanted(_):
            return not is_done.is_set()

        def answered_by(replica_http):
            return metric(replica_http, "mtwf_requests_total", route="/allocate")

        with running("nginx", "-e", "stderr", "-c", f"{folder}/nginx.conf"):
            wait_until(lambda: http.get("/readyz").is_success)
            with ThreadPoolExecutor(6) as threads:
                callers = [threads.submit(keep_asking) for _ in range(6)]
                wait_until(lambda: answered_by(first_http) > 50)
                first.process.kill()
                before = answered_by(second_http)
                wait_until(lambda: answered_by(second_http) > before + 100)
                is_done.set()
            second.process.kill()
            second.process.wait()
            unserved = http.post("/allocate", json=request)

    assert set().union(*(c.result() for c in callers)) == {allocate(request)["total_power_w"]}
    assert (unserved.status_code, unserved.json()["code"]) == (503, "not_ready")
