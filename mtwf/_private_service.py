"""A service for one client. Run as a module, this is that service's process."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator

from mtwf._errors import UnreachableError
from mtwf._processes import answers_within, free_port, stopping

logger = logging.getLogger("mtwf")

USUAL_START_S = 10.0
READY_TIMEOUT_S = 600.0  # Enough to compile the kernels on a slow machine.
LOG_LINES_SHOWN = 5


@contextlib.contextmanager
def private_service(api_key: str) -> Iterator[str]:
    """Yields its URL once it is ready. Other `MTWF_*` settings of this process apply to it."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    defaults = {"MTWF_WORKERS": "1", "MTWF_LOG_REQUESTS": "false"}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, "serve", "--host=127.0.0.1", f"--port={port}"],
            env=defaults | os.environ | {"MTWF_API_KEY": api_key, "MTWF_DASK_SCHEDULER": ""},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C at a prompt or in a notebook is not meant for it.
        ) as process,
        stopping(process),
    ):
        if not _becomes_ready(process, f"{url}/readyz"):
            log.seek(0)
            last_lines = log.read().decode(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
            raise UnreachableError("\n".join(["the private service did not start:", *last_lines]))
        yield url


def _becomes_ready(process: subprocess.Popen[bytes], url: str) -> bool:
    if answers_within(process, url, USUAL_START_S):
        return True
    if process.poll() is None:
        logger.warning("mtwf is still starting. The first start compiles for a minute or two.")
    return answers_within(process, url, READY_TIMEOUT_S)


def _stop_with_client() -> None:
    """Standard input ends when the client's process does, however it dies."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    from mtwf.__main__ import main

    threading.Thread(target=_stop_with_client, daemon=True).start()
    sys.exit(main())
