"""Clusters that drop connections, freeze and die."""

import contextlib
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
import yaml
from distributed import Client

from schemas.examples import ALLOCATE, SCHEDULE
from service.lab.own_service import free_port, stopping
from tests.clusters import DASK, cluster, wait_for_workers
from tests.servers import ENDLESS, frozen, metric, running, serving, wait_until, wait_until_busy
from tests.support import ROOT, with_options

FAILS_ONCE = """
from service.workers import warm_up

def fail_once(real=warm_up.warm_up):
    warm_up.warm_up = real
    raise OSError("the disk is full")

if warm_up.warm_up.__name__ == "warm_up":  # Dask runs this file more than once.
    warm_up.warm_up = fail_once
"""


@pytest.fixture(scope="module")
def on_dask(tmp_path_factory):
    """Each worker's first warm-up fails, so no test gets going unless it is sent again."""
    port, folder = free_port(), tmp_path_factory.mktemp("dask")
    (folder / "fails_once.py").write_text(FAILS_ONCE)
    settings = {"time_limit_s": 600, "max_search_effort": 10**15}
    with (
        (folder / "log").open("wb") as log,
        cluster(port, f"--preload={folder}/fails_once.py") as (_, *workers),
        serving(dask_scheduler=f"127.0.0.1:{port}", log=log, wait_for="/healthz", **settings) as up,
    ):
        wait_for_workers(up[1], 2)
        yield up[1], workers, port, folder / "log"


def test_a_failed_warm_up_is_logged_and_sent_again(on_dask):
    http, _, _, log = on_dask
    assert log.read_text().count('"status": "error"') == 2
    assert http.post("/allocate", json=ALLOCATE).status_code == 200


def test_a_dropped_connection_is_logged_and_mended(on_dask):
    def drop_the_others(spared, dask_scheduler):
        for name, stream in dask_scheduler.client_comms.items():
            if name != spared:
                stream.comm.abort()

    http, _, port, log = on_dask
    with Client(f"127.0.0.1:{port}", set_as_default=False) as client:
        client.run_on_scheduler(drop_the_others, client.id)
    wait_until(lambda: '"status": "cancelled"' in log.read_text())
    wait_for_workers(http, 2)
    assert http.post("/allocate", json=ALLOCATE).status_code == 200


def test_a_frozen_worker_gets_no_jobs_until_it_thaws(on_dask):
    http, (first, second), _, _ = on_dask
    wait_for_workers(http, 2)
    with frozen(first), ThreadPoolExecutor(4) as threads:
        busy = with_options(ENDLESS, time_limit_s=0.5)  # So that both workers get one.
        responses = threads.map(lambda _: http.post("/allocate", json=busy), range(4))
        assert [response.status_code for response in responses] == [200] * 4
        wait_for_workers(http, 1)
        with frozen(second):
            wait_until(lambda: http.get("/readyz").status_code == 503)
    wait_for_workers(http, 2)


def test_abandoned_jobs_stop(on_dask):
    http, *_ = on_dask
    wait_for_workers(http, 2)
    for _ in range(3):
        with pytest.raises(httpx.ReadTimeout):
            http.post("/allocate", json=with_options(ENDLESS, population=1000), timeout=1)
    assert http.post("/allocate", json=ALLOCATE).status_code == 200
    assert metric(http, "mtwf_requests_total", status="499") == 3


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("scheduler dies", "lost the Dask scheduler"),
        ("scheduler freezes", "lost the Dask scheduler"),
        ("workers die", "has no worker"),
    ],
)
def test_a_study_that_loses_its_cluster_says_so(tmp_path, fault, message):
    port = free_port()
    command = [sys.executable, "-m", "service.cli", "study", "plc", f"--output={tmp_path}"]
    with cluster(port) as (scheduler, *workers), contextlib.ExitStack() as stack:
        with Client(f"127.0.0.1:{port}", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2)
            command.append(f"--dask-scheduler=127.0.0.1:{port}")
            study = stack.enter_context(stopping(subprocess.Popen(command, stderr=subprocess.PIPE)))
            wait_until(lambda: any(client.processing().values()))
        wait_until_busy(*workers)
        if fault == "scheduler freezes":
            stack.enter_context(frozen(scheduler))
        else:
            for process in workers if fault == "workers die" else [scheduler]:
                process.kill()
        complaint = study.communicate(timeout=120)[1].decode()

    assert study.returncode == 1
    assert re.fullmatch(f"mtwf: .*{message}.*\n", complaint), complaint


def test_the_documented_commands_listen_only_on_loopback():
    manual, port = (ROOT / "docs/operations.md").read_text(), free_port()
    lines = re.findall(r"^dask (.*) &$", manual.replace("\\\n", ""), re.MULTILINE)
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(running(*DASK, *shlex.split(line.replace("8786", str(port)))))
            for line in lines
        ]
        with Client(f"127.0.0.1:{port}", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=90)
        parents = [psutil.Process(process.pid) for process in processes]
        family = parents + [child for parent in parents for child in parent.children(True)]
        sockets = [c for process in family for c in process.net_connections()]
        assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}

    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    for name in ("dask-scheduler", "dask-worker"):
        assert services[name]["command"][-2:] == ["--dashboard-address", "127.0.0.1:0"]


def test_frames_pass_planning_and_a_frozen_worker(awaiting_cluster):
    port, http = awaiting_cluster
    slow = {"requests": [ENDLESS] * 2}
    with ThreadPoolExecutor(1) as thread, cluster(port) as (scheduler, *workers):
        wait_for_workers(http, 2)
        batch = thread.submit(http.post, "/allocate/batch", json=slow)
        for worker in workers:
            wait_until_busy(worker)
        late = http.post("/schedule", json=with_options(SCHEDULE, time_limit_s=1e-9))
        hurried = with_options(SCHEDULE, time_limit_s=1e-9, drop_if_late=True)
        assert [warning["code"] for warning in late.json()["warnings"]] == ["late"]
        assert http.post("/schedule", json=hurried).json()["code"] == "too_late"

        for worker in workers:  # A frame goes first to one of the two.
            with frozen(worker):
                assert http.post("/schedule", json=SCHEDULE).status_code == 200
                assert metric(http, "mtwf_worker_restarts_total") == 0  # Before heartbeats tell.
        assert not batch.done()
        scheduler.kill()  # Which ends the batch. The workers would otherwise finish it first.
        for worker in workers:
            worker.kill()


def test_the_service_outlasts_its_scheduler(awaiting_cluster):
    port, http = awaiting_cluster
    for _ in range(2):
        response = http.post("/allocate", json=ALLOCATE)
        assert (response.status_code, response.json()["code"]) == (503, "not_ready")
        assert http.get("/readyz").status_code == 503
        with cluster(port) as (scheduler, *_):
            wait_for_workers(http, 2)
            assert http.post("/allocate", json=ALLOCATE).json()["feasible"]
            scheduler.kill()
            wait_for_workers(http, 0)
