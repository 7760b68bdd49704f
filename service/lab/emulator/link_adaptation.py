"""The outer loop, which moves each flow's margin until its block errors meet the target."""

import numpy as np

from service.lab.emulator.slotted.air import MARGIN_RANGE_DB


class OuterLoop:
    def __init__(self, flows: int, step_db: float) -> None:
        self._step_db = step_db
        self.margin_db = np.zeros(flows)
        self.start_counting()

    def start_counting(self) -> None:
        self._blocks = self._lost_blocks = self._stated_blocks = 0
        self._stated_losses = 0.0

    def add(self, flow: int, blocks: int, lost: int, aim: float, stated_bler: float | None) -> None:
        """First tries only. `aim` is the error rate at which the margin stays as it is."""
        self._blocks, self._lost_blocks = self._blocks + blocks, self._lost_blocks + lost
        if stated_bler is not None:
            self._stated_blocks += blocks
            self._stated_losses += blocks * stated_bler
        steps = lost - (blocks - lost) * aim / max(1 - aim, 0.5)
        margin_db = self.margin_db[flow] + self._step_db * steps
        self.margin_db[flow] = min(max(margin_db, MARGIN_RANGE_DB[0]), MARGIN_RANGE_DB[1])

    @property
    def error_rate(self) -> float | None:
        return self._lost_blocks / self._blocks if self._blocks else None

    @property
    def stated_error_rate(self) -> float | None:
        return self._stated_losses / self._stated_blocks if self._stated_blocks else None
