"""Where many tasks run: on all cores, or on a Dask cluster. Losing either ends in a message."""

import concurrent.futures
import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any, TypeVar

import loky
from tqdm import tqdm

from service.client import UnreachableError
from service.errors import WorkerLostError
from service.workers.cores import usable_cores

PATIENCE_S, CHECK_INTERVAL_S = 10, 1

Result = TypeVar("Result")

# An executor, and a check to call while nothing finishes, which raises if nothing ever will.
Watched = tuple[concurrent.futures.Executor, Callable[[], None]]


def run_all(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    dask_scheduler: str | None,
    *,
    unit: str,
    done: int = 0,
) -> Generator[tuple[int, Result], None, None]:
    """Each task's place and result, as it finishes. Progress counts from `done`."""
    place = on_all_cores() if dask_scheduler is None else on_cluster(dask_scheduler)
    with place as (executor, check):
        places = {executor.submit(function, *task): index for index, task in enumerate(tasks)}
        pending = set(places)
        try:
            with tqdm(total=done + len(tasks), initial=done, unit=unit, disable=None) as progress:
                while pending:
                    finished, pending = wait(pending, CHECK_INTERVAL_S, FIRST_COMPLETED)
                    for future in sorted(finished, key=lambda f: f.exception() is not None):
                        yield places[future], future.result()
                    progress.update(len(finished))
                    if not finished:
                        check()
        finally:
            for future in pending if dask_scheduler else ():
                future.cancel()


@contextlib.contextmanager
def on_all_cores() -> Iterator[Watched]:
    """Unlike the standard library's, these workers can run a function from a notebook.

    They stay for some seconds, in case more work comes, but not if this ends in an error.
    """
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # Workers are reused only while these are the same.
    environment = one_thread | {"PWD": os.getcwd()}
    pool = loky.get_reusable_executor(usable_cores(), initializer=_ignore_ctrl_c, env=environment)
    try:
        yield pool, lambda: None
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, concurrent.futures.BrokenExecutor):
            raise WorkerLostError("a worker process died, perhaps for want of memory") from error
        raise


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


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
            raise WorkerLostError("a task lost several Dask workers in a row") from None
        except (concurrent.futures.CancelledError, ClosedClientError, OSError):
            raise UnreachableError(
                f"lost the Dask scheduler at {scheduler}; run this again"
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
