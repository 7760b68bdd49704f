"""When a search must stop, so that its answer is out by the time limit."""

import math
import time
from collections.abc import Callable

from service.settings import Limits

# True once the caller can wait no longer. Searches ask between steps; nothing interrupts them.
OutOfTime = Callable[[], bool]

STEPS_TO_FINISH = 2.0  # The step that would follow, and rounding what the search has by then.
ANSWER_S, ANSWER_S_PER_SUBCARRIER = 1e-3, 4e-6  # To score, write and send an answer.


class Clock:
    """`arrival_s`, on the monotonic clock, is when the limits began to run."""

    def __init__(
        self,
        limits: Limits,
        asked_limit_s: float | None,
        arrival_s: float,
        subcarriers: int,
        is_abandoned: Callable[[], bool],
    ) -> None:
        self.limit_s = min(limits.time_limit_s, asked_limit_s or math.inf)
        self._deadline_s = arrival_s + self.limit_s
        self._deadline_s -= min(ANSWER_S + ANSWER_S_PER_SUBCARRIER * subcarriers, self.limit_s / 2)
        self._is_abandoned = is_abandoned
        self._asked_at_s, self._longest_step_s = math.inf, 0.0

    def is_out(self) -> bool:
        """Looks ahead by the longest time between two calls. Once true, it stays so."""
        now_s = time.monotonic()
        self._longest_step_s = max(self._longest_step_s, now_s - self._asked_at_s)
        self._asked_at_s = now_s
        is_late = now_s + STEPS_TO_FINISH * self._longest_step_s > self._deadline_s
        return is_late or self._is_abandoned()
