"""Frames on two stand-ins for Dask workers, which are slow to answer anything."""

import asyncio
import time
from types import SimpleNamespace

from service.settings import Limits
from service.workers import dask_job
from service.workers.dask_pool import DaskPool
from service.workers.dask_tasks import run_beside_tasks
from service.workers.dispatcher import Dispatcher
from service.workers.job import Job, Reply


class SlowCluster:
    def __init__(self):
        self.given_the_frame = []

    def submit(self, *_, **__):
        return SimpleNamespace(status="finished")

    async def run(self, function, *_, workers):
        if function is run_beside_tasks:
            self.given_the_frame += workers
        await asyncio.sleep(0.5 if function is run_beside_tasks else 0.03)
        return dict.fromkeys(workers, Reply(200))


def test_a_frame_that_silences_each_worker_is_moved_once_and_answered(monkeypatch):
    monkeypatch.setattr(dask_job, "PING_PATIENCE_S", 0.001)
    cluster, report = SlowCluster(), {"last_seen": 0, "nthreads": 1, "status": "running"}

    async def scene():
        pool = DaskPool("unused")
        pool._take_in(cluster, {"first": report, "second": report})
        frame = Job("schedule", b"", Limits(), time.monotonic())
        return await Dispatcher(pool, lambda _: None).run(frame)

    assert asyncio.run(scene()).status == 200
    assert cluster.given_the_frame == ["first", "second"]
