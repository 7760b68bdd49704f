"""Real servers that lose workers, clients and their own lives."""

import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from benchmarks.support import workers_of
from benchmarks.workloads import Size, make_request
from schemas.examples import ALLOCATE
from tests.oracles.forward import assert_holds
from tests.servers import ENDLESS, is_gone, metric, serving, wait_until, wait_until_busy
from tests.support import ALGORITHMS, with_options


@pytest.fixture
def later():
    with ThreadPoolExecutor(8) as threads:
        yield lambda http, body: threads.submit(http.post, "/allocate", json=body)


def test_a_killed_worker_costs_nothing_and_readiness_tells_the_truth(later):
    with serving(time_limit_s=60) as (service, http):
        (worker,) = workers_of(service)
        pending = later(http, with_options(ENDLESS, time_limit_s=3))
        wait_until_busy(worker)
        worker.kill()

        wait_until(lambda: http.get("/readyz").status_code == 503)
        assert http.get("/healthz").status_code == 200
        assert_holds(ENDLESS, pending.result().json())
        assert http.get("/readyz").json()["workers_ready"] == 1
        assert metric(http, "mtwf_worker_restarts_total") == 1


def test_a_request_that_loses_two_workers_is_given_up(later):
    with serving(time_limit_s=60) as (service, http):
        pending = later(http, ENDLESS)
        for restarts in (1, 2):
            service.wait_for()
            (worker,) = workers_of(service)
            wait_until_busy(worker)
            worker.kill()
            wait_until(lambda count=restarts: metric(http, "mtwf_worker_restarts_total") == count)

        response = pending.result()
        assert (response.status_code, response.json()["code"]) == (503, "worker_lost")
        assert response.headers["retry-after"] == "1"
        assert http.post("/allocate", json=ALLOCATE).status_code == 200


def test_a_frozen_worker_is_replaced():
    with serving(time_limit_s=0.5) as (service, http):
        workers_of(service)[0].suspend()
        assert http.post("/allocate", json=ALLOCATE).json()["code"] == "worker_lost"
        wait_until(lambda: http.post("/allocate", json=ALLOCATE).status_code == 200)


def test_sigterm_finishes_what_is_in_flight(later):
    with serving(time_limit_s=3) as (service, http):
        (worker,) = workers_of(service)
        pending = later(http, ENDLESS)
        wait_until_busy(worker)
        worker.terminate()  # As a signal to the whole group would.
        service.process.terminate()

        assert_holds(ENDLESS, pending.result().json())
        assert service.process.wait(30) in (0, -signal.SIGTERM)
        assert is_gone(worker)


def test_no_worker_outlives_a_killed_server(later):
    with serving(workers=2, time_limit_s=600) as (service, http):
        wait_until(lambda: http.get("/readyz").json()["workers_ready"] == 2)
        workers = workers_of(service)
        pending = later(http, ENDLESS)
        wait_until_busy(*workers)
        service.process.kill()

        assert isinstance(pending.exception(), httpx.TransportError)
        assert wait_until(lambda: all(map(is_gone, workers)), patience_s=10)


def test_a_full_queue_refuses_while_health_still_answers(later):
    with serving(max_queue=1, time_limit_s=60) as (service, http):
        running = later(http, with_options(ENDLESS, time_limit_s=4))
        wait_until_busy(workers_of(service)[0])
        queued = later(http, with_options(ALLOCATE, time_limit_s=0.5))
        wait_until(lambda: metric(http, "mtwf_queue_depth") == 1)

        refused = http.post("/allocate", json=ALLOCATE)

        assert (refused.status_code, refused.json()["code"]) == (503, "overloaded")
        assert refused.headers["retry-after"] == "1"
        assert http.get("/healthz").status_code == 200
        assert not running.done()
        # Its time ran out in the queue, so it gets the first valid allocation.
        assert queued.result().json()["stop_reason"] == "time_limit"


def test_the_servers_time_limit_covers_every_algorithm():
    request = make_request(Size(300, 2, 40), gap_tolerance=0, time_limit_s=600, population=1000)
    with serving(time_limit_s=0.3, max_search_effort=10**15) as (_, http):
        for algorithm in ALGORITHMS:
            body = with_options(request, algorithm=algorithm, generations=100_000)
            answer = http.post("/allocate", json=body).json()
            assert answer["stop_reason"] == "time_limit"
            assert_holds(request, answer)


def test_work_whose_client_has_gone_is_dropped():
    endless = with_options(ENDLESS, population=1000)
    with serving(time_limit_s=600, max_search_effort=10**15) as (_, http):
        for _ in range(2):
            with pytest.raises(httpx.ReadTimeout):
                http.post("/allocate", json=endless, timeout=0.5)

        assert http.post("/allocate", json=ALLOCATE).status_code == 200
        assert metric(http, "mtwf_requests_total", status="499") == 2
        assert metric(http, "mtwf_worker_restarts_total") == 0
