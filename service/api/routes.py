"""The routes. They pass bodies on unparsed, so `openapi` describes them instead of FastAPI."""

from fastapi import FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from schemas.responses import Health
from service.api.jobs import Jobs
from service.api.metrics import Metrics
from service.api.replies import NO_WARM_WORKER
from service.errors import NotReadyError
from service.workers.job import Operation
from service.workers.lanes import Pool


def add_routes(app: FastAPI, jobs: Jobs, pool: Pool, metrics: Metrics) -> None:
    async def answer(request: Request, operation: Operation) -> Response:
        """The middleware takes a shorter way to the same, unless the application is mounted."""
        return await jobs.answer(operation, request.scope, request.receive)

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
        app.add_api_route(path, endpoint, methods=["POST"], tags=[tag])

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
