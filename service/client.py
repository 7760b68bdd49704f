"""How the commands reach the operations: over HTTP, or in this process by the workers' own code."""

import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any, Literal, Protocol

import httpx
import orjson

from service.errors import FieldFault, MtwfError
from service.settings import Limits
from service.workers.job import Job

Route = Literal["allocate", "evaluate", "schedule"]
Document = dict[str, Any]


class RefusalError(MtwfError):
    """The service answered with an error."""

    def __init__(self, problem: Document) -> None:
        faults = [FieldFault(e["path"], e["message"]) for e in problem.get("errors", ())]
        super().__init__(f"{problem['code']}: {problem['detail']}", faults)
        self.problem = problem


class UnreachableError(MtwfError):
    """No answer came, or none that an mtwf service would give."""


class Client(Protocol):
    def post(self, route: Route, body: bytes) -> Document: ...


class HttpClient:
    def __init__(self, http: httpx.Client) -> None:
        self._http = http

    def post(self, route: Route, body: bytes) -> Document:
        try:
            response = self._http.post(route, content=body)
        except httpx.HTTPError as error:
            raise UnreachableError(f"no answer from {self._http.base_url}: {error}") from None
        with contextlib.suppress(orjson.JSONDecodeError, KeyError, TypeError):
            return _unwrap(response.status_code, response.content)
        raise UnreachableError(
            f"{response.url} answered {response.status_code}, but not as mtwf does"
        )


class LocalClient:
    def post(self, route: Route, body: bytes) -> Document:
        from service.workers.runner import run_job
        from service.workers.warm_up import warm_up_aloud

        warm_up_aloud()
        reply = run_job(Job(route, body, Limits(), time.monotonic()))
        return _unwrap(reply.status, reply.body)


@contextlib.contextmanager
def connect(url: str | None, timeout_s: float = 120.0) -> Iterator[Client]:
    """Without a URL, solve in this process. The key comes from `MTWF_API_KEY`."""
    if url is None:
        yield LocalClient()
        return
    headers = {b"Content-Type": b"application/json"}
    if key := os.environ.get("MTWF_API_KEY"):
        headers[b"Authorization"] = f"Bearer {key}".encode()
    try:
        base_url = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise UnreachableError(f"--url: {error}") from None
    is_remote = base_url.host not in ("127.0.0.1", "localhost", "::1")  # Only then use a proxy.
    with httpx.Client(
        base_url=base_url, headers=headers, timeout=timeout_s, trust_env=is_remote
    ) as http:
        yield HttpClient(http)


def _unwrap(status: int, body: bytes) -> Document:
    document: Document = orjson.loads(body)
    if status != 200:
        raise RefusalError(document)
    if "total_power_w" not in document:
        raise KeyError("total_power_w")
    return document
