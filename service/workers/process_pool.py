"""A pool of local worker processes, each replaced when it dies.

`concurrent.futures` will not do: one dead worker breaks its pool for good, and a job that has
begun can be neither abandoned nor killed.
"""

import asyncio
import logging
from collections.abc import Sequence

from service.errors import NotReadyError
from service.workers.compile_queue import CompileQueue
from service.workers.job import KERNELS_OF, Job, Operation, Reply
from service.workers.lanes import Lane, lane_of
from service.workers.process_worker import ProcessWorker

logger = logging.getLogger(__name__)

LONGEST_RESTART_PAUSE_S = 10.0
# On a core that both want, Linux then gives a frame five parts of the time and planning one.
PLANNING_NICENESS = 7


class ProcessPool:
    def __init__(
        self, planning_workers: int, frame_workers: int, warm_routes: Sequence[str]
    ) -> None:
        self.restarts = 0
        self._warm_routes, self._served_routes = set(warm_routes), set[str]()
        self._compiling = CompileQueue(warm_routes, self._offer_anew)
        self.planning = Lane("planning", self._try_start)
        self.frames = Lane("frames", self._try_start) if frame_workers else self.planning
        self._places = [self.planning] * planning_workers + [self.frames] * frame_workers
        self._ready: dict[ProcessWorker, Lane] = {}
        self._idle: dict[Lane, list[ProcessWorker]] = {lane: [] for lane in self._places}
        self._supervisors: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        self._supervisors = [asyncio.create_task(self._supervise(lane)) for lane in self._places]

    async def stop(self) -> None:
        for supervisor in self._supervisors:
            supervisor.cancel()
        await asyncio.gather(*self._supervisors, return_exceptions=True)
        await self._compiling.stop()

    def require_kernels(self, operation: Operation) -> None:
        if (route := KERNELS_OF[operation]) not in self._served_routes:
            self._compiling.ask_for(route)
            if lane_of(self, operation).is_accepting:  # Else the waiting room refuses.
                raise NotReadyError(f"/{route} is being compiled, once; that takes about a minute")

    def _try_start(self, job: Job, reply: asyncio.Future[Reply]) -> bool:
        """While frames have no worker of their own, they may take one from planning."""
        lane = self.frames if job.is_frame and self.frames.ready_workers else self.planning
        if not self._idle[lane]:
            return False
        worker = self._idle[lane].pop()  # The last to finish has the warmest caches.
        worker.begin(job, reply, on_frozen=lambda: self._withdraw(worker))
        return True

    def _offer(self, worker: ProcessWorker, lane: Lane) -> bool:
        """A worker that lacks a compiled route loads it first. Returns whether it takes jobs."""
        if missing := self._compiling.compiled - worker.routes:
            worker.load(missing)
            return False
        if worker not in self._ready and worker.routes >= self._warm_routes:
            self._ready[worker] = lane
            lane.ready_workers += 1
        self._served_routes |= worker.routes
        lane.is_accepting = True
        self._idle[lane].append(worker)
        self.frames.advance()
        self.planning.advance()
        return True

    def _offer_anew(self) -> None:
        idle = [(worker, lane) for lane, workers in self._idle.items() for worker in workers]
        for workers in self._idle.values():
            workers.clear()
        for worker, lane in idle:
            self._offer(worker, lane)

    def _withdraw(self, worker: ProcessWorker) -> None:
        for workers in self._idle.values():
            if worker in workers:
                workers.remove(worker)
        if lane := self._ready.pop(worker, None):
            lane.ready_workers -= 1
            self.frames.advance()

    async def _supervise(self, lane: Lane) -> None:
        pause_s = 0.0
        while True:
            try:
                became_ready = await self._employ(await ProcessWorker.spawn(lane.name), lane)
            except OSError:
                logger.exception("a worker could not be started")
                became_ready = False
            self.restarts += 1
            # One that dies while warming up may do so every time, so back off, and say so.
            pause_s = 0.0 if became_ready else min(2 * pause_s + 0.1, LONGEST_RESTART_PAUSE_S)
            if pause_s > 1 and not lane.ready_workers:
                lane.is_accepting = False
            await asyncio.sleep(pause_s)

    async def _employ(self, worker: ProcessWorker, lane: Lane) -> bool:
        """Pass on the worker's replies until it dies. Returns whether it ever became ready."""
        became_ready, fields = False, {"pid": worker.process.pid, "lane": lane.name}
        try:
            worker.routes = set(map(bytes.decode, (await worker.receive()).parts))
            self._compiling.note_cached(worker.routes)
            if lane is not self.frames:
                worker.lower_priority(PLANNING_NICENESS)
            while True:
                if self._offer(worker, lane) and not became_ready:
                    became_ready = True
                    logger.info("worker ready", extra={"fields": fields})
                worker.settle(await worker.receive())
        except (asyncio.IncompleteReadError, ConnectionError):
            logger.warning("worker lost", extra={"fields": fields})
            return became_ready
        finally:
            self._withdraw(worker)
            await worker.close()
