"""What travels to a worker and back.

Bodies stay bytes on the way, so that the server's event loop never parses or serialises them.
"""

import dataclasses
import time
from dataclasses import dataclass
from typing import Literal

import orjson

from service.errors import MtwfError
from service.settings import Limits

Operation = Literal["allocate", "evaluate", "schedule", "grants", "split_batch"]
# These decide a frame. They have workers of their own, and the options time_limit_s and
# drop_if_late. All the others are planning.
FRAME_OPERATIONS = frozenset({"schedule", "grants"})
# The route whose kernels each runs on.
KERNELS_OF = {"schedule": "schedule", "grants": "grants"} | dict.fromkeys(
    ("allocate", "evaluate", "split_batch"), "allocate"
)

# A search stops itself at the time limit. A worker that is this much later is given up.
GRACE_S = 5.0


@dataclass(frozen=True)
class Job:
    operation: Operation
    body: bytes
    limits: Limits
    arrival_s: float  # On the monotonic clock of the process that holds the job.
    is_last_try: bool = False

    @property
    def is_frame(self) -> bool:
        return self.operation in FRAME_OPERATIONS

    @property
    def age_s(self) -> float:
        return time.monotonic() - self.arrival_s

    @property
    def remaining_s(self) -> float:
        return self.limits.time_limit_s - self.age_s

    def to_age(self) -> "Job":
        """For travel: `arrival_s` relative to now, since another machine's clock differs."""
        return dataclasses.replace(self, arrival_s=-self.age_s)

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
    is_late: bool = False  # A frame that was answered after its time limit.

    @classmethod
    def refusing(cls, error: MtwfError) -> "Reply":
        return cls(error.status, orjson.dumps(error.to_problem()), error.code)
