"""A lane in front of one worker that answers when the test says so."""

import asyncio
import json
import time

import pytest

from service.errors import TooLateError
from service.settings import Limits
from service.workers.job import FRAME_OPERATIONS, Job, Reply
from service.workers.lanes import Lane
from service.workers.lateness import peek_drop_limit_s


class OneWorker:
    def __init__(self):
        self.lane, self.reply = Lane("frames", self.try_start), None
        self.lane.ready_workers, self.lane.is_accepting = 1, True

    def try_start(self, job, reply):
        self.reply = self.reply or reply
        return self.reply is reply

    async def send(self, operation="schedule", age_s=0.0, **options):
        body = json.dumps({"options": options}).encode()
        job = Job(operation, body, Limits(time_limit_s=600), time.monotonic() - age_s)
        task = asyncio.create_task(self.lane.run(job))
        await asyncio.sleep(0)
        return task

    async def finish(self):
        reply, self.reply = self.reply, None
        reply.set_result(Reply(200))
        self.lane.advance()
        await asyncio.sleep(0)


@pytest.mark.parametrize("operation", sorted(FRAME_OPERATIONS))
def test_only_a_frame_that_asks_is_dropped_and_without_waiting_for_a_worker(operation):
    async def scene():
        worker = OneWorker()
        await worker.send(operation)
        patient = await worker.send(operation, time_limit_s=0.001)
        gone = await worker.send(operation)
        hurried = await worker.send(operation, time_limit_s=0.001, drop_if_late=True)
        gone.cancel()

        with pytest.raises(TooLateError):
            await asyncio.wait_for(hurried, 20)
        assert worker.lane.waiting == 1
        await worker.finish()
        await worker.finish()
        assert (await patient).status == 200

    asyncio.run(scene())


def test_a_waiting_frame_is_dropped_once_less_time_is_left_than_frames_take():
    async def scene():
        worker = OneWorker()
        for _ in range(2):
            await worker.send()
            await asyncio.sleep(0.1)
            await worker.finish()
        await worker.send()
        doomed = await worker.send(age_s=59.91, time_limit_s=60, drop_if_late=True)
        timely = await worker.send(age_s=30, time_limit_s=60, drop_if_late=True)
        await worker.finish()
        await worker.finish()

        assert isinstance(doomed.exception(), TooLateError)
        assert (await timely).status == 200

    asyncio.run(scene())


@pytest.mark.parametrize(("has_dropped", "first"), [(False, 0), (True, 1)])
def test_under_overload_the_newest_frame_goes_first_but_passes_no_patient_one(has_dropped, first):
    async def scene():
        worker, hurried = OneWorker(), {"time_limit_s": 60, "drop_if_late": True}
        await worker.send()
        if has_dropped:
            with pytest.raises(TooLateError):
                await (await worker.send(age_s=61, **hurried))
        waiting = [await worker.send(**options) for options in (hurried, hurried, {}, hurried)]
        await worker.finish()
        await worker.finish()
        return [task.done() for task in waiting]

    assert asyncio.run(scene()) == [index == first for index in range(4)]


@pytest.mark.parametrize(
    ("options", "limit_s"),
    [
        ({"drop_if_late": True, "time_limit_s": 0.01}, 0.01),
        ({"time_limit_s": 1.5e-7, "drop_if_late": True}, 1.5e-7),
        ({"time_limit_s": 2, "drop_if_late": False}, None),
        ({"time_limit_s": None, "drop_if_late": True}, None),
        ({"time_limit_s": 0, "drop_if_late": True}, None),
        ({"time_limit_s": -1, "drop_if_late": True}, None),
        ({"time_limit_s": 2, "state": '"drop_if_late": true'}, None),
        ({"state": '"time_limit_s": 1', "time_limit_s": 2, "drop_if_late": True}, 2),
    ],
)
def test_the_server_reads_a_frames_limit_as_a_parser_would(options, limit_s):
    for layout in ({"separators": (",", ":")}, {"indent": "\t", "separators": (",", " :\r\n")}):
        assert peek_drop_limit_s(json.dumps({"options": options}, **layout).encode()) == limit_s
