"""One job on a Dask worker, from its sending until its reply or its loss."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any, cast

from service.errors import WorkerLostError
from service.workers.dask_tasks import abandon, ping, run_beside_tasks, run_on_worker
from service.workers.dask_worker import DaskWorker, new_key
from service.workers.job import GRACE_S, Job, Reply

logger = logging.getLogger(__name__)

TELLING_TIMEOUT_S = 3.0
# A worker that holds a frame is pinged this often, and may take this long to answer.
PING_INTERVAL_S, PING_PATIENCE_S = 0.05, 0.25


class DaskJob:
    def __init__(self, worker: DaskWorker, job: Job, reply: asyncio.Future[Reply]) -> None:
        self._worker, self._job, self._reply, self._key = worker, job, reply, new_key()
        self._patience_s = job.remaining_s + GRACE_S
        self.outcome = asyncio.create_task(self._carry_out())
        worker.hold(job, self.outcome, self._patience_s)

    async def see_through(self) -> None:
        outcome, reply = self.outcome, self._reply
        endings: list[asyncio.Future[Any]] = [outcome, reply, self._worker.given_up]
        await asyncio.wait(endings, timeout=self._patience_s, return_when=asyncio.FIRST_COMPLETED)
        if outcome.done() and not outcome.cancelled() and (result := outcome.result()):
            if not reply.done():
                reply.set_result(result)
            return
        self._give_up("the cluster lost the job, or overran the time limit")
        with contextlib.suppress(Exception):  # Without the news, a search stops at its time limit.
            async with asyncio.timeout(TELLING_TIMEOUT_S):
                await self._worker.call(abandon, self._key)

    async def watch(self, has_other_worker: Callable[[], bool]) -> None:
        """Give the job up if its worker freezes. Heartbeats would take seconds to tell."""
        while not (await asyncio.wait([self._reply], timeout=PING_INTERVAL_S))[0]:
            pong = asyncio.create_task(self._ping())
            await asyncio.wait([pong], timeout=PING_PATIENCE_S)
            if not pong.done() and not self.outcome.done() and has_other_worker():
                self._worker.overdue_pings += 1
                self._give_up("the worker froze")
                await pong
                self._worker.overdue_pings -= 1
            await pong

    async def _ping(self) -> None:
        with contextlib.suppress(Exception):
            await self._worker.call(ping)

    def _give_up(self, cause: str) -> None:
        if not self._reply.done():
            self._reply.set_exception(WorkerLostError(cause))

    async def _carry_out(self) -> Reply | None:
        job, key, future = self._job.to_age(), self._key, None
        try:
            if job.is_frame:
                return cast(Reply, await self._worker.call(run_beside_tasks, job, key))
            future = self._worker.submit(run_on_worker, job, key, key=key)
            return cast(Reply, await future)
        except (Exception, asyncio.CancelledError) as error:  # The latter also if Dask reconnects.
            logger.warning("job lost", extra={"fields": {"cause": type(error).__name__}})
            return None
        finally:
            if future is not None:
                future.release()
