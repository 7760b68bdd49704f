import gzip
import json
import zlib

import pytest

from benchmarks.workloads import Size, make_request
from tests.support import allocate, timeless

REQUEST = make_request(Size(2000, 8, 2))  # Unpacked in several steps.
BODY = json.dumps(REQUEST).encode()
PACKED = gzip.compress(BODY)


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", PACKED),
        ("GZIP", gzip.compress(BODY + b" " * 1_000_000)),
        ("", PACKED),
        ("gzip", b"".join(map(gzip.compress, [b"", BODY[:9], BODY[9:-9], BODY[-9:], b""]))),
        ("deflate", zlib.compress(BODY)),
        ("identity", BODY),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_packed_body_gets_the_same_answer(http, encoding, body):
    response = http.post("/allocate", content=body, headers={"Content-Encoding": encoding})
    assert timeless(response.json()) == timeless(allocate(REQUEST))


@pytest.mark.parametrize(
    ("encoding", "body", "status", "cause"),
    [
        ("br", BODY, 415, "'br' is not read"),
        ("gzip, gzip", gzip.compress(PACKED), 415, "is not read"),
        ("gzip", BODY, 400, "header"),
        ("gzip", b"", 400, "cut short"),
        ("gzip", PACKED[:-4], 400, "cut short"),
        ("gzip", PACKED[:-8] + bytes(8), 400, "data check"),
        ("gzip", PACKED + b"{}", 400, "follow its end"),
        ("gzip", PACKED + PACKED[:-4], 400, "cut short"),
        ("gzip", PACKED + PACKED, 400, "not valid JSON"),
        ("gzip", gzip.compress(b" " * 2**20) * 2**10, 413, "MTWF_MAX_BODY_BYTES"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_unpacked_is_told_why(http, encoding, body, status, cause):
    response = http.post("/allocate", content=body, headers={"Content-Encoding": encoding})
    assert response.status_code == status
    assert cause in response.json()["detail"]
