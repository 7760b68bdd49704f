"""A pool of local worker processes, each replaced when it dies.

`concurrent.futures` will not do: one dead worker breaks its pool for good, and a job that has
begun can be neither abandoned nor killed.
"""

import asyncio
import contextlib
import logging
import os
import socket
import subprocess
import sys

from service.errors import WorkerLostError
from service.workers.frames import HEADER, JOB_NUMBER, job_frame, to_reply
from service.workers.job import GRACE_S, Job, Reply, waited_too_long

logger = logging.getLogger(__name__)

LONGEST_RESTART_PAUSE_S = 10.0
SOCKET_BUFFER_BYTES = 2**21  # A large cell in one write, as far as the system allows.
# One worker is one core's work, and idle threads of a linear algebra library would only spin.
SINGLE_THREADED = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class _Worker:
    def __init__(
        self,
        process: asyncio.subprocess.Process,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self.process, self._reader, self._writer = process, reader, writer
        self.is_alive = True
        self._job_number = 0
        self._reply: asyncio.Future[Reply] | None = None
        self._overdue: asyncio.TimerHandle | None = None

    @classmethod
    async def spawn(cls) -> "_Worker":
        ours, theirs = socket.socketpair()
        for end in (ours, theirs):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER_BYTES)
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "mtwf._launch", "service.workers.child"),
                str(theirs.fileno()),
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | SINGLE_THREADED,
            )
        return cls(process, *await asyncio.open_unix_connection(sock=ours, limit=2**24))

    async def run(self, job: Job) -> Reply:
        loop = asyncio.get_running_loop()
        self._job_number += 1
        number = self._job_number
        if not self._writer.is_closing():
            self._writer.writelines(job_frame(number, job))
        self._reply = loop.create_future()
        self._overdue = loop.call_later(max(job.remaining_s, 0) + GRACE_S, self._kill)
        try:
            return await self._reply
        except asyncio.CancelledError:
            if self.process.stdin and not self.process.stdin.is_closing():
                self.process.stdin.write(JOB_NUMBER.pack(number))
            raise

    async def receive(self) -> Reply:
        pickle_bytes, body_bytes = HEADER.unpack(await self._reader.readexactly(HEADER.size))
        pickled = await self._reader.readexactly(pickle_bytes)
        return to_reply(pickled, await self._reader.readexactly(body_bytes))

    def settle(self, outcome: Reply | Exception) -> None:
        if self._overdue:
            self._overdue.cancel()
        reply, self._reply = self._reply, None
        if reply and not reply.done():
            if isinstance(outcome, Reply):
                reply.set_result(outcome)
            else:
                reply.set_exception(outcome)

    async def close(self) -> None:
        self.is_alive = False
        self.settle(WorkerLostError("the worker died, or overran the time limit and was stopped"))
        self._writer.close()
        self._kill()
        await self.process.wait()

    def _kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()


class ProcessPool:
    def __init__(self, size: int) -> None:
        self.ready_workers = self.restarts = self.waiting = 0
        self.is_accepting = False
        self._size = size
        self._idle: asyncio.LifoQueue[_Worker] = asyncio.LifoQueue()  # The warmest caches first.
        self._supervisors: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        self._supervisors = [asyncio.create_task(self._supervise()) for _ in range(self._size)]

    async def stop(self) -> None:
        for supervisor in self._supervisors:
            supervisor.cancel()
        await asyncio.gather(*self._supervisors, return_exceptions=True)

    async def run(self, job: Job) -> Reply:
        if job.remaining_s > 0 and not self.waiting and not self._idle.empty():  # Spares a timer.
            worker = self._idle.get_nowait()
            if worker.is_alive:
                return await worker.run(job)
        self.waiting += 1
        try:
            if job.remaining_s <= 0:
                raise TimeoutError
            async with asyncio.timeout(job.remaining_s):
                while not (worker := await self._idle.get()).is_alive:
                    pass
        except TimeoutError:
            raise waited_too_long(job, self) from None
        finally:
            self.waiting -= 1
        return await worker.run(job)

    async def _supervise(self) -> None:
        pause_s = 0.0
        while True:
            try:
                became_ready = await self._employ(await _Worker.spawn())
            except OSError:
                logger.exception("a worker could not be started")
                became_ready = False
            self.restarts += 1
            # One that dies while warming up may do so every time, so back off, and say so.
            pause_s = 0.0 if became_ready else min(2 * pause_s + 0.1, LONGEST_RESTART_PAUSE_S)
            if pause_s > 1 and not self.ready_workers:
                self.is_accepting = False
            await asyncio.sleep(pause_s)

    async def _employ(self, worker: _Worker) -> bool:
        """Pass on the worker's replies until it dies. Returns whether it ever became ready."""
        became_ready = False
        try:
            await worker.receive()
            became_ready = self.is_accepting = True
            self.ready_workers += 1
            logger.info("worker ready", extra={"fields": {"pid": worker.process.pid}})
            while True:
                self._idle.put_nowait(worker)
                worker.settle(await worker.receive())
        except (asyncio.IncompleteReadError, ConnectionError):
            logger.warning("worker lost", extra={"fields": {"pid": worker.process.pid}})
            return became_ready
        finally:
            self.ready_workers -= became_ready
            await worker.close()
