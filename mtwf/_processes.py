"""Start and stop a server on loopback."""

import contextlib
import socket
import subprocess
import time
from collections.abc import Iterator

import httpx


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def answers_within(process: subprocess.Popen[bytes], url: str, patience_s: float) -> bool:
    """Whether a GET of `url` succeeds before the time is up or the process has ended."""
    deadline_s = time.monotonic() + patience_s
    with httpx.Client(trust_env=False) as http:
        while process.poll() is None and time.monotonic() < deadline_s:
            with contextlib.suppress(httpx.TransportError):
                if http.get(url).is_success:
                    return True
            time.sleep(0.02)
    return False


@contextlib.contextmanager
def stopping(process: subprocess.Popen[bytes]) -> Iterator[subprocess.Popen[bytes]]:
    """End the process with the block: gently at first."""
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(timeout=30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
