"""The routes. They pass bodies on unparsed, so `openapi` describes them instead of FastAPI."""

import asyncio
import time

from fastapi import FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import ClientDisconnect

from schemas.responses import Health
from service.api.metrics import Metrics
from service.api.replies import to_response
from service.errors import BodyTimeoutError, NotReadyError
from service.settings import Limits
from service.wire.limits import enforce
from service.workers.dispatcher import Dispatcher, Reserve
from service.workers.job import Job, Operation

CLIENT_CLOSED_REQUEST = 499  # Seen only in logs and metrics.


def add_routes(app: FastAPI, dispatcher: Dispatcher, metrics: Metrics, limits: Limits) -> None:
    async def answer(request: Request, operation: Operation) -> Response:
        arrival_s = time.monotonic()
        _check_size(int(request.headers.get("content-length", 0)), limits)
        with dispatcher.admission() as reserve:
            try:
                body = await _read_body(request, limits, reserve)
            except ClientDisconnect:
                return Response(status_code=CLIENT_CLOSED_REQUEST)
            work = asyncio.ensure_future(dispatcher.run(Job(operation, body, limits, arrival_s)))
            # With the body read, the only message still to come is that the client has gone.
            departure = asyncio.ensure_future(request.receive())
            try:
                await asyncio.wait((work, departure), return_when=asyncio.FIRST_COMPLETED)
                if work.done():
                    return to_response(work.result())
                return Response(status_code=CLIENT_CLOSED_REQUEST)
            finally:
                work.cancel()
                departure.cancel()

    @app.post("/allocate", tags=["allocation"])
    async def allocate(request: Request) -> Response:
        """Choose relays, subcarriers and powers that meet every target at the least power."""
        return await answer(request, "allocate")

    @app.post("/evaluate", tags=["allocation"])
    async def evaluate(request: Request) -> Response:
        """Score any allocation: its rates, true delays, node powers, and what it misses."""
        return await answer(request, "evaluate")

    @app.post("/allocate/batch", tags=["allocation"])
    async def allocate_batch(request: Request) -> Response:
        """Allocate for several scenarios. The server's time limit covers the batch as a whole."""
        return await answer(request, "split_batch")

    @app.get("/healthz", tags=["operations"])
    async def get_health() -> Health:
        """Answers while the server is alive, whatever the state of its workers."""
        return Health(status="ok", workers_ready=dispatcher.pool.ready_workers)

    @app.get("/readyz", tags=["operations"])
    async def get_readiness() -> Health:
        """Answers 200 while at least one worker is warm."""
        if not dispatcher.pool.ready_workers:
            raise NotReadyError("no worker is warm")
        return await get_health()

    @app.get("/metrics", tags=["operations"])
    async def get_metrics() -> Response:
        """Metrics in the Prometheus text format."""
        return Response(metrics.render(), media_type=CONTENT_TYPE_LATEST)


async def _read_body(request: Request, limits: Limits, reserve: Reserve) -> bytes:
    chunks, size_bytes = [], 0
    try:
        async with asyncio.timeout(limits.time_limit_s):
            async for chunk in request.stream():
                size_bytes += len(chunk)
                _check_size(size_bytes, limits)
                reserve(len(chunk))
                chunks.append(chunk)
    except TimeoutError:
        message = f"the body took more than {limits.time_limit_s:g} s (MTWF_TIME_LIMIT_S)"
        raise BodyTimeoutError(message) from None
    return b"".join(chunks)


def _check_size(size_bytes: int, limits: Limits) -> None:
    enforce(limits, "max_body_bytes", size_bytes, "", "bytes or more in the body")
