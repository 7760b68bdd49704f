"""A second process that compiles into the same cache, where there is a second core."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator

from service.numerics.kernel_cache import cache_directory
from service.workers.cores import usable_cores
from service.workers.seals import sealing
from service.workers.warm_requests import WARM_UPS


@contextlib.contextmanager
def compiling(routes: list[str]) -> Iterator[None]:
    """It only saves time, so its failure is none, and it ends with this block."""
    with contextlib.ExitStack() as stack:
        if routes and cache_directory() and usable_cores() > 1:
            with contextlib.suppress(OSError):
                stack.enter_context(_start(routes))
        yield


def _start(routes: list[str]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "mtwf._launch", __name__, *routes],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # The first process meets the same failure, and reports it.
    )


def _exit_with_the_first_process() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_the_first_process, daemon=True).start()
    for route in sys.argv[1:]:
        with sealing(route):
            WARM_UPS[route]()
