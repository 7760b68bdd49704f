"""A service for one client, in a process of its own."""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import IO

from mtwf._errors import RefusalError, UnreachableError
from mtwf._http import Document, Post, Route
from mtwf._processes import answers_within, free_port, stopping

logger = logging.getLogger("mtwf")

SERVE_WITH_CLIENT = (sys.executable, "-P", "-m", "mtwf._launch", "service.cli.private", "serve")
USUAL_START_S = 10
READY_TIMEOUT_S = 600  # Enough to compile the kernels on a slow machine.
COMPILING_PAUSE_S = 0.25
MOST_TRACEBACKS = 2
LOG_LINES_SHOWN = 8


@contextlib.contextmanager
def private_service(api_key: str) -> Iterator[str]:
    """Yields its URL once it is ready. Other `MTWF_*` settings of this process apply to it."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    defaults = {"MTWF_WORKERS": "1", "MTWF_LOG_REQUESTS": "false", "MTWF_WARM_ROUTES": "none"}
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


def patiently(post: Post, route: Route, body: bytes) -> Document:
    """A private service compiles a route when that is first called, and the call waits for it."""
    started_s = next_note_s = time.monotonic()
    while True:
        try:
            return post(route, body)
        except RefusalError as refusal:
            now_s = time.monotonic()
            if "is being compiled" not in refusal.detail or now_s - started_s > READY_TIMEOUT_S:
                raise
            if now_s >= next_note_s:
                logger.warning("mtwf: %s (%.0f s so far)", refusal.detail, now_s - started_s)
                next_note_s = now_s + USUAL_START_S
        time.sleep(COMPILING_PAUSE_S)


def _becomes_ready(process: subprocess.Popen[bytes], url: str, log: IO[bytes]) -> bool:
    for waited_s in range(READY_TIMEOUT_S):
        if answers_within(process, url, patience_s=1):
            return True
        # The server replaces a worker that fails, without end.
        if process.poll() is not None or _read(log).count("Traceback") > MOST_TRACEBACKS:
            break
        if waited_s == USUAL_START_S:
            logger.warning("mtwf is still starting. It may be compiling.")
    return False


def _read(log: IO[bytes]) -> str:
    """Without moving the file's position, which the server shares."""
    return os.pread(log.fileno(), os.fstat(log.fileno()).st_size, 0).decode(errors="replace")
