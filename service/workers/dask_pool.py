"""A pool on a Dask cluster. It follows workers as they come and go, and outlasts the scheduler.

The pool itself picks each job's worker: Dask takes minutes to notice a frozen one, and counts a
thread as free while a released job still runs on it.
"""

import asyncio
import contextlib
import logging
from collections.abc import Coroutine
from typing import Any

from distributed import Client
from distributed.scheduler import heartbeat_interval

from service.workers.dask_job import DaskJob
from service.workers.dask_worker import DaskWorker
from service.workers.job import Job, Operation, Reply
from service.workers.lanes import Lane

logger = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.25
SCHEDULER_TIMEOUT_S = 3.0
# Beyond the time between heartbeats. Parsing a large body silences a healthy worker, too.
LONGEST_SILENCE_S = 3.0


class DaskPool:
    def __init__(self, scheduler_address: str) -> None:
        self.restarts = 0
        self.frames = Lane("frames", self._try_start)
        self.planning = Lane("planning", self._try_start)
        self._address = scheduler_address
        self._workers: dict[str, DaskWorker] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        self._in_background(self._supervise())

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def require_kernels(self, operation: Operation) -> None:
        """A worker of the cluster is used only once it has those of all routes."""

    def _in_background(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _advance(self, _: object = None) -> None:
        self.frames.advance()
        self.planning.advance()

    def _try_start(self, job: Job, reply: asyncio.Future[Reply]) -> bool:
        """Jobs queue here, not at the scheduler, so that their wait counts against their time."""
        with_room = [worker for worker in self._workers.values() if worker.has_room_for(job)]
        if not with_room:
            return False
        worker = max(with_room, key=lambda each: each.threads - len(each.deadlines_s))
        running = DaskJob(worker, job, reply)
        running.outcome.add_done_callback(self._advance)
        self._in_background(running.see_through())
        # A frame that takes long to parse silences each worker in turn, so it is moved only once.
        if job.is_frame and not job.is_last_try:
            self._in_background(running.watch(lambda: self._has_other_than(worker)))
        return True

    def _has_other_than(self, worker: DaskWorker) -> bool:
        others = (other for other in self._workers.values() if other is not worker)
        return any(other.is_usable and not other.overdue_pings for other in others)

    def _set_ready(self, threads: int, is_accepting: bool) -> None:
        for lane in (self.frames, self.planning):
            lane.ready_workers, lane.is_accepting = threads, is_accepting
        self._advance()

    async def _supervise(self) -> None:
        while True:
            client = Client(
                self._address, asynchronous=True, set_as_default=False, timeout=SCHEDULER_TIMEOUT_S
            )
            try:
                await self._follow_workers(await client)
            except Exception as error:
                logger.warning("scheduler away", extra={"fields": {"cause": repr(error)}})
            finally:
                for worker in self._workers.values():
                    worker.forget()
                self._workers = {}
                self._set_ready(0, is_accepting=False)
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), SCHEDULER_TIMEOUT_S)
            await asyncio.sleep(POLL_INTERVAL_S)

    async def _follow_workers(self, client: Any) -> None:
        while True:
            async with asyncio.timeout(SCHEDULER_TIMEOUT_S):
                reports = (await client.scheduler.identity(n_workers=-1))["workers"]
            if client.status == "running":
                self._take_in(client, reports)
            elif client.status != "connecting":
                raise ConnectionError("Dask gave up reconnecting")
            await asyncio.sleep(POLL_INTERVAL_S)

    def _take_in(self, client: Any, reports: dict[str, dict[str, Any]]) -> None:
        for address in self._workers.keys() - reports.keys():
            gone = self._workers.pop(address)
            gone.forget()
            if gone.is_usable:
                self._count_loss(gone, "it left the cluster")
        silent = []
        for address, report in reports.items():
            if address not in self._workers:
                self._workers[address] = DaskWorker(client, address)
            worker = self._workers[address]
            was_usable = worker.is_usable
            if worker.update(report, LONGEST_SILENCE_S + heartbeat_interval(len(reports))):
                silent.append(worker)
                if was_usable:
                    self._count_loss(worker, "it sends no heartbeat")
        threads = sum(worker.ready_threads for worker in self._workers.values())
        if threads:  # With nowhere else to go, a job does better to stay.
            for worker in silent:
                worker.give_up_jobs()
        self._set_ready(threads, is_accepting=self.planning.is_accepting or threads > 0)

    def _count_loss(self, worker: DaskWorker, cause: str) -> None:
        self.restarts += 1
        logger.warning("worker lost", extra={"fields": {"worker": worker.address, "cause": cause}})
