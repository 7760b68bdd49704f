"""M-LWDF with cell DTX, on the two-way relays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from service.lab.emulator.air import RelayDecision, RelayReport, relay_work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.rival_rules import DtxCycle
from service.lab.emulator.rivals import Assignment, Rival
from service.numerics.arrays import Floats


class DtxRival(Rival):
    """It sends all that waits, in the shortest window that holds it."""

    has_ideal_sleep = False

    def __init__(
        self, experiment: Experiment, density_w: float, cycle_frames: int, relays: Sequence[int]
    ) -> None:
        super().__init__(experiment, "m-lwdf", density_w)
        self._cycle = DtxCycle(experiment, cycle_frames, relays)
        self._is_used = np.isin(np.arange(experiment.relay_count), relays)
        self._last_parts = 1

    def decide(self, report: RelayReport) -> RelayDecision:
        gains = self._planned_gains(report) * self._is_used[:, None]
        gains[1:] *= self._cycle.is_on(report.frame)
        is_reached = ((gains[0] > 0) & (gains[1:] > 0)).any(axis=(1, 2))
        need_bits = self._shares.need_bits(report) * is_reached.repeat(2)
        parts, assignment = self._shortest_window(report, gains, need_bits)
        decision = self._send(report, assignment, parts)
        work, is_behind = relay_work(self._experiment, decision), (assignment[3] < need_bits).any()
        return replace(decision, sleeps=self._cycle.sleeps(report, work, is_behind=bool(is_behind)))

    def _shortest_window(
        self, report: RelayReport, gains: Floats, need_bits: Floats
    ) -> tuple[int, Assignment]:
        if not need_bits.any():
            return 1, self._nothing()
        low, high, parts, tried = 1, self._parts, self._last_parts, dict[int, Assignment]()
        while low < high:
            tried[parts] = self._assign(report, gains, parts)
            if (tried[parts][3] >= need_bits).all():
                high = parts
            else:
                low = min(parts + 1, high)
            parts = (low + high) // 2
        self._last_parts = low
        return low, tried.get(low) or self._assign(report, gains, low)
