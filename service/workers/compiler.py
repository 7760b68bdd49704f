"""A process that compiles the routes in its arguments into the cache, and ends with its input."""

import logging
import os
import signal
import sys
import threading

from service.workers.logs import configure_logging


def command(*routes: str) -> list[str]:
    return [sys.executable, "-P", "-m", "mtwf._launch", __name__, *routes]


def _exit_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    for ignored in (signal.SIGINT, signal.SIGTERM):  # A signal to the group is for the parent.
        signal.signal(ignored, signal.SIG_IGN)
    threading.Thread(target=_exit_with_the_parent, daemon=True).start()
    configure_logging()

    from service.workers.progress import reporting
    from service.workers.seals import sealing
    from service.workers.warm_requests import WARM_UPS

    for route in sys.argv[1:]:
        with reporting([route], logging.getLogger(__name__).info), sealing(route):
            WARM_UPS[route]()


if __name__ == "__main__":
    main()
