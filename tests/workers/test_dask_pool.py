"""A real scheduler and two worker processes, on loopback."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.workloads import Size, make_request
from schemas.examples import ALLOCATE, EVALUATE, GRANTS, SCHEDULE
from service.cli.main import main
from service.client import LocalClient
from service.lab.own_service import free_port
from tests.clusters import cluster, wait_for_workers
from tests.servers import ENDLESS, frozen, metric, serving, wait_until_busy
from tests.standard.cells import grants
from tests.support import ROOT, allocate, evaluate, timeless, with_options


@pytest.fixture
def on_dask():
    port = free_port()
    settings = {"dask_scheduler": f"tcp://127.0.0.1:{port}", "time_limit_s": 60}
    with serving(wait_for="/healthz", **settings) as (_, http):
        yield port, http


def test_a_batch_survives_a_killed_worker_with_the_same_answers(on_dask):
    port, http = on_dask
    requests = [make_request(Size(273, 4, 8), seed=s, algorithm="mtwf") for s in range(16)]
    frame = (ROOT / "examples/schedule.json").read_bytes()
    with cluster(port) as (_, worker, _), ThreadPoolExecutor(1) as thread:
        wait_for_workers(http, 2)
        scored = http.post("/evaluate", json=EVALUATE).json()
        scheduled = http.post("/schedule", content=frame).json()
        granted = http.post("/grants", json=GRANTS).json()
        batch = thread.submit(http.post, "/allocate/batch", json={"requests": [*requests, {}]})
        wait_until_busy(worker)
        assert not batch.done()
        worker.kill()

        *results, bad = batch.result().json()["results"]
        wait_for_workers(http, 1)
        assert metric(http, "mtwf_worker_restarts_total") == 1

    assert scored == evaluate(ALLOCATE, EVALUATE["subcarriers"])
    assert timeless(scheduled) == timeless(LocalClient().post("schedule", frame))
    assert timeless(granted) == timeless(grants(GRANTS))
    assert [timeless(item["result"]) for item in results] == [
        timeless(allocate(r)) for r in requests
    ]
    assert bad["error"]["code"] == "invalid_request"


def test_frames_pass_planning_and_a_frozen_worker(on_dask):
    port, http = on_dask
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


def test_the_service_outlasts_its_scheduler(on_dask):
    port, http = on_dask
    for _ in range(2):
        response = http.post("/allocate", json=ALLOCATE)
        assert (response.status_code, response.json()["code"]) == (503, "not_ready")
        assert http.get("/readyz").status_code == 503
        with cluster(port) as (scheduler, *_):
            wait_for_workers(http, 2)
            assert http.post("/allocate", json=ALLOCATE).json()["feasible"]
            scheduler.kill()
            wait_for_workers(http, 0)


def test_the_study_gives_the_same_table_on_a_cluster(tmp_path):
    port = free_port()
    command = ["study", "downlink_share", "--quick", "--draws=2", "--output"]
    assert main([*command, str(tmp_path / "local")]) == 0
    with cluster(port):
        assert main([*command, str(tmp_path / "dask"), f"--dask-scheduler=127.0.0.1:{port}"]) == 0
    local, remote = (tmp_path / place / "downlink_share.csv" for place in ("local", "dask"))
    assert local.read_text() == remote.read_text()
