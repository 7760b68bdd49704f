"""The waking policy, applied to a standard cell."""

import numpy as np

from service.model.supply import Sleep
from service.numerics.arrays import Bools, Floats
from service.scheduling.driver import Outcome
from service.scheduling.network import Cause
from service.scheduling.policy.history import History
from service.scheduling.policy.needs import Timing
from service.scheduling.policy.waking import (
    WAKING_EARLY_S,
    next_waking_s,
    order_sleeps,
    pause_w,
    ready_rate_shares,
    regular_period,
    standby_w,
    waiting_period,
)
from service.scheduling.queues import Queues
from service.scheduling.standard import tuning
from service.scheduling.standard.allocator import Allocation
from service.scheduling.standard.cell import Frame
from service.scheduling.standard.relay_choice import relay_savings_w
from service.scheduling.standard.spectrum import NO_REPEAT


class Sleeping:
    """No frames are kept for repeats: a block that could not go again is sent safely instead."""

    def __init__(self, frame: Frame, queues: Queues, history: History, mean_sinr: Floats) -> None:
        self._frame, self._queues, self._history = frame, queues, history
        self._mean_sinr = mean_sinr
        supply, links, frame_s = frame.supply, len(history.mean_bps), frame.carrier.frame_s
        self._timing = Timing(frame_s, np.full(links, tuning.PATTERN_S), np.zeros(links))
        self._can_sleep = bool(supply.bs.levels or supply.relay.levels or supply.user.levels)
        self._period = regular_period(frame.budgets, self._timing) if self._can_sleep else 1.0
        longest_s = max(supply.bs.max_sleep_s, supply.relay.max_sleep_s, supply.user.max_sleep_s)
        self.period_s = min(self._period * frame_s, longest_s + frame_s)
        """From this frame's start to the next waking, unless something is left behind."""

    def order(self, outcome: Outcome[Allocation] | None, busy_until_s: Floats) -> list[Sleep]:
        """`outcome` is None for a frame in which nothing could be sent."""
        if not self._can_sleep:
            return []
        supply, frame_s = self._frame.supply, self._timing.frame_s
        load_bps, frames = self._history.mean_bps, self._period
        done_bits = np.zeros(len(self._queues.link))
        if outcome is not None:  # No one wakes for a hopeless queue.
            load_bps = np.maximum(load_bps, outcome.backlog.waiting_bits / tuning.BACKLOG_S)
            refusal = outcome.admission.refusal
            is_hopeless = (refusal != Cause.NONE) & (refusal != Cause.ASLEEP)
            done_bits = np.where(is_hopeless, np.inf, outcome.taken_bits)
            frames = 1.0 if self._is_behind(outcome) else frames
        # Where it is not behind, it has sent all but what is too little for a slot.
        frames = min(frames, waiting_period(self._queues, done_bits, self._timing, 0.0))
        waking_s = next_waking_s(supply, frames, frame_s)
        is_spare = self._spare_relays(load_bps, waking_s)
        return order_sleeps(supply, frame_s, busy_until_s, waking_s, is_spare)

    def _is_behind(self, outcome: Outcome[Allocation]) -> bool:
        """Whether a repeat or bits that were worth sending found no slot."""
        allocation, queues = outcome.allocation, self._queues
        if np.count_nonzero(allocation.grants["repeat"] != NO_REPEAT) < len(
            self._frame.repeats.link
        ):
            return True
        if not any(allocation.is_full):
            return False
        refusal = outcome.admission.refusal
        # Without a slot in this frame, bits that have only just come can wait for the next waking.
        has_waited = queues.age_s[queues.first[:-1]] > tuning.PATTERN_S
        is_left = (refusal == Cause.NONE) | ((refusal == Cause.ASLEEP) & has_waited)
        is_left &= outcome.taken_bits < outcome.needs.waiting_bits
        return bool((is_left & np.array(allocation.is_full)[queues.link % 2]).any())

    def _spare_relays(self, load_bps: Floats, waking_s: float) -> Bools:
        frame, supply, coding = self._frame, self._frame.supply, self._frame.carrier.coding
        period_s = max(min(waking_s, self.period_s), self._timing.frame_s)
        element_s = frame.carrier.slot_s / (coding.blocks * coding.data_elements[0])
        amplifier_w = tuning.USUAL_DENSITY * float(frame.max_power_w[0] * frame.power_weights[0])
        resting_w = pause_w(supply.bs, period_s)
        work_w = supply.bs.send_w + amplifier_w, supply.bs.receive_w + supply.bs.idle_w
        element_j = (work_w[0] - resting_w) * element_s, (work_w[1] - resting_w) * element_s
        is_available = supply.asleep_s[1 + supply.user_count :] <= waking_s + WAKING_EARLY_S
        rate_share = ready_rate_shares(frame.budgets, self._timing, self._period)
        savings_w = relay_savings_w(
            frame.paths, self._mean_sinr, is_available, rate_share, load_bps, element_j
        )
        return savings_w <= standby_w(supply.relay, period_s)
