"""A worker process: jobs come over the socket whose descriptor is its first argument.

Standard input is its lifeline. The server writes there the numbers of jobs to abandon, and its end
means that the server is gone, however it died.
"""

import gc
import logging
import os
import signal
import socket
import sys
import threading
import time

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


def main() -> None:
    # A signal to the whole group is for the server, which still needs us for what is in flight.
    for ignored in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ignored, signal.SIG_IGN)
    lifeline = _Lifeline(daemon=True)
    lifeline.start()
    configure_logging()

    from service.numerics.dispatch import IS_JIT_DISABLED
    from service.workers.runner import run_job
    from service.workers.warm_up import is_compiled, warm_up

    was_compiled = is_compiled()
    if not was_compiled and not IS_JIT_DISABLED:
        logging.getLogger(__name__).info("compiling the solver; this takes a few minutes")
    warm_up()
    if is_compiled() and not was_compiled:  # Start afresh, without the compiler's memory.
        os.execv(sys.executable, sys.orig_argv)
    keep_freed_memory()
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)  # An answer's rows are no garbage, and not worth a collection.

    with socket.socket(fileno=int(sys.argv[1])) as channel, channel.makefile("rb") as incoming:
        channel.sendall(reply_message(Reply(200)))  # Ready.
        while header := incoming.read(HEADER.size):
            received_s = time.monotonic()
            pickled, body = map(incoming.read, HEADER.unpack(header))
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
