"""What travels to a worker and back, and what a pool of workers offers.

Bodies stay bytes on the way, so that the server's event loop never parses or serialises them.
"""

import dataclasses
import time
from dataclasses import dataclass
from typing import Literal, Protocol

import orjson

from service.errors import MtwfError, NotReadyError, OverloadedError
from service.settings import Limits

Operation = Literal["allocate", "evaluate", "schedule", "split_batch"]

# A search stops itself at the time limit. A worker that is this much later is given up.
GRACE_S = 5.0


@dataclass(frozen=True)
class Job:
    operation: Operation
    body: bytes
    limits: Limits
    arrival_s: float  # On the monotonic clock of the process that holds the job.

    @property
    def remaining_s(self) -> float:
        return self.arrival_s + self.limits.time_limit_s - time.monotonic()

    def to_age(self) -> "Job":
        """For travel: `arrival_s` relative to now, since another machine's clock differs."""
        return dataclasses.replace(self, arrival_s=self.arrival_s - time.monotonic())

    def from_age(self) -> "Job":
        return dataclasses.replace(self, arrival_s=self.arrival_s + time.monotonic())


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes = b""
    error_code: str | None = None
    gap: float | None = None
    stop_reason: str | None = None
    parts: tuple[bytes, ...] = ()  # The requests of a batch.

    @classmethod
    def refusing(cls, error: MtwfError) -> "Reply":
        return cls(error.status, orjson.dumps(error.to_problem()), error.code)


class Pool(Protocol):
    ready_workers: int
    restarts: int
    waiting: int
    is_accepting: bool  # False when no worker is warm or on its way back.

    async def start(self) -> None:
        """Begin to warm up, and return at once."""

    async def stop(self) -> None: ...

    async def run(self, job: Job) -> Reply:
        """Wait for a free worker and its reply. Cancelling this call drops the job."""


def waited_too_long(job: Job, pool: Pool) -> MtwfError:
    kind = OverloadedError if pool.ready_workers else NotReadyError
    return kind(f"no worker came free within {job.limits.time_limit_s:g} s (MTWF_TIME_LIMIT_S)")
