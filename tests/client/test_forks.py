"""An answer reaches the caller that asked for it, or nobody."""

import multiprocessing
from http.server import BaseHTTPRequestHandler

import pytest

import mtwf
from schemas.examples import ALLOCATE
from tests.servers import listening
from tests.support import changed

# Python warns of any fork beside threads, and other tests leave some behind.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
FORK = multiprocessing.get_context("fork")


def answered_id(client, name):
    return client.allocate(**changed("services.0.id", name)).services[0].id


def test_forked_children_and_their_parent_each_get_their_own_answers(server):
    def ask(caller):
        names = [f"{caller}.{call}" for call in range(10)]
        assert [answered_id(client, name) for name in names] == names

    with mtwf.connect(server.url, timeout_s=20) as client:
        ask("before")  # Leaves an open connection for the children to inherit.
        children = [FORK.Process(target=ask, args=[n], daemon=True) for n in range(4)]
        for child in children:
            child.start()
        ask("parent")
        for child in children:
            child.join()
    assert [child.exitcode for child in children] == [0] * 4


def test_a_child_that_closes_the_client_leaves_its_parents_private_service_running():
    def ask_and_close():
        with client:
            assert answered_id(client, "child") == "child"

    with mtwf.connect() as client:
        assert answered_id(client, "before") == "before"
        child = FORK.Process(target=ask_and_close)
        child.start()
        child.join()
        assert (child.exitcode, answered_id(client, "after")) == (0, "after")


class OneAnswerBehind(BaseHTTPRequestHandler):
    """A faulty gateway: on each connection, the first answer is given again and again."""

    protocol_version = "HTTP/1.1"
    first = None

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        headers = {"Mtwf-Echo": self.headers["Mtwf-Echo"] or "", "X-Request-ID": "the-gateways"}
        self.first = self.first or self.server.upstream.post(
            self.path, content=body, headers=headers
        )
        self.send_response_only(self.first.status_code)
        for name, value in self.first.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(self.first.content)


def test_the_answer_to_another_request_is_an_error_and_ends_its_connection(http):
    with listening(OneAnswerBehind) as gateway, mtwf.connect(gateway.address) as client:
        gateway.upstream = http
        assert answered_id(client, "first") == "first"
        with pytest.raises(mtwf.UnreachableError, match="the answer to another request"):
            answered_id(client, "second")
        assert answered_id(client, "third") == "third"


def test_only_a_plain_token_is_echoed_and_with_refusals_too(http):
    for token, echo in [("a1-b2", "a1-b2"), ("a b", None), ("x" * 65, None)]:
        response = http.post(
            "/allocate", json=ALLOCATE | {"noise": 1}, headers={"Mtwf-Echo": token}
        )
        assert (response.status_code, response.headers.get("Mtwf-Echo")) == (422, echo)
