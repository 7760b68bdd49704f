"""Run a service of one's own on loopback, for as long as a `with` block lasts."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

from mtwf._private_service import READY_TIMEOUT_S
from mtwf._processes import answers_within, free_port, stopping
from service.errors import NotReadyError

__all__ = ["SERVE", "OwnService", "free_port", "own_service", "stopping"]

SERVE = (sys.executable, "-P", "-m", "mtwf", "serve")


@dataclass(frozen=True)
class OwnService:
    url: str
    process: subprocess.Popen[bytes]

    def wait_for(self, path: str = "/readyz") -> None:
        if not answers_within(self.process, self.url + path, READY_TIMEOUT_S):
            raise NotReadyError("the service did not start; `mtwf serve` will show why")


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
