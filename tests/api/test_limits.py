import contextlib
import gzip
import json
import socket

import pytest

from benchmarks.workloads import Size, make_request
from schemas.examples import ALLOCATE
from tests.oracles.forward import assert_holds
from tests.servers import metric, serving, wait_until
from tests.support import with_options


@pytest.fixture(scope="module")
def strict():
    limits = {"subcarriers": 20, "relays": 3, "services": 6, "users": 3, "gains": 150}
    limits |= {"pairings": 90, "body_bytes": 20_000, "batch_size": 2}
    with serving(time_limit_s=1, **{f"max_{name}": most for name, most in limits.items()}) as pair:
        yield pair[1]


@pytest.mark.parametrize(
    "size", [Size(33_000, 2, 4), Size(64, 64, 4), Size(512, 2, 256), Size(128, 2, 64, 64)], ids=str
)
def test_the_default_limits_are_above_real_use(http, size):
    request = make_request(size)
    assert_holds(request, http.post("/allocate", json=request).json())


@pytest.mark.parametrize(
    ("body", "setting"),
    [
        (make_request(Size(21, 1, 1)), "SUBCARRIERS"),
        (make_request(Size(8, 4, 1)), "RELAYS"),
        (make_request(Size(8, 1, 7)), "SERVICES"),
        (make_request(Size(8, 1, 4, 4)), "USERS"),
        (make_request(Size(20, 3, 2, 2)), "GAINS"),
        (make_request(Size(20, 1, 5)), "PAIRINGS"),
        (with_options(ALLOCATE, population=1001), "POPULATION"),
        (with_options(ALLOCATE, generations=10**30), "GENERATIONS"),
        (with_options(ALLOCATE, algorithm="mga", generations=100_000), "SEARCH_EFFORT"),
        (json.loads("[" * 17 + "]" * 17), "NESTING"),
        ("x" * 20_001, "BODY_BYTES"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_a_refusal_names_the_limit(strict, body, setting):
    response = strict.post("/allocate", content=json.dumps(body))
    assert (response.status_code, response.json()["code"]) == (413, "too_large")
    assert f"MTWF_MAX_{setting}" in response.json()["detail"]


def test_a_chunked_body_is_limited_too(strict):
    response = strict.post("/allocate", content=iter([b" " * 1000] * 30))
    assert "MTWF_MAX_BODY_BYTES" in response.json()["detail"]


def test_a_packed_body_is_limited_by_its_unpacked_size(strict):
    response = strict.post("/allocate", content=gzip.compress(b" " * 10_000_000))
    assert response.status_code == 413
    assert "unpacked" in response.json()["detail"]


def test_the_batch_size_is_limited(strict):
    response = strict.post("/allocate/batch", json={"requests": [ALLOCATE] * 3})
    assert "MTWF_MAX_BATCH_SIZE" in response.json()["detail"]


@pytest.mark.parametrize("body", [b"[" * 100_000, b"[" + b"[]," * 3_000_000 + b"[]]"], ids=len)
def test_bodies_that_would_swell_in_memory_are_refused(http, body):
    assert http.post("/allocate", content=body).status_code == 413


def test_a_body_that_never_comes_is_given_up(strict):
    with socket.create_connection(("127.0.0.1", strict.base_url.port), timeout=30) as connection:
        connection.sendall(b"POST /allocate HTTP/1.1\r\nHost: test\r\nContent-Length: 9\r\n\r\n{")
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_stalled_uploads_take_no_place_in_the_queue():
    with serving(max_queue=1, time_limit_s=60) as (_, http), contextlib.ExitStack() as stack:
        for _ in range(5):
            slow = stack.enter_context(socket.create_connection(("127.0.0.1", http.base_url.port)))
            slow.sendall(b"POST /allocate HTTP/1.1\r\nHost: test\r\nContent-Length: 9\r\n\r\n{")

        assert http.post("/allocate", json=ALLOCATE).status_code == 200
        wait_until(lambda: metric(http, "mtwf_uploads") == 5)
        stack.close()
        wait_until(lambda: metric(http, "mtwf_uploads") == 0)


def test_waiting_bodies_are_limited_together():
    with (
        serving(max_buffered_bytes=1000) as (_, http),
        socket.create_connection(("127.0.0.1", http.base_url.port)) as slow,
    ):
        slow.sendall(b"POST /allocate HTTP/1.1\r\nHost: test\r\nContent-Length: 999\r\n\r\n")
        slow.sendall(b" " * 900)
        refused = wait_until(lambda: http.post("/allocate", json=ALLOCATE).json().get("detail"))
        assert "MTWF_MAX_BUFFERED_BYTES" in refused
