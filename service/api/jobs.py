"""A request to a worker and back. Plain ASGI, since FastAPI would cost as much as a small frame."""

import asyncio
import time

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from service.api.bodies import check_headers, read_body
from service.api.replies import to_response
from service.errors import MtwfError
from service.settings import Limits
from service.workers.admission import Admission, WaitingRoom
from service.workers.dispatcher import Dispatcher
from service.workers.job import Job, Operation, Reply
from service.workers.lanes import Lane, lane_of

OPERATIONS: dict[str, Operation] = {
    "/allocate": "allocate",
    "/evaluate": "evaluate",
    "/allocate/batch": "split_batch",
    "/schedule": "schedule",
    "/grants": "grants",
}
CLIENT_CLOSED_REQUEST = 499  # Seen only in logs and metrics.
UNWATCHED_S = 0.01  # Most jobs end sooner, and are spared the task that watches their client.


class Jobs:
    def __init__(
        self, dispatcher: Dispatcher, rooms: dict[Lane, WaitingRoom], limits: Limits
    ) -> None:
        self._dispatcher, self._rooms, self._limits = dispatcher, rooms, limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self.answer(OPERATIONS[scope["path"]], scope, receive)
        await response(scope, receive, send)

    async def answer(self, operation: Operation, scope: Scope, receive: Receive) -> Response:
        arrival_s, pool, limits = time.monotonic(), self._dispatcher.pool, self._limits
        try:
            is_packed = check_headers(dict(reversed(scope["headers"])), limits)
            pool.require_kernels(operation)
            with Admission(self._rooms[lane_of(pool, operation)]) as admission:
                body = await read_body(receive, is_packed, limits, admission.reserve)
                admission.take_place()
                reply = await self._run(Job(operation, body, limits, arrival_s), receive)
        except MtwfError as error:
            reply = Reply.refusing(error)
        except ClientDisconnect:
            return Response(status_code=CLIENT_CLOSED_REQUEST)
        return to_response(reply)

    async def _run(self, job: Job, receive: Receive) -> Reply:
        """With the body read, the only message still to come is that the client has gone."""
        loop, patience = asyncio.get_running_loop(), asyncio.timeout(None)
        watcher: asyncio.TimerHandle | asyncio.Task[None]

        async def end_on_departure() -> None:
            await receive()
            patience.reschedule(0)

        def watch() -> None:
            nonlocal watcher
            watcher = loop.create_task(end_on_departure())

        watcher = loop.call_later(UNWATCHED_S, watch)
        try:
            async with patience:
                return await self._dispatcher.run(job)
        except TimeoutError:
            if not patience.expired():
                raise
            raise ClientDisconnect from None
        finally:
            watcher.cancel()
