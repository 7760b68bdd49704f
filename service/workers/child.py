"""A worker process: jobs come over the socket whose descriptor is its first argument.

Its first reply lists the routes that it has found in the cache, and has loaded.

Standard input is its lifeline. The server writes there the numbers of jobs to abandon, and its end
means that the server is gone, however it died.
"""

import gc
import os
import signal
import socket
import sys
import threading
import time

from service.settings import ROUTES_WITH_KERNELS
from service.workers.allocator import keep_freed_memory
from service.workers.job import Reply
from service.workers.logs import configure_logging
from service.workers.messages import HEADER, JOB_NUMBER, reply_message, to_job


class _Lifeline(threading.Thread):
    abandoned_job = -1

    def run(self) -> None:
        while number := os.read(sys.stdin.fileno(), JOB_NUMBER.size):
            (self.abandoned_job,) = JOB_NUMBER.unpack(number)
        os._exit(0)


def _cached_routes() -> list[str]:
    """Where there is no cache, each worker has to compile all for itself."""
    from service.numerics.dispatch import IS_JIT_DISABLED
    from service.numerics.kernel_cache import cache_directory
    from service.workers.warm_up import is_compiled

    is_alone = IS_JIT_DISABLED or not cache_directory()
    return [route for route in ROUTES_WITH_KERNELS if is_alone or is_compiled(route)]


def _load(routes: list[str]) -> None:
    from service.workers.warm_up import warm_up

    for route in routes:
        warm_up(route)
    gc.collect()
    gc.freeze()


def main() -> None:
    # A signal to the whole group is for the server, which still needs us for what is in flight.
    for ignored in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ignored, signal.SIG_IGN)
    lifeline = _Lifeline(daemon=True)
    lifeline.start()
    configure_logging()

    from service.workers.runner import run_job

    cached = _cached_routes()
    _load(cached)
    keep_freed_memory()
    gc.set_threshold(50_000)  # An answer's rows are no garbage, and not worth a collection.

    with socket.socket(fileno=int(sys.argv[1])) as channel, channel.makefile("rb") as incoming:
        channel.sendall(reply_message(Reply(200, parts=tuple(map(str.encode, cached)))))
        while header := incoming.read(HEADER.size):
            received_s = time.monotonic()
            pickled, body = map(incoming.read, HEADER.unpack(header))
            if not pickled:
                _load(body.decode().split())
                channel.sendall(reply_message(Reply(200)))
                continue
            number, job = to_job(pickled, body, received_s)
            kept: list[object] = []  # To free a large request takes a millisecond.
            reply = run_job(job, lambda: lifeline.abandoned_job == number, kept)  # noqa: B023
            channel.sendall(reply_message(reply))
            del body, job, reply, kept


if __name__ == "__main__":
    try:
        main()
    except ConnectionError:
        os._exit(0)
