"""Admission, retries and batches, the same for every kind of pool."""

import asyncio
import contextlib
import dataclasses
from collections.abc import Callable, Iterator

from service.errors import MtwfError, NotReadyError, OverloadedError, WorkerLostError
from service.settings import Settings
from service.workers.job import Job, Pool, Reply

Reserve = Callable[[int], None]


class Dispatcher:
    def __init__(self, pool: Pool, settings: Settings, on_reply: Callable[[Reply], None]) -> None:
        self.pool, self._settings, self._on_reply = pool, settings, on_reply
        self.admitted = 0
        self._buffered_bytes = 0

    @contextlib.contextmanager
    def admission(self) -> Iterator[Reserve]:
        """Hold a place for one request, and yield the way to reserve memory for its body."""
        settings, reserved_bytes = self._settings, 0
        if not self.pool.is_accepting:
            raise NotReadyError("no worker is warm yet; /readyz tells when one is")
        if self.admitted >= max(self.pool.ready_workers, 1) + settings.max_queue:
            raise OverloadedError(f"the queue of {settings.max_queue} is full (MTWF_MAX_QUEUE)")

        def reserve(size_bytes: int) -> None:
            nonlocal reserved_bytes
            is_alone = self._buffered_bytes == reserved_bytes
            if self._buffered_bytes + size_bytes > settings.max_buffered_bytes and not is_alone:
                raise OverloadedError("too many bytes are waiting (MTWF_MAX_BUFFERED_BYTES)")
            reserved_bytes += size_bytes
            self._buffered_bytes += size_bytes

        self.admitted += 1
        try:
            yield reserve
        finally:
            self.admitted -= 1
            self._buffered_bytes -= reserved_bytes

    async def run(self, job: Job) -> Reply:
        """A job whose worker is lost gets one more try; a second loss may be the job's doing."""
        try:
            try:
                reply = await self.pool.run(job)
            except WorkerLostError:
                if job.remaining_s <= 0:
                    raise
                reply = await self.pool.run(job)
        except MtwfError as error:
            return Reply.refusing(error)
        if job.operation == "split_batch" and reply.status == 200:
            return await self._run_batch(job, reply.parts)
        self._on_reply(reply)
        return reply

    async def _run_batch(self, batch: Job, bodies: tuple[bytes, ...]) -> Reply:
        """Queue no more items than there are workers, so that single requests get their turn."""
        results = [b""] * len(bodies)
        unstarted = enumerate(bodies)

        async def work_through() -> None:
            for index, body in unstarted:
                reply = await self.run(dataclasses.replace(batch, operation="allocate", body=body))
                field = b"result" if reply.status == 200 else b"error"
                results[index] = b'{"%s":%s}' % (field, reply.body)

        await asyncio.gather(*(work_through() for _ in range(max(self.pool.ready_workers, 1))))
        return Reply(200, b'{"results":[%s]}' % b",".join(results))
