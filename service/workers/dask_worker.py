"""What the server knows of one Dask worker: whether it is warm, alive and free."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from typing import Any

from service.workers.dask_tasks import warm_worker
from service.workers.job import Job, Reply

logger = logging.getLogger(__name__)

LONGEST_WARM_UP_PAUSE_S = 10.0


def new_key() -> str:
    """A key of our own spares Dask from hashing the body."""
    return f"mtwf-{uuid.uuid4().hex}"


class DaskWorker:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.threads = 0
        self.is_usable = False
        # Each job holds a thread until it really ends, even if nobody waits for it any more.
        self.deadlines_s: dict[asyncio.Task[Reply | None], float] = {}
        self.frames: set[asyncio.Task[Reply | None]] = set()  # Those of the jobs that are frames.
        self.overdue_pings = 0
        self.given_up: asyncio.Future[None] = asyncio.Future()
        self._heartbeat: float | None = None
        self._heard_s = self._next_warm_up_s = self._pause_s = 0.0
        self._warm_up: Any = None

    @property
    def ready_threads(self) -> int:
        now_s = time.monotonic()
        stuck = sum(deadline_s < now_s for deadline_s in self.deadlines_s.values())
        return self.threads - stuck if self.is_usable else 0

    def has_room_for(self, job: Job) -> bool:
        """A worker takes as many frames as it has threads, and as much planning beside them."""
        alike = len(self.frames) if job.is_frame else len(self.deadlines_s) - len(self.frames)
        return self.is_usable and not self.overdue_pings and alike < self.threads

    def hold(self, job: Job, outcome: asyncio.Task[Reply | None], patience_s: float) -> None:
        self.deadlines_s[outcome] = time.monotonic() + patience_s
        outcome.add_done_callback(self.deadlines_s.pop)
        if job.is_frame:
            self.frames.add(outcome)
            outcome.add_done_callback(self.frames.discard)

    async def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return (await self.client.run(function, *arguments, workers=[self.address]))[self.address]

    def submit(self, function: Callable[..., Any], *arguments: Any, key: str) -> Any:
        return self.client.submit(function, *arguments, key=key, workers=[self.address])

    def update(self, report: dict[str, Any], longest_silence_s: float) -> bool:
        """Take in the scheduler's report. Returns whether the worker has fallen silent."""
        now_s = time.monotonic()
        if report["last_seen"] != self._heartbeat:  # On the scheduler's clock, so only compared.
            self._heartbeat, self._heard_s = report["last_seen"], now_s
        is_silent = now_s - self._heard_s > longest_silence_s
        self.threads = report["nthreads"]
        self.is_usable = self._keep_warm(now_s) and not is_silent and report["status"] == "running"
        return is_silent

    def give_up_jobs(self) -> None:
        """Send those who wait for this worker elsewhere."""
        self.given_up.set_result(None)
        self.given_up = asyncio.Future()

    def forget(self) -> None:
        for outcome in self.deadlines_s:
            outcome.cancel()
        if self._warm_up is not None:
            self._warm_up.release()

    def _keep_warm(self, now_s: float) -> bool:
        """Send the warm-up until it succeeds. Dask cancels it whenever it reconnects."""
        if self._warm_up is not None and self._warm_up.status in ("error", "cancelled"):
            fields = {"worker": self.address, "status": self._warm_up.status}
            logger.warning("warming up again", extra={"fields": fields})
            self._warm_up.release()
            self._warm_up, self._next_warm_up_s = None, now_s + self._pause_s
            self._pause_s = min(2 * self._pause_s + 0.5, LONGEST_WARM_UP_PAUSE_S)
        if self._warm_up is None and now_s >= self._next_warm_up_s:
            self._warm_up = self.submit(warm_worker, key=new_key())
        is_warm = self._warm_up is not None and self._warm_up.status == "finished"
        if is_warm:
            self._pause_s = 0.0
        return is_warm
