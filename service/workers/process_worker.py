"""The server's end of one worker process."""

import asyncio
import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from service.errors import WorkerLostError
from service.workers.job import GRACE_S, Job, Reply
from service.workers.messages import HEADER, JOB_NUMBER, job_message, load_message, to_reply

SOCKET_BUFFER_BYTES = 2**21  # A large cell in one write, as far as the system allows.
# One worker is one core's work, and idle threads of a linear algebra library would only spin.
SINGLE_THREADED = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# A worker that holds a frame is frozen once it has stood still from one check to the next, twice.
CHECK_INTERVAL_S, STILL_CHECKS = 0.015, 2
THAW_S = 1.0  # Then it has this long to answer after all, before it is killed.


class ProcessWorker:
    def __init__(
        self,
        process: asyncio.subprocess.Process,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self.process, self._reader, self._writer = process, reader, writer
        self.routes: set[str] = set()  # Those whose kernels it has, or is loading.
        self._job_number = 0
        self._reply: asyncio.Future[Reply] | None = None
        self._overdue: asyncio.TimerHandle | None = None
        self._next_check: asyncio.TimerHandle | None = None

    @classmethod
    async def spawn(cls, lane_name: str) -> "ProcessWorker":
        """The lane's name ends the command line, for those who read a list of processes."""
        ours, theirs = socket.socketpair()
        for end in (ours, theirs):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER_BYTES)
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "mtwf._launch", "service.workers.child"),
                *(str(theirs.fileno()), lane_name),
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | SINGLE_THREADED,
            )
        return cls(process, *await asyncio.open_unix_connection(sock=ours, limit=2**24))

    def lower_priority(self, niceness: int) -> None:
        with contextlib.suppress(OSError):
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, self.process.pid, own + niceness)

    def load(self, routes: set[str]) -> None:
        """It replies when it is done, however long that takes."""
        self.routes |= routes
        if not self._writer.is_closing():
            self._writer.write(load_message(routes))

    def begin(self, job: Job, reply: asyncio.Future[Reply], on_frozen: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self._job_number += 1
        number = self._job_number
        if not self._writer.is_closing():
            self._writer.writelines(job_message(number, job))
        self._reply = reply
        reply.add_done_callback(lambda _: self._abandon(number) if reply.cancelled() else None)
        self._overdue = loop.call_later(max(job.remaining_s, 0) + GRACE_S, self._kill)
        if job.is_frame:
            self._next_check = loop.call_later(CHECK_INTERVAL_S, self._check, on_frozen, None, 0)

    async def receive(self) -> Reply:
        pickle_bytes, body_bytes = HEADER.unpack(await self._reader.readexactly(HEADER.size))
        pickled = await self._reader.readexactly(pickle_bytes)
        return to_reply(pickled, await self._reader.readexactly(body_bytes))

    def settle(self, outcome: Reply | Exception) -> None:
        for timer in filter(None, (self._overdue, self._next_check)):
            timer.cancel()
        reply, self._reply = self._reply, None
        if reply and not reply.done():
            if isinstance(outcome, Reply):
                reply.set_result(outcome)
            else:
                reply.set_exception(outcome)

    async def close(self) -> None:
        self.settle(WorkerLostError("the worker died, or overran the time limit and was stopped"))
        self._writer.close()
        self._kill()
        await self.process.wait()

    def _check(self, on_frozen: Callable[[], None], before: object, still_checks: int) -> None:
        loop, now = asyncio.get_running_loop(), _standstill(self.process.pid)
        still_checks = still_checks + 1 if now is not None and now == before else 0
        if still_checks < STILL_CHECKS:
            self._next_check = loop.call_later(
                CHECK_INTERVAL_S, self._check, on_frozen, now, still_checks
            )
            return
        self._abandon(self._job_number)
        self.settle(WorkerLostError("the worker froze"))
        self._overdue = loop.call_later(THAW_S, self._kill)
        on_frozen()

    def _abandon(self, job_number: int) -> None:
        if self.process.stdin and not self.process.stdin.is_closing():
            self.process.stdin.write(JOB_NUMBER.pack(job_number))

    def _kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()


def _standstill(pid: int) -> list[str] | None:
    """A mark that changes whenever the process has run. None if it runs, or waits only for a core.

    So a long frame or a busy host is not taken for a freeze. None also where Linux does not tell.
    """
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return None
    is_runnable = any(line.startswith("State:\tR") for line in lines)
    return None if is_runnable else [line for line in lines if "ctxt_switches" in line] or None
