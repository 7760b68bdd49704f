"""What one frame leaves for the next: usual water levels, and the weights that the caps need."""

from dataclasses import dataclass

import numpy as np

from service.arrays import Floats

MEMORY_S = 3.0  # A few bursts of each flow.
LARGEST_SURPRISE = 1.0  # In a level's logarithm, so that one overloaded frame does not linger.


@dataclass(frozen=True)
class History:
    """Zero everywhere stands for no history."""

    log_usual: Floats  # (flows,): the mean logarithm of the water level, weighted by nats
    nats: Floats  # (flows,): that mean's weight
    log_markup: Floats  # (nodes,): of each node's weight over its own

    @classmethod
    def blank(cls, users: int, relays: int) -> "History":
        return cls(np.zeros(2 * users), np.zeros(2 * users), np.zeros(1 + users + relays))

    def after(
        self, frame_s: float, log_level: Floats, nats: Floats, log_markup: Floats
    ) -> "History":
        """With one more frame, in which each flow sent these nats at this level."""
        total = self.nats * np.exp(-frame_s / MEMORY_S) + nats
        surprise = log_level - self.log_usual
        limited = np.minimum(np.maximum(surprise, -LARGEST_SURPRISE), LARGEST_SURPRISE)
        surprise = np.where(self.nats > 0, limited, surprise)
        return History(
            self.log_usual + surprise * nats / np.maximum(total, 1e-30), total, log_markup
        )
