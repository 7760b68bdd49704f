"""Run a service of one's own on loopback, for as long as a `with` block lasts."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import httpx

from service.errors import NotReadyError

SERVE = (sys.executable, "-P", "-m", "service.cli", "serve")
READY_TIMEOUT_S = 600.0  # Enough to compile the kernels on a slow machine.


@dataclass(frozen=True)
class OwnService:
    url: str
    process: subprocess.Popen[bytes]

    def wait_for(self, path: str = "/readyz") -> None:
        deadline_s = time.monotonic() + READY_TIMEOUT_S
        with httpx.Client(base_url=self.url, trust_env=False) as http:
            while self.process.poll() is None and time.monotonic() < deadline_s:
                with contextlib.suppress(httpx.TransportError):
                    if http.get(path).is_success:
                        return
                time.sleep(0.02)
        raise NotReadyError("the service did not start; `mtwf serve` will show why")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def own_service(
    environment: Mapping[str, str],
    *,
    command: Sequence[str] = SERVE,
    wait_for: str = "/readyz",
    log: IO[bytes] | None = None,
) -> Iterator[OwnService]:
    """`command` must take --host and --port; `environment` adds to this process's."""
    port = free_port()
    process = subprocess.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port)],
        env=os.environ | dict(environment),
        stdout=log or subprocess.DEVNULL,
        stderr=subprocess.STDOUT,
    )
    with stopping(process):
        service = OwnService(f"http://127.0.0.1:{port}", process)
        service.wait_for(wait_for)
        yield service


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
