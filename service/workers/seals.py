"""Whether the cache holds all of a route's kernels. A seal lists the files that its warm-up ran."""

import contextlib
import functools
import gc
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from service.numerics import kernel_cache
from service.numerics.dispatch import files_in_use
from service.numerics.fingerprints import ROOT, fingerprint, with_imports

# A route's kernels are in these files, or in what they import.
SOURCES = {
    "allocate": ("solver/**/*.py", "model/evaluation.py"),
    "schedule": ("scheduling/two_way/**/*.py", "solver/rates_bound.py"),
    "grants": ("scheduling/standard/**/*.py",),
}


def is_sealed(route: str) -> bool:
    seal = kernel_cache.read(seal_name(route))
    return seal is not None and all(map(kernel_cache.read, json.loads(seal)))


def stored_kernels(routes: Iterable[str]) -> int:
    """How many of their kernels have been compiled so far."""
    directory = kernel_cache.cache_directory()
    files = with_imports(file for route in routes for file in _sources(route))
    patterns = {f"*-{fingerprint(file)}/*code" for file in files}
    return sum(len([*directory.glob(pattern)]) for pattern in patterns) if directory else 0


@contextlib.contextmanager
def sealing(route: str) -> Iterator[None]:
    """Call the route's kernels in this block. Other processes wait, to spare them the same work."""
    with _lock(route):
        if not is_sealed(route):
            with _rare_collections():
                yield
            own = with_imports(_sources(route))
            files = [name for name, source in files_in_use.items() if source in own]
            kernel_cache.write(seal_name(route), json.dumps(files).encode())
            return
    yield


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """The compiler makes many objects that live on, and would spend a tenth of its time on them."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextlib.contextmanager
def _lock(route: str) -> Iterator[None]:
    directory = kernel_cache.cache_directory()
    with contextlib.ExitStack() as stack:
        if directory and sys.platform != "win32" and not is_sealed(route):
            import fcntl

            with contextlib.suppress(OSError):
                lock = stack.enter_context((directory / f"{seal_name(route)}.lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def seal_name(route: str) -> str:
    return f"{route}-{fingerprint(*_sources(route))}.seal"


@functools.cache
def _sources(route: str) -> list[Path]:
    return [file for pattern in SOURCES[route] for file in ROOT.glob(pattern)]
