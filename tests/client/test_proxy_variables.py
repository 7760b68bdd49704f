"""Every proxy here is the test's own, on loopback, and forwards to the test's server only."""

import os
import socketserver
from http.server import BaseHTTPRequestHandler

import httpx
import pytest

import mtwf
from mtwf._proxies import proxy_for
from schemas.examples import ALLOCATE
from service.cli.main import main
from tests.servers import listening
from tests.support import ROOT

ELSEWHERE = "127.0.0.2"  # On loopback, yet none of the names that skip every proxy.


@pytest.fixture(autouse=True)
def _no_proxy_variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


class Forwarding(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.asked_for = self.path
        body = self.rfile.read(int(self.headers["Content-Length"]))
        answer = self.server.upstream.post("/allocate", content=body)
        self.send_response_only(answer.status_code)
        self.end_headers()
        self.wfile.write(answer.content)


class Socks5(Forwarding):
    def handle(self):
        """The handshake of RFC 1928, for an IPv4 address and with no password."""
        assert self.rfile.read(3) == b"\x05\x01\x00"
        self.wfile.write(b"\x05\x00")
        assert self.rfile.read(10)[4:8] == bytes([127, 0, 0, 2])
        self.wfile.write(b"\x05\x00\x00\x01" + bytes(6))
        super().handle()


class Silent(socketserver.StreamRequestHandler):
    def handle(self):
        self.rfile.read()


class NoSocks(socketserver.StreamRequestHandler):
    def handle(self):
        self.rfile.read(3)
        self.wfile.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")


@pytest.mark.parametrize(
    ("variable", "scheme", "handler", "asked_for"),
    [
        ("http_proxy", "", Forwarding, f"http://{ELSEWHERE}:1/allocate"),
        ("ALL_PROXY", "socks5://", Socks5, "/allocate"),
        ("ALL_PROXY", "socks5h://", Socks5, "/allocate"),
        ("all_proxy", "socks://", Socks5, "/allocate"),
    ],
)
def test_a_call_goes_through_the_proxy(http, monkeypatch, variable, scheme, handler, asked_for):
    monkeypatch.setenv("NO_PROXY", "10.0.0.0/8,fd00::/8,[::1],<local>,a:b:c")
    monkeypatch.setenv("HTTPS_PROXY", "socks4://not-for-this-address")
    with listening(handler) as proxy:
        proxy.upstream = http
        monkeypatch.setenv(variable, scheme + proxy.address)
        with mtwf.connect(f"{ELSEWHERE}:1") as client:
            assert client.allocate(**ALLOCATE).feasible
    assert proxy.asked_for == asked_for


def test_a_range_in_no_proxy_is_reached_directly(http, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks5://127.0.0.1:1")
    monkeypatch.setenv("NO_PROXY", "fd00::/8, 127.0.0.0/8")
    with listening(Forwarding, ELSEWHERE) as service, mtwf.connect(service.address) as client:
        service.upstream = http
        assert client.allocate(**ALLOCATE).feasible


@pytest.mark.parametrize(
    ("entry", "covered", "not_covered"),
    [
        ("10.1.0.0/16", "10.1.2.3:8000", "10.2.0.1"),
        ("10.1.2.3/16", "10.1.9.9", "ran.example"),
        ("10.1.2.3", "10.1.2.3:8000", "110.1.2.3"),
        ("10.1.2.3:8000", "10.1.2.3:8000", "10.1.2.3:9000"),
        ("fd00::/8", "[fd00::1]:8000", "[fe80::1]"),
        ("[fd00::1]", "[fd00::1]", "[fd00::2]"),
        ("[fd00::1]:8000", "[fd00::1]:8000", "[fd00::1]:9000"),
        ("RAN.example", "mtwf.ran.example", "oran.example"),
        (".ran.example", "ran.example", "ran.example.test"),
        ("*.ran.example:80", "mtwf.ran.example", "mtwf.ran.example:81"),
        ("http://ran.example/", "ran.example", "example"),
    ],
)
def test_the_forms_of_no_proxy(monkeypatch, entry, covered, not_covered):
    monkeypatch.setenv("HTTP_PROXY", "127.0.0.1:1")
    monkeypatch.setenv("NO_PROXY", f"other, {entry},")
    assert proxy_for(httpx.URL(f"http://{covered}")) is None
    assert proxy_for(httpx.URL(f"http://{not_covered}")).variable == "HTTP_PROXY"
    monkeypatch.setenv("NO_PROXY", "other,*")
    assert proxy_for(httpx.URL(f"http://{not_covered}")) is None


@pytest.mark.parametrize(
    "value",
    [
        "socks4://me:sesame@127.0.0.1:1",
        "http://me:sesame@127.0.0.1:port",
        "http://",
        "a..b:1",
        ":1",
    ],
)
def test_an_unusable_proxy_is_named_without_its_password(server, monkeypatch, capsys, value):
    monkeypatch.setenv("ALL_PROXY", value)
    with pytest.raises(mtwf.ArgumentError, match=r"^ALL_PROXY: ") as caught:
        mtwf.connect(f"{ELSEWHERE}:1")
    assert "sesame" not in str(caught.value)
    assert main(["allocate", str(ROOT / "examples/5g.json"), "--url", f"{ELSEWHERE}:1"]) == 1
    assert "ALL_PROXY" in capsys.readouterr().err
    with mtwf.connect(server.url) as client:
        assert client.allocate(**ALLOCATE).feasible


@pytest.mark.parametrize("handler", [Silent, NoSocks])
def test_a_proxy_that_fails_is_named(monkeypatch, handler):
    with listening(handler) as proxy:
        monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy.address}")
        with (
            mtwf.connect(f"{ELSEWHERE}:1", timeout_s=0.2) as client,
            pytest.raises(mtwf.UnreachableError, match="the proxy in ALL_PROXY"),
        ):
            client.allocate(**ALLOCATE)


def test_missing_certificates_matter_to_https_only(monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "none.pem"))
    mtwf.connect(f"http://{ELSEWHERE}:1").close()
    with pytest.raises(mtwf.ArgumentError, match=r"^SSL_CERT_FILE"):
        mtwf.connect(f"https://{ELSEWHERE}:1")
