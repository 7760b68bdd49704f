"""The routes. They pass bodies on unparsed, so `openapi` describes them instead of FastAPI."""

import asyncio
import time
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from schemas.responses import Health
from service.api.bodies import check_headers, read_body
from service.api.metrics import Metrics
from service.api.replies import NO_WARM_WORKER, to_response
from service.errors import NotReadyError
from service.settings import Limits
from service.workers.admission import Admission, WaitingRoom
from service.workers.dispatcher import Dispatcher
from service.workers.job import Job, Operation
from service.workers.lanes import Lane, lane_of

CLIENT_CLOSED_REQUEST = 499  # Seen only in logs and metrics.


class _JobRoute(APIRoute):
    """For an endpoint that takes the request and returns a response: FastAPI has nothing to add."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.app = self._serve

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self.endpoint(Request(scope, receive, send))
        await response(scope, receive, send)


async def _end_on_departure(request: Request, patience: asyncio.Timeout) -> None:
    """With the body read, the only message still to come is that the client has gone."""
    await request.receive()
    patience.reschedule(0)


def add_routes(
    app: FastAPI,
    dispatcher: Dispatcher,
    rooms: dict[Lane, WaitingRoom],
    metrics: Metrics,
    limits: Limits,
) -> None:
    pool = dispatcher.pool

    async def answer(request: Request, operation: Operation) -> Response:
        arrival_s = time.monotonic()
        is_packed = check_headers(request, limits)
        pool.require_kernels(operation)
        with Admission(rooms[lane_of(pool, operation)]) as admission:
            try:
                body = await read_body(request, is_packed, limits, admission.reserve)
            except ClientDisconnect:
                return Response(status_code=CLIENT_CLOSED_REQUEST)
            admission.take_place()
            job = Job(operation, body, limits, arrival_s)
            try:
                async with asyncio.timeout(None) as patience:
                    departure = asyncio.create_task(_end_on_departure(request, patience))
                    try:
                        return to_response(await dispatcher.run(job))
                    finally:
                        departure.cancel()
            except TimeoutError:
                if not patience.expired():
                    raise
                return Response(status_code=CLIENT_CLOSED_REQUEST)

    async def allocate(request: Request) -> Response:
        """Choose relays, subcarriers and powers that meet every target at the least power."""
        return await answer(request, "allocate")

    async def evaluate(request: Request) -> Response:
        """Score any allocation: its rates, true delays, node powers, and what it misses."""
        return await answer(request, "evaluate")

    async def allocate_batch(request: Request) -> Response:
        """Allocate for several scenarios. The server's time limit covers the batch as a whole."""
        return await answer(request, "split_batch")

    async def schedule(request: Request) -> Response:
        """Decide one frame from the queues as they stand. A valid request is never refused."""
        return await answer(request, "schedule")

    async def grants(request: Request) -> Response:
        """Decide a standard NR cell's frame, slot by slot. A valid request is never refused."""
        return await answer(request, "grants")

    for path, endpoint, tag in (
        ("/allocate", allocate, "allocation"),
        ("/evaluate", evaluate, "allocation"),
        ("/allocate/batch", allocate_batch, "allocation"),
        ("/schedule", schedule, "scheduling"),
        ("/grants", grants, "scheduling"),
    ):
        app.router.add_api_route(
            path, endpoint, methods=["POST"], tags=[tag], route_class_override=_JobRoute
        )

    @app.get("/healthz", tags=["operations"])
    async def get_health() -> Health:
        """Answers while the server is alive, whatever the state of its workers."""
        return Health(status="ok", workers_ready=pool.planning.ready_workers)

    @app.get("/readyz", tags=["operations"])
    async def get_readiness() -> Health:
        """Answers 200 while frames and planning each have a warm worker."""
        if not (pool.frames.ready_workers and pool.planning.ready_workers):
            raise NotReadyError(NO_WARM_WORKER)
        return await get_health()

    @app.get("/metrics", tags=["operations"])
    async def get_metrics() -> Response:
        """Metrics in the Prometheus text format."""
        return Response(metrics.render(), media_type=CONTENT_TYPE_LATEST)

    # Load balancers often probe with HEAD.
    for path, probe in ("/healthz", get_health), ("/readyz", get_readiness):
        app.head(path, include_in_schema=False)(probe)
    app.head("/metrics", include_in_schema=False)(get_metrics)
