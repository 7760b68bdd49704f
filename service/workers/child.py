"""A worker process: jobs come over the socket whose descriptor is its argument.

Standard input is its lifeline. The server writes there the numbers of jobs to abandon, and its end
means that the server is gone, however it died.
"""

import gc
import os
import pickle
import signal
import socket
import sys
import threading

from service.logs import configure_logging
from service.workers.frames import HEADER, frame


class _Lifeline(threading.Thread):
    abandoned_job = -1

    def run(self) -> None:
        while number := os.read(sys.stdin.fileno(), HEADER.size):
            (self.abandoned_job,) = HEADER.unpack(number)
        os._exit(0)


def main() -> None:
    # A signal to the whole group is for the server, which still needs us for what is in flight.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    lifeline = _Lifeline(daemon=True)
    lifeline.start()
    configure_logging()

    from service.workers.runner import run_job
    from service.workers.warm_up import is_compiled, warm_up

    was_compiled = is_compiled()
    warm_up()
    if is_compiled() and not was_compiled:  # Start afresh, without the compiler's memory.
        os.execv(sys.executable, sys.orig_argv)
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)  # An answer's rows are no garbage, and not worth a collection.

    with socket.socket(fileno=int(sys.argv[1])) as channel, channel.makefile("rb") as incoming:
        channel.sendall(b"".join(frame("ready")))
        while header := incoming.read(HEADER.size):
            number, job = pickle.loads(incoming.read(*HEADER.unpack(header)))
            reply = run_job(job.from_age(), lambda: lifeline.abandoned_job == number)  # noqa: B023
            channel.sendall(b"".join(frame(reply)))
            del job, reply


if __name__ == "__main__":
    try:
        main()
    except ConnectionError:
        os._exit(0)
