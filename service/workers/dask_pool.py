"""A pool on a Dask cluster. It follows workers as they come and go, and outlasts the scheduler.

The pool itself picks each job's worker: Dask takes minutes to notice a frozen one, and counts a
thread as free while a released job still runs on it.
"""

import asyncio
import contextlib
import logging
import time
from typing import Any

from distributed import Client
from distributed.scheduler import heartbeat_interval

from service.errors import WorkerLostError
from service.workers.dask_tasks import abandon, run_on_worker
from service.workers.dask_worker import DaskWorker, new_key
from service.workers.job import GRACE_S, Job, Reply, waited_too_long

logger = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.25
SCHEDULER_TIMEOUT_S = 3.0
# Beyond the time between heartbeats. Parsing a large body silences a healthy worker, too.
LONGEST_SILENCE_S = 3.0


class DaskPool:
    def __init__(self, scheduler_address: str) -> None:
        self.ready_workers = self.restarts = self.waiting = 0
        self.is_accepting = False
        self._address = scheduler_address
        self._workers: dict[str, DaskWorker] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._changed = asyncio.Event()

    async def start(self) -> None:
        self._tasks.add(asyncio.create_task(self._supervise()))

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def run(self, job: Job) -> Reply:
        worker, key = await self._wait_for_a_thread(job), new_key()
        outcome = asyncio.create_task(_carry_out(worker, job, key))
        patience_s = job.remaining_s + GRACE_S
        worker.deadlines_s[outcome] = time.monotonic() + patience_s
        outcome.add_done_callback(worker.deadlines_s.pop)
        outcome.add_done_callback(lambda _: self._changed.set())
        reply = None
        try:
            endings: list[asyncio.Future[Any]] = [outcome, worker.given_up]
            await asyncio.wait(endings, timeout=patience_s, return_when=asyncio.FIRST_COMPLETED)
            if outcome.done() and not outcome.cancelled():
                reply = outcome.result()
        finally:
            if reply is None:
                telling = asyncio.create_task(_tell_to_stop(worker, key))
                self._tasks.add(telling)
                telling.add_done_callback(self._tasks.discard)
        if reply is None:
            raise WorkerLostError("the cluster lost the job, or overran the time limit")
        return reply

    async def _wait_for_a_thread(self, job: Job) -> DaskWorker:
        """Jobs queue here, not at the scheduler, so that their wait counts against their time."""
        self.waiting += 1
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(job.remaining_s):
                    while self.is_accepting and job.remaining_s > 0:
                        freest = max(self._workers.values(), key=_free_threads, default=None)
                        if freest and freest.free_threads > 0:
                            return freest
                        self._changed.clear()
                        await self._changed.wait()
        finally:
            self.waiting -= 1
        raise waited_too_long(job, self)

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
                self._workers, self.ready_workers, self.is_accepting = {}, 0, False
                self._changed.set()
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
        self.ready_workers = sum(worker.ready_threads for worker in self._workers.values())
        if self.ready_workers:  # With nowhere else to go, a job does better to stay.
            self.is_accepting = True
            for worker in silent:
                worker.give_up_jobs()
        self._changed.set()

    def _count_loss(self, worker: DaskWorker, cause: str) -> None:
        self.restarts += 1
        logger.warning("worker lost", extra={"fields": {"worker": worker.address, "cause": cause}})


def _free_threads(worker: DaskWorker) -> int:
    return worker.free_threads


async def _carry_out(worker: DaskWorker, job: Job, key: str) -> Reply | None:
    future = None
    try:
        future = worker.submit(run_on_worker, job.to_age(), key, key=key)
        reply: Reply = await future
        return reply
    except (Exception, asyncio.CancelledError) as error:  # The latter also if Dask reconnects.
        logger.warning("job lost", extra={"fields": {"cause": type(error).__name__}})
        return None
    finally:
        if future is not None:
            future.release()


async def _tell_to_stop(worker: DaskWorker, key: str) -> None:
    """If the news does not get through, the search stops at its time limit."""
    with contextlib.suppress(Exception):
        async with asyncio.timeout(SCHEDULER_TIMEOUT_S):
            await worker.client.run(abandon, key, workers=[worker.address])
