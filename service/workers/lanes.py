"""Where jobs wait for a worker. Frames and planning have a lane each, in every kind of pool."""

import asyncio
import collections
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from service.errors import MtwfError, NotReadyError, OverloadedError
from service.workers.job import FRAME_OPERATIONS, Job, Operation, Reply
from service.workers.lateness import peek_drop_limit_s, too_late

RECENT_FRAMES = 32
# However slow other cells' frames are, one that may be dropped waits for this share of its limit.
LEAST_WAIT_SHARE = 0.1

# Gives the job to a free worker, if there is one, which settles the future or heeds its cancelling.
TryStart = Callable[[Job, asyncio.Future[Reply]], bool]


@dataclass
class _Waiting:
    job: Job
    last_start_s: float  # On the monotonic clock.
    drop_limit_s: float | None = None


class Lane:
    """Jobs in order of arrival. The pool keeps `ready_workers` and `is_accepting` up to date."""

    def __init__(self, name: str, try_start: TryStart) -> None:
        self.name, self._try_start = name, try_start
        self.ready_workers = 0
        self.is_accepting = False  # False when no worker is warm or on its way back.
        self._queue: dict[asyncio.Future[Reply], _Waiting] = {}
        self._frame_times_s = collections.deque([0.0, 0.0], RECENT_FRAMES)
        self._overloaded_until_s = 0.0

    @property
    def waiting(self) -> int:
        return len(self._queue)

    async def run(self, job: Job) -> Reply:
        """Wait for a free worker and its reply. Cancelling this call drops the job."""
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[Reply] = loop.create_future()
        if job.remaining_s > 0 and not self._queue and self._start(job, reply):
            return await reply
        waiting = self._queue[reply] = self._to_waiting(job)
        expiry = loop.call_later(waiting.last_start_s - time.monotonic(), self._refuse, reply)
        try:
            self.advance()
            return await reply
        finally:
            expiry.cancel()
            self._queue.pop(reply, None)

    def advance(self) -> None:
        """For the pool to call whenever a worker may have come free."""
        while self._queue:
            reply, waiting = self._next()
            if reply.done() or not self.is_accepting or time.monotonic() > waiting.last_start_s:
                self._refuse(reply)
            elif self._start(waiting.job, reply):
                del self._queue[reply]
            else:
                return

    def _next(self) -> tuple[asyncio.Future[Reply], _Waiting]:
        """While frames are being dropped, the newest goes first, as the oldest would barely be in
        time. It overtakes only frames that may be dropped at the same limit."""
        first = next(iter(self._queue.items()))
        limit_s = first[1].drop_limit_s
        if limit_s is None or time.monotonic() > self._overloaded_until_s:
            return first
        *_, newest = itertools.takewhile(
            lambda entry: entry[1].drop_limit_s == limit_s, self._queue.items()
        )
        return newest

    def _start(self, job: Job, reply: asyncio.Future[Reply]) -> bool:
        started_s = time.monotonic()

        def note_time(_: object) -> None:
            if not reply.cancelled() and not reply.exception() and reply.result().status == 200:
                self._frame_times_s.append(time.monotonic() - started_s)

        is_started = self._try_start(job, reply)
        if is_started and job.is_frame:
            reply.add_done_callback(note_time)
        return is_started

    def _to_waiting(self, job: Job) -> _Waiting:
        limit_s = peek_drop_limit_s(job.body) if job.is_frame else None
        if limit_s is None or limit_s > job.limits.time_limit_s:
            return _Waiting(job, job.arrival_s + job.limits.time_limit_s)
        # A frame that starts at its last moment must still have the time to be solved.
        needed_s = sorted(self._frame_times_s)[-2]  # The longest may be a mishap.
        wait_s = max(limit_s - needed_s, LEAST_WAIT_SHARE * limit_s)
        return _Waiting(job, job.arrival_s + wait_s, limit_s)

    def _refuse(self, reply: asyncio.Future[Reply]) -> None:
        waiting = self._queue.pop(reply, None)
        if waiting and not reply.done():
            reply.set_exception(self._refusal(waiting))
            if waiting.drop_limit_s is not None:
                self._overloaded_until_s = time.monotonic() + waiting.drop_limit_s

    def _refusal(self, waiting: _Waiting) -> MtwfError:
        if waiting.drop_limit_s is not None:
            return too_late(waiting.job, waiting.drop_limit_s)
        kind = OverloadedError if self.ready_workers else NotReadyError
        limit_s = waiting.job.limits.time_limit_s
        return kind(f"no worker came free within {limit_s:g} s (MTWF_TIME_LIMIT_S)")


class Pool(Protocol):
    frames: Lane
    planning: Lane  # The same lane as `frames`, in a pool that has no workers for those alone.
    restarts: int

    async def start(self) -> None:
        """Begin to warm up, and return at once."""

    async def stop(self) -> None: ...

    def require_kernels(self, operation: Operation) -> None:
        """Refuse an operation that workers will take only once its kernels are compiled."""


def lane_of(pool: Pool, operation: Operation) -> Lane:
    return pool.frames if operation in FRAME_OPERATIONS else pool.planning
