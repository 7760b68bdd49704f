"""Compile the kernels of /schedule in a second process, while the first compiles the others.

Numba's cache is not safe for two writers, so the second process fills a cache of its own.
"""

import contextlib
import glob
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from service.workers.cores import usable_cores
from service.workers.kernel_cache import INDEX
from service.workers.warm_requests import warm_schedule


@contextlib.contextmanager
def compiling_schedules(cache: Path | None) -> Iterator[None]:
    """After this block, `cache` holds those kernels. Any that it lacks compile on first use."""
    if cache is None or any(cache.glob(f"*/*{INDEX}")) or usable_cores() < 2:
        yield
        return
    with contextlib.ExitStack() as stack:
        process = None
        with contextlib.suppress(OSError):
            scratch = stack.enter_context(tempfile.TemporaryDirectory())
            process = stack.enter_context(_start(scratch))
        yield
        if process and process.wait() == 0:
            _copy_missing_kernels(Path(scratch, cache.name), cache)


def _copy_missing_kernels(source: Path, cache: Path) -> None:
    """A kernel's index and its code files go together."""
    for index in source.glob(f"*/*{INDEX}"):
        folder = cache / index.parent.name
        if not (folder / index.name).exists():
            folder.mkdir(exist_ok=True)
            for file in index.parent.glob(f"{glob.escape(index.stem)}.*"):
                shutil.copy(file, folder)


def _start(cache_root: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "mtwf._launch", __name__],
        env=os.environ | {"MTWF_CACHE_DIR": cache_root},
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # The first process meets the same failure, and reports it.
    )


def _exit_with_the_first_process() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_the_first_process, daemon=True).start()
    warm_schedule()
