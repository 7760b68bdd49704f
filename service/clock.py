"""When a search must stop, so that its answer is out by the time limit."""

import math
import time
from collections.abc import Callable

from service.settings import Limits


class Clock:
    """`arrival_s`, on the monotonic clock, is when the limits began to run; by default now."""

    def __init__(
        self,
        limits: Limits,
        asked_limit_s: float | None,
        arrival_s: float | None,
        is_abandoned: Callable[[], bool],
    ) -> None:
        self.limit_s = min(limits.time_limit_s, asked_limit_s or math.inf)
        self._deadline_s = (time.monotonic() if arrival_s is None else arrival_s) + self.limit_s
        self._is_abandoned = is_abandoned

    def is_out(self) -> bool:
        return time.monotonic() > self._deadline_s or self._is_abandoned()
