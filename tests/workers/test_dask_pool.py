"""A real scheduler and two worker processes, on loopback."""

from concurrent.futures import ThreadPoolExecutor

from benchmarks.workloads import Size, make_request
from schemas.examples import ALLOCATE, EVALUATE, GRANTS
from service.client import LocalClient
from tests.clusters import cluster, wait_for_workers
from tests.servers import metric, wait_until_busy
from tests.standard.cells import grants
from tests.support import ROOT, allocate, evaluate, timeless


def test_a_batch_survives_a_killed_worker_with_the_same_answers(awaiting_cluster):
    port, http = awaiting_cluster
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
