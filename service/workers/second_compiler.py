"""Compile the kernels of /schedule in a second process, while the first compiles the others.

Numba's cache is not safe for two writers, so the second process fills a cache of its own.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from service.workers.cores import usable_cores

FOLDERS = "scheduling_*"  # Numba names a cache's folders after those of the source.


@contextlib.contextmanager
def compiling_schedules(cache: Path | None) -> Iterator[None]:
    """After this block, `cache` holds those kernels. Any that it lacks compile on first use."""
    if cache is None or any(cache.glob(f"{FOLDERS}/*")) or usable_cores() < 2:
        yield
        return
    with contextlib.ExitStack() as stack:
        process = None
        with contextlib.suppress(OSError):
            scratch = stack.enter_context(tempfile.TemporaryDirectory())
            process = stack.enter_context(_start(scratch))
        yield
        if process and process.wait() == 0:
            for folder in Path(scratch, cache.name).glob(FOLDERS):
                shutil.copytree(folder, cache / folder.name, dirs_exist_ok=True)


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
    from service.workers.warm_up import warm_schedule

    warm_schedule()
