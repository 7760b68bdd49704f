"""Retries and batches, the same for every kind of pool."""

import asyncio
import dataclasses
from collections.abc import Callable

from service.errors import MtwfError, WorkerLostError
from service.workers.job import Job, Reply
from service.workers.lanes import Pool, lane_of


class Dispatcher:
    def __init__(self, pool: Pool, on_reply: Callable[[Reply], None]) -> None:
        self.pool, self._on_reply = pool, on_reply

    async def run(self, job: Job) -> Reply:
        """A job whose worker is lost gets one more try; a second loss may be the job's doing."""
        lane = lane_of(self.pool, job.operation)
        try:
            try:
                reply = await lane.run(job)
            except WorkerLostError:
                if job.remaining_s <= 0:
                    raise
                reply = await lane.run(dataclasses.replace(job, is_last_try=True))
        except MtwfError as error:
            reply = Reply.refusing(error)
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

        workers = max(self.pool.planning.ready_workers, 1)
        await asyncio.gather(*(work_through() for _ in range(workers)))
        return Reply(200, b'{"results":[%s]}' % b",".join(results))
