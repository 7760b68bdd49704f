"""Compile or load the kernels of some routes, or of all, so that no request waits for one.

Runs as a module, too, with the routes as its arguments.
"""

import functools
import sys

from service.numerics.dispatch import IS_JIT_DISABLED
from service.workers.seals import is_sealed, sealing
from service.workers.second_compiler import compiling
from service.workers.warm_requests import WARM_UPS


def is_compiled(*routes: str) -> bool:
    return not IS_JIT_DISABLED and all(map(is_sealed, _with_kernels(routes)))


def warm_up(*routes: str) -> None:
    if IS_JIT_DISABLED:
        return
    missing = [route for route in _with_kernels(routes) if not is_sealed(route)]
    with compiling(missing[:0:-1]):  # From the other end.
        for route in _with_kernels(routes):
            with sealing(route):
                WARM_UPS[route]()


@functools.cache
def warm_up_aloud(*routes: str, loads: bool = False) -> None:
    """Fill or mend the cache, once, and say why that takes a while.

    With `loads`, kernels that are cached are loaded too, so that no time limit pays for that.
    """
    if not IS_JIT_DISABLED and not is_compiled(*routes):
        print("Compiling the solver, once; this takes a minute or two.", file=sys.stderr)
        warm_up(*routes)
    elif loads:
        warm_up(*routes)


def _with_kernels(routes: tuple[str, ...]) -> list[str]:
    """/evaluate runs on the kernels of /allocate."""
    return [route if route in WARM_UPS else "allocate" for route in routes or WARM_UPS]


if __name__ == "__main__":
    warm_up_aloud(*sys.argv[1:])
