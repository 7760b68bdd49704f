"""The service's operations, run in the caller's own process."""

import time

import orjson
from pydantic import ValidationError

from mtwf._errors import ArgumentError, RefusalError, UnreachableError
from mtwf._http import Document, Post, Route


def open_in_process() -> Post:
    """The `MTWF_*` limits are read now, as a server reads them when it starts."""
    try:
        from service.settings import Limits
        from service.workers.job import Job
        from service.workers.runner import run_job
        from service.workers.warm_up import warm_up_aloud
    except ImportError as error:
        if (error.name or "").partition(".")[0] not in ("service", "schemas"):
            raise
        raise UnreachableError(
            "in_process needs mtwf's packages `service` and `schemas`, but your project has a "
            "module by one of these names; rename it, or connect without in_process"
        ) from error
    try:
        limits = Limits()
    except ValidationError as error:
        fault = error.errors()[0]
        raise ArgumentError(f"{Limits.variable(str(fault['loc'][0]))}: {fault['msg']}") from None

    def post(route: Route, body: bytes) -> Document:
        warm_up_aloud(route, loads=True)
        reply = run_job(Job(route, body, limits, time.monotonic()))
        document: Document = orjson.loads(reply.body)
        if reply.status != 200:
            raise RefusalError(document)
        return document

    return post
