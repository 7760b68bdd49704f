"""Where the draws run: on all cores, or on a Dask cluster. Losing either ends in a message."""

import concurrent.futures
import contextlib
import logging
import multiprocessing
import time
from collections.abc import Callable, Iterator
from typing import Any

from service.client import UnreachableError
from service.errors import WorkerLostError
from service.workers.cores import usable_cores
from service.workers.warm_up import warm_up_aloud

PATIENCE_S = 10

# An executor, and a check to call while nothing finishes, which raises if nothing ever will.
Watched = tuple[concurrent.futures.Executor, Callable[[], None]]


@contextlib.contextmanager
def on_all_cores() -> Iterator[Watched]:
    warm_up_aloud()
    context = multiprocessing.get_context("spawn")
    try:
        with concurrent.futures.ProcessPoolExecutor(usable_cores(), context) as pool:
            yield pool, lambda: None
    except concurrent.futures.BrokenExecutor:
        raise WorkerLostError("a worker process died, perhaps for want of memory") from None


@contextlib.contextmanager
def on_cluster(scheduler: str) -> Iterator[Watched]:
    from distributed import Client, KilledWorker
    from distributed.client import ClosedClientError

    with _dask_silenced():
        try:
            client = Client(scheduler, timeout=PATIENCE_S)
        except (OSError, ValueError) as error:
            raise UnreachableError(f"no Dask scheduler at {scheduler}: {error}") from None
        try:
            _require_worker(client, scheduler)
            yield client.get_executor(pure=False), lambda: _require_worker(client, scheduler)
        except KilledWorker:
            raise WorkerLostError("a draw lost several Dask workers in a row") from None
        except (concurrent.futures.CancelledError, ClosedClientError, OSError):
            raise UnreachableError(
                f"lost the Dask scheduler at {scheduler}; nothing was written, so run this again"
            ) from None
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=PATIENCE_S)


def _require_worker(client: Any, scheduler: str) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        if client.status != "running":
            raise ConnectionError
        if client.nthreads(callback_timeout=PATIENCE_S):
            return
        if time.monotonic() > deadline_s:
            raise UnreachableError(f"the Dask scheduler at {scheduler} has no worker")
        time.sleep(0.1)


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a traceback for each thing that a lost scheduler breaks."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers.append(logging.getLogger("distributed.client"))
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
