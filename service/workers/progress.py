"""Tell whoever waits for the compiler how far it is."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from service.workers.seals import stored_kernels

INTERVAL_S = 10.0


@contextlib.contextmanager
def reporting(routes: Sequence[str], say: Callable[[str], object]) -> Iterator[None]:
    """It counts the cache's files, so another process may be the one that compiles."""
    started_s, is_done = time.monotonic(), threading.Event()
    names = ", ".join(f"/{route}" for route in routes)

    def report() -> None:
        while not is_done.wait(INTERVAL_S):
            waited_s = time.monotonic() - started_s
            say(f"Compiling {names}: {stored_kernels(routes)} kernels after {waited_s:.0f} s.")

    say(f"Compiling {names}, once; this takes about a minute.")
    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()
