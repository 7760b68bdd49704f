"""A service for one client, in a process of its own."""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import IO

from mtwf._errors import UnreachableError
from mtwf._processes import answers_within, free_port, stopping

logger = logging.getLogger("mtwf")

SERVE_WITH_CLIENT = (sys.executable, "-P", "-m", "mtwf._launch", "service.cli.private", "serve")
USUAL_START_S = 10
READY_TIMEOUT_S = 600  # Enough to compile the kernels on a slow machine.
MOST_TRACEBACKS = 2
LOG_LINES_SHOWN = 8


@contextlib.contextmanager
def private_service(api_key: str) -> Iterator[str]:
    """Yields its URL once it is ready. Other `MTWF_*` settings of this process apply to it."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    defaults = {"MTWF_WORKERS": "1", "MTWF_LOG_REQUESTS": "false"}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [*SERVE_WITH_CLIENT, "--host=127.0.0.1", f"--port={port}"],
            env=defaults | os.environ | {"MTWF_API_KEY": api_key, "MTWF_DASK_SCHEDULER": ""},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C at a prompt or in a notebook is not meant for it.
        ) as process,
        stopping(process),
    ):
        if not _becomes_ready(process, f"{url}/readyz", log):
            last_lines = _read(log).splitlines()[-LOG_LINES_SHOWN:]
            raise UnreachableError("\n".join(["the private service did not start:", *last_lines]))
        yield url


def _becomes_ready(process: subprocess.Popen[bytes], url: str, log: IO[bytes]) -> bool:
    for waited_s in range(READY_TIMEOUT_S):
        if answers_within(process, url, patience_s=1):
            return True
        # The server replaces a worker that fails, without end.
        if process.poll() is not None or _read(log).count("Traceback") > MOST_TRACEBACKS:
            break
        if waited_s == USUAL_START_S:
            logger.warning("mtwf is still starting. The first start compiles for a few minutes.")
    return False


def _read(log: IO[bytes]) -> str:
    """Without moving the file's position, which the server shares."""
    return os.pread(log.fileno(), os.fstat(log.fileno()).st_size, 0).decode(errors="replace")
