"""How the commands reach the operations: by the `mtwf` client, or in this process."""

import contextlib
import functools
import os
import re
import time
from collections.abc import Iterator
from typing import Protocol

import httpx
import orjson

import mtwf
from mtwf._http import TIMEOUT_S, Document, Route, open_http, post
from service.errors import FieldFault, MtwfError
from service.settings import Limits
from service.workers.job import Job

__all__ = [
    "Client",
    "Document",
    "HttpClient",
    "LocalClient",
    "RefusalError",
    "Route",
    "UnreachableError",
    "connect",
]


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
    """By default it never asks twice, so a caller that counts failures and times calls sees all."""

    def __init__(self, http: httpx.Client, *, retry_for_s: float = 0.0) -> None:
        self._http, self._retry_for_s = http, retry_for_s

    def post(self, route: Route, body: bytes) -> Document:
        try:
            return post(self._http, route, body, self._retry_for_s)
        except mtwf.RefusalError as refusal:
            raise RefusalError(refusal.problem) from None
        except mtwf.UnreachableError as error:
            raise UnreachableError(str(error)) from None


class LocalClient:
    def post(self, route: Route, body: bytes) -> Document:
        from service.workers.runner import run_job
        from service.workers.warm_up import warm_up_aloud

        warm_up_aloud(route)
        reply = run_job(Job(route, body, _limits(tuple(_settings())), time.monotonic()))
        document: Document = orjson.loads(reply.body)
        if reply.status != 200:
            raise RefusalError(document)
        return document


def _settings() -> Iterator[tuple[str, str]]:
    return ((name, os.environ[name]) for name in os.environ if name.upper().startswith("MTWF_"))


@functools.lru_cache(maxsize=1)
def _limits(settings: tuple[tuple[str, str], ...]) -> Limits:
    """Reading them takes longer than a frame, so it is done only when the settings change."""
    return Limits()


@contextlib.contextmanager
def connect(
    url: str | None, timeout_s: float = TIMEOUT_S, *, retry_for_s: float = 0.0
) -> Iterator[Client]:
    """Without a URL, solve in this process. The key comes from `MTWF_API_KEY`."""
    if url is None:
        yield LocalClient()
        return
    try:
        http = open_http(url, None, timeout_s)
    except mtwf.ArgumentError as error:
        raise UnreachableError(re.sub("^url:", "--url:", str(error))) from None
    with http:
        yield HttpClient(http, retry_for_s=retry_for_s)
