"""The routes. They pass bodies on unparsed, so `openapi` describes them instead of FastAPI."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import ClientDisconnect

from schemas.responses import Health
from service.api.bodies import check_headers, read_body
from service.api.metrics import Metrics
from service.api.replies import NO_WARM_WORKER, to_response
from service.errors import NotReadyError
from service.workers.admission import Admission, WaitingRoom
from service.workers.dispatcher import Dispatcher
from service.workers.job import Job, Operation

CLIENT_CLOSED_REQUEST = 499  # Seen only in logs and metrics.


class _PlainRoute(APIRoute):
    """For an endpoint that takes the request and returns a response: FastAPI has nothing to add."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


async def _end_on_departure(request: Request, patience: asyncio.Timeout) -> None:
    """With the body read, the only message still to come is that the client has gone."""
    await request.receive()
    patience.reschedule(0)


def add_routes(app: FastAPI, dispatcher: Dispatcher, room: WaitingRoom, metrics: Metrics) -> None:
    limits = room.settings.limits

    async def answer(request: Request, operation: Operation) -> Response:
        arrival_s = time.monotonic()
        is_packed = check_headers(request, limits)
        with Admission(room) as admission:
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
                return Response(status_code=CLIENT_CLOSED_REQUEST)

    usual_route, app.router.route_class = app.router.route_class, _PlainRoute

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

    @app.post("/schedule", tags=["scheduling"])
    async def schedule(request: Request) -> Response:
        """Decide one frame from the queues as they stand. A valid request is never refused."""
        return await answer(request, "schedule")

    app.router.route_class = usual_route

    @app.get("/healthz", tags=["operations"])
    async def get_health() -> Health:
        """Answers while the server is alive, whatever the state of its workers."""
        return Health(status="ok", workers_ready=dispatcher.pool.ready_workers)

    @app.get("/readyz", tags=["operations"])
    async def get_readiness() -> Health:
        """Answers 200 while at least one worker is warm."""
        if not dispatcher.pool.ready_workers:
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
