"""A pool on a Dask cluster. It follows workers as they come and go, and outlasts the scheduler."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import Callable
from typing import Any

from distributed import Client, Future

from service.errors import WorkerLostError
from service.workers.job import GRACE_S, Job, Reply, waited_too_long

logger = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.25
SCHEDULER_TIMEOUT_S = 3.0


def _warm_remote_worker() -> None:
    from service.workers.warm_up import warm_up  # Imported there, so the server needs no solver.

    warm_up()


def _run_remotely(job: Job) -> Reply:
    from service.workers.runner import run_job

    return run_job(job.from_age())


class DaskPool:
    def __init__(self, scheduler_address: str) -> None:
        self.ready_workers = self.restarts = self.waiting = 0
        self.is_accepting = False
        self._address = scheduler_address
        self._client: Client | None = None
        self._warm: dict[str, int] = {}  # Threads by worker address.
        self._running = 0
        self._changed = asyncio.Event()

    async def start(self) -> None:
        self._supervisor = asyncio.create_task(self._supervise())

    async def stop(self) -> None:
        self._supervisor.cancel()
        await asyncio.gather(self._supervisor, return_exceptions=True)

    async def run(self, job: Job) -> Reply:
        await self._wait_for_a_thread(job)
        self._running += 1
        future = None
        try:
            future = self._submit(_run_remotely, job.to_age(), on=list(self._warm), loosely=True)
            async with asyncio.timeout(job.remaining_s + GRACE_S):
                reply: Reply = await future
            return reply
        except (Exception, asyncio.CancelledError) as error:
            # Dask also raises CancelledError when it loses its scheduler.
            task = asyncio.current_task()
            if task and task.cancelling():
                raise
            logger.warning("job lost", extra={"fields": {"cause": type(error).__name__}})
            raise WorkerLostError("the cluster lost the job, or overran the time limit") from None
        finally:
            if future is not None:
                future.release()
            self._running -= 1
            self._changed.set()

    async def _wait_for_a_thread(self, job: Job) -> None:
        """Jobs queue here, not at the scheduler, so that their wait counts against their time."""
        self.waiting += 1
        try:
            async with asyncio.timeout(job.remaining_s):
                while self.is_accepting and self._running >= self.ready_workers:
                    self._changed.clear()
                    await self._changed.wait()
        except TimeoutError:
            pass
        finally:
            self.waiting -= 1
        if job.remaining_s <= 0 or not self.is_accepting or self._running >= self.ready_workers:
            raise waited_too_long(job, self)

    def _submit(
        self, function: Callable[..., Any], *arguments: Any, on: list[str], loosely: bool
    ) -> Any:
        assert self._client is not None
        # A key of our own spares Dask from hashing the body.
        key = f"mtwf-{uuid.uuid4().hex}"
        return self._client.submit(
            function, *arguments, key=key, workers=on, allow_other_workers=loosely
        )

    async def _supervise(self) -> None:
        while True:
            client = Client(
                self._address, asynchronous=True, set_as_default=False, timeout=SCHEDULER_TIMEOUT_S
            )
            try:
                self._client = await client
                await self._follow_workers(client)
            except Exception as error:
                logger.warning("scheduler away", extra={"fields": {"cause": repr(error)}})
            finally:
                self.is_accepting = False
                self._set_warm({})
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), SCHEDULER_TIMEOUT_S)
            await asyncio.sleep(POLL_INTERVAL_S)

    async def _follow_workers(self, client: Any) -> None:
        warming: dict[str, Future[None]] = {}
        while True:
            threads = await asyncio.wait_for(client.nthreads(), SCHEDULER_TIMEOUT_S)
            self.restarts += len(self._warm.keys() - threads.keys())
            warming = {
                address: warming.get(address)
                or self._submit(_warm_remote_worker, on=[address], loosely=False)
                for address in threads
            }
            self._set_warm({a: n for a, n in threads.items() if warming[a].status == "finished"})
            await asyncio.sleep(POLL_INTERVAL_S)

    def _set_warm(self, warm: dict[str, int]) -> None:
        self._warm, self.ready_workers = warm, sum(warm.values())
        self.is_accepting = self.is_accepting or bool(warm)
        self._changed.set()
