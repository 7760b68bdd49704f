"""Compile or load every kernel, so that no request waits for one. Runs as a module, too."""

import contextlib
import functools
import sys

import numba

from service.numerics.compiled import cache_directory
from service.workers.kernel_cache import filling, is_whole
from service.workers.second_compiler import compiling_schedules
from service.workers.warm_requests import warm_allocate, warm_grants, warm_proof, warm_schedule

IS_JIT_DISABLED = bool(vars(numba.config)["DISABLE_JIT"])  # Then there is nothing to compile.


def is_compiled() -> bool:
    directory = cache_directory()
    return directory is not None and is_whole(directory)


def warm_up() -> None:
    if IS_JIT_DISABLED:
        return
    with _sole_compiler():
        with compiling_schedules(cache_directory()):
            warm_allocate()
            warm_grants()
        warm_schedule()
        warm_proof()


@functools.cache
def warm_up_aloud() -> None:
    """For commands: fill or mend the cache, once, and say why that takes a while."""
    if not IS_JIT_DISABLED and not is_compiled():
        print("Compiling the solver, once; this takes a few minutes.", file=sys.stderr)
        warm_up()


def _sole_compiler() -> contextlib.AbstractContextManager[None]:
    """Let one process fill an empty or damaged cache while the others wait to read it."""
    directory = cache_directory()
    return contextlib.nullcontext() if directory is None or is_compiled() else filling(directory)


if __name__ == "__main__":
    warm_up_aloud()
