"""Put the application together."""

import contextlib
import importlib.metadata
from collections.abc import AsyncIterator

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from service.api.docs_page import ASSETS, add_docs_page
from service.api.jobs import Jobs
from service.api.metrics import Metrics
from service.api.middleware import Gatekeeper
from service.api.openapi import DESCRIPTION, complete_document
from service.api.replies import OUR_FAULT, to_response
from service.api.routes import add_routes
from service.errors import MethodNotAllowedError, MtwfError, NotFoundError
from service.settings import Settings
from service.workers.admission import WaitingRoom
from service.workers.cores import usable_cores
from service.workers.dispatcher import Dispatcher
from service.workers.job import Reply
from service.workers.lanes import Pool
from service.workers.process_pool import ProcessPool


def create_app(settings: Settings) -> FastAPI:
    pool = _make_pool(settings)
    rooms = {lane: WaitingRoom(lane, settings) for lane in (pool.frames, pool.planning)}
    metrics = Metrics(pool, rooms.values())
    jobs = Jobs(Dispatcher(pool, metrics.record_reply), rooms, settings.limits)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await pool.start()
        try:
            yield
        finally:
            await pool.stop()

    app: FastAPI = FastAPIOffline(
        title="mtwf",
        version=importlib.metadata.version("mtwf"),
        description=DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        static_url=f"/{ASSETS}",
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={
            MtwfError: _refuse,
            HTTPException: _refuse_route,
            Exception: _apologise,
        },
    )
    add_routes(app, jobs, pool, metrics)
    add_docs_page(app)
    app.add_middleware(Gatekeeper, jobs=jobs, settings=settings, metrics=metrics)
    complete_document(app.openapi())
    return app


def _make_pool(settings: Settings) -> Pool:
    if settings.dask_scheduler is None:
        workers, for_frames = settings.workers or usable_cores(), settings.frame_workers
        for_frames = workers if for_frames is None else for_frames
        return ProcessPool(workers, for_frames, settings.warm_routes)
    from service.workers.dask_pool import DaskPool  # Needs the extra `cluster`.

    return DaskPool(settings.dask_scheduler)


async def _refuse(_: Request, error: MtwfError) -> Response:
    return to_response(Reply.refusing(error))


async def _apologise(request: Request, _: Exception) -> Response:
    """Starlette raises the error again afterwards, and so it reaches the log."""
    return await _refuse(request, OUR_FAULT)


async def _refuse_route(_: Request, error: HTTPException) -> Response:
    kind = MethodNotAllowedError if error.status_code == 405 else NotFoundError
    response = to_response(Reply.refusing(kind("/docs lists the routes and their methods")))
    response.headers.update(error.headers or {})
    return response
