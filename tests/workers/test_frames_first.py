"""Frames on a real server with one worker of each kind, beside planning, overload and faults."""

import os
import socket

import orjson
import pytest

from benchmarks.support import workers_of
from schemas.examples import ALLOCATE, SCHEDULE
from tests.servers import ENDLESS, frozen, is_gone, metric, serving, wait_until, wait_until_busy
from tests.support import with_options


@pytest.fixture(scope="module")
def running():
    with serving(frame_workers=None, max_queue=0, time_limit_s=60) as up:
        yield up


@pytest.fixture
def up(running):
    running[0].wait_for()
    return running


def codes(response):
    return [warning["code"] for warning in response.json()["warnings"]]


def test_planning_takes_neither_the_worker_nor_the_place_of_a_frame(up):
    service, http = up
    (planner,), (framer,) = workers_of(service, "planning"), workers_of(service, "frames")
    body = orjson.dumps({"requests": [ENDLESS] * 4})
    head = b"POST /allocate/batch HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(body)
    with socket.create_connection((http.base_url.host, http.base_url.port)) as batch:
        batch.sendall(head + body)
        wait_until_busy(planner)

        assert codes(http.post("/schedule", json=with_options(SCHEDULE, time_limit_s=20))) == []
        assert http.post("/allocate", json=ALLOCATE).json()["code"] == "overloaded"
    wait_until(lambda: http.post("/allocate", json=ALLOCATE).status_code == 200)
    assert planner.nice() > framer.nice() == os.nice(0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_late_frame_is_marked_or_dropped_and_counted(up, encoding):
    def post(**options):
        text = orjson.dumps(with_options(SCHEDULE, **options)).decode()
        return http.post("/schedule", content=text.encode(encoding))

    def counts():
        return [metric(http, "mtwf_late_frames_total", outcome=o) for o in ("answered", "dropped")]

    _, http = up
    before = counts()

    assert codes(post(time_limit_s=1e-9)) == ["late"]
    dropped = post(time_limit_s=1e-9, drop_if_late=True)
    assert (dropped.status_code, dropped.json()["code"]) == (503, "too_late")
    assert "retry-after" not in dropped.headers
    assert codes(post(time_limit_s=20, drop_if_late=True)) == []
    assert codes(post(drop_if_late=True)) == ["field_not_used"]
    assert counts() == [count + 1 for count in before]


def test_a_frame_leaves_a_frozen_worker_which_is_then_replaced(up):
    service, http = up
    (framer,) = workers_of(service, "frames")
    framer.suspend()

    assert codes(http.post("/schedule", json=with_options(SCHEDULE, time_limit_s=20))) == []
    wait_until(lambda: is_gone(framer), patience_s=20)


def test_a_worker_that_thaws_soon_is_kept(up):
    service, http = up
    (planner,), (framer,) = workers_of(service, "planning"), workers_of(service, "frames")
    restarts = metric(http, "mtwf_worker_restarts_total")
    with frozen(framer):
        assert http.post("/schedule", json=SCHEDULE).status_code == 200
        assert metric(http, "mtwf_frame_workers_ready") == 0

    service.wait_for()
    assert set(workers_of(service)) == {planner, framer}
    assert metric(http, "mtwf_worker_restarts_total") == restarts
