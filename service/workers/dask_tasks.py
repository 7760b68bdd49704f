"""What runs on a Dask worker. The solver is imported only there, so the server needs none."""

import asyncio

from service.workers.job import Job, Reply

MOST_REMEMBERED = 1024

# A dict for its order. The news may come before a job begins, or after it has ended.
_abandoned: dict[str, None] = {}


def warm_worker() -> None:
    from service.workers.warm_up import warm_up

    warm_up()


def run_on_worker(job: Job, key: str) -> Reply:
    from service.workers.runner import run_job

    return run_job(job.from_age(), lambda: key in _abandoned)


async def run_beside_tasks(job: Job, key: str) -> Reply:
    """For `Client.run`, which does not wait for one of the threads that Dask's tasks hold."""
    return await asyncio.to_thread(run_on_worker, job, key)


def ping() -> None:
    """Answered by the worker's event loop, even while all its threads are in kernels."""


def abandon(key: str) -> None:
    _abandoned[key] = None
    if len(_abandoned) > MOST_REMEMBERED:
        del _abandoned[next(iter(_abandoned))]
