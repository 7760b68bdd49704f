"""The command, for the process that `mtwf.connect()` starts. It stops with its client."""

import os
import signal
import sys
import threading

from service.cli.main import main


def _stop_with_client() -> None:
    """Standard input ends when the client's process does, however it dies."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_client, daemon=True).start()
    sys.exit(main())
