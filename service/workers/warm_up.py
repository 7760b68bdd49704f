"""Compile or load the kernels of some routes, or of all, so that no request waits for one.

Runs as a module, too, with the routes as its arguments.
"""

import contextlib
import functools
import subprocess
import sys
from collections.abc import Iterator

from service.numerics.dispatch import IS_JIT_DISABLED
from service.numerics.kernel_cache import cache_directory
from service.workers import compiler
from service.workers.cores import usable_cores
from service.workers.job import KERNELS_OF
from service.workers.progress import reporting
from service.workers.seals import is_sealed, sealing
from service.workers.warm_requests import WARM_UPS


def is_compiled(*routes: str) -> bool:
    return not IS_JIT_DISABLED and not _missing(routes)


def warm_up(*routes: str) -> None:
    if IS_JIT_DISABLED:
        return
    with _second_compiler(_missing(routes)[:0:-1]):  # It works from the other end.
        for route in _with_kernels(routes):
            with sealing(route):
                WARM_UPS[route]()


@functools.cache
def warm_up_aloud(*routes: str, loads: bool = False) -> None:
    """Fill or mend the cache, once, and say why that takes a while.

    With `loads`, kernels that are cached are loaded too, so that no time limit pays for that.
    """
    if not IS_JIT_DISABLED and (missing := _missing(routes)):
        with reporting(missing, functools.partial(print, file=sys.stderr)):
            warm_up(*missing)
    if loads:
        warm_up(*routes)


def _with_kernels(routes: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(KERNELS_OF[route] for route in routes or WARM_UPS))


def _missing(routes: tuple[str, ...]) -> list[str]:
    return [route for route in _with_kernels(routes) if not is_sealed(route)]


@contextlib.contextmanager
def _second_compiler(routes: list[str]) -> Iterator[None]:
    """It only saves time. If it fails, this process meets the same failure, and reports it."""
    with contextlib.ExitStack() as stack:
        if routes and cache_directory() and usable_cores() > 1:
            with contextlib.suppress(OSError):
                process = subprocess.Popen(
                    compiler.command(*routes), stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
                )
                stack.enter_context(process)
        yield


if __name__ == "__main__":
    if not KERNELS_OF.keys() >= set(sys.argv[1:]):
        sys.exit(f"the routes are {', '.join(WARM_UPS)}")
    warm_up_aloud(*sys.argv[1:])
