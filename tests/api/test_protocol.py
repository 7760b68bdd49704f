"""What the server makes of the bytes on a connection."""

import http.client
import json
import socket
from urllib.parse import urlsplit

import pytest

from schemas.examples import ALLOCATE

BODY = json.dumps(ALLOCATE).encode()
OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAA\r\n"


@pytest.fixture
def connection(server):
    address = urlsplit(server.url)
    with socket.create_connection((address.hostname, address.port), timeout=30) as opened:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield opened


def status_of(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    response.read()
    return response.status


@pytest.mark.parametrize("piece_bytes", [7, 10_000])
@pytest.mark.parametrize(
    "framed",
    [
        b"Content-Length: %d\r\n\r\n%s" % (len(BODY), BODY),
        b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY),
    ],
    ids=["sized", "chunked"],
)
def test_every_request_of_a_connection_may_offer_http_2(connection, framed, piece_bytes):
    request = b"POST /allocate HTTP/1.1\r\nHost: mtwf\r\n" + OFFER + framed
    for _ in range(2):
        for start in range(0, len(request), piece_bytes):
            connection.sendall(request[start : start + piece_bytes])
        assert status_of(connection) == 200


def test_a_head_without_end_is_refused(connection):
    connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: mtwf\r\nCookie: " + b"a" * 2**16)
    assert status_of(connection) == 400


def test_what_is_not_http_is_refused(connection):
    connection.sendall(b"hello\r\n\r\n")
    assert status_of(connection) == 400
