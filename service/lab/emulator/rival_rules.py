"""What the rivals of both networks share: fair weights, trust in old reports, and cell DTX."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import j0

from service.lab.emulator.decisions import Report, Sleep, Work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.sleep import sleeps_after_work
from service.numerics.arrays import Bools, Floats

AVERAGED_FRAMES = 100
NO_LINK_W = 1e30
BEST_EFFORT_URGENCY = 0.1  # M-LWDF's -ln(δ) W / D for a queue without a deadline.


class FairShares:
    """Proportional fair's weights, or M-LWDF's, which also weigh the oldest packet's delay."""

    def __init__(self, experiment: Experiment, *, weighs_delay: bool) -> None:
        self._flow, self._weighs_delay = experiment.flow, weighs_delay
        self._mean_bits = np.ones(2 * experiment.problem.user_count)
        late_share = [1 - (s.delay_percentile or 98) / 100 for s in experiment.problem.services]
        self._urgency_hz = -np.log(late_share).repeat(2) / experiment.max_delay_s

    def need_bits(self, report: Report) -> Floats:
        flows = len(self._mean_bits)
        return np.bincount(self._flow, report.backlog.waiting_bits, flows).astype(float)

    def weights(self, report: Report) -> Floats:
        """Each flow's metric for one bit of a block's rate."""
        if not self._weighs_delay:
            return 1 / self._mean_bits
        urgency = np.where(
            self._urgency_hz > 0,
            self._urgency_hz * report.backlog.oldest_s,
            BEST_EFFORT_URGENCY * (report.backlog.waiting_bits > 0),
        )
        most_urgent = np.zeros(len(self._mean_bits))
        np.maximum.at(most_urgent, self._flow, urgency)
        return most_urgent / self._mean_bits

    def add_frame(self, report: Report, granted_bits: Floats) -> None:
        served_bits = np.minimum(granted_bits, self.need_bits(report))
        self._mean_bits += (served_bits + 1 - self._mean_bits) / AVERAGED_FRAMES


def fill_by_priority(experiment: Experiment, report: Report, granted_bits: Floats) -> Floats:
    """What each queue gets of its flow's grants."""
    taken_bits, waiting_bits = np.zeros(len(experiment.flow)), report.backlog.waiting_bits.tolist()
    for flow in np.flatnonzero(granted_bits).tolist():
        left_bits = float(granted_bits[flow])
        for queue in experiment.queues_of_flow[flow]:
            taken_bits[queue] = bits = min(waiting_bits[queue], left_bits)
            left_bits -= bits
    return taken_bits


def trust_in_reports(experiment: Experiment) -> Floats:
    """By user: how its reported gains correlate with those in the middle of the frame."""
    age_s = experiment.conditions.feedback_delay_s + experiment.conditions.frame_s / 2
    return np.asarray(j0(2 * math.pi * experiment.stated_doppler_hz * age_s) ** 2)


def relayed_loss_w(experiment: Experiment, gains: Floats) -> Floats:
    """(users, relays, subcarriers): what both hops together need for a unit of SNR."""
    roots = 1 / np.sqrt(np.maximum(gains, 1e-300, dtype=float))
    loss_w = experiment.problem.noise_w * (roots[0] + roots[1:]) ** 2
    return np.asarray(np.minimum(loss_w, NO_LINK_W))


def users_in_reach(experiment: Experiment, relays: Sequence[int]) -> Bools:
    """Those who could get an SNR of 1 somewhere, with the smallest cap on each hop."""
    loss_w = relayed_loss_w(experiment, experiment.gains_at(0.0)[:, list(relays)])
    most_w = min(2 * experiment.problem.max_power_w.min(), NO_LINK_W)
    return np.asarray(loss_w.min(axis=(1, 2), initial=NO_LINK_W) < most_w)


class DtxCycle:
    """Cell DTX: wake each so many frames, work until the queues are empty, then sleep.

    A relay that is not among `relays` sleeps throughout.
    """

    def __init__(self, experiment: Experiment, frames: int, relays: Collection[int]) -> None:
        self._experiment, self._frames, self._is_behind = experiment, frames, False
        first = 1 + experiment.problem.user_count
        self._unused = [first + r for r in range(experiment.relay_count) if r not in relays]

    def is_on(self, frame: int) -> bool:
        return self._is_behind or frame % self._frames == 0

    def sleeps(self, report: Report, work: Work, *, is_behind: bool) -> list[Sleep]:
        """`is_behind` keeps the cell on for the next frame."""
        self._is_behind, frame_s = is_behind, self._experiment.conditions.frame_s
        frames = 1 if is_behind else self._frames - report.frame % self._frames
        wake_s = np.full(len(self._experiment.problem.nodes), frames * frame_s)
        wake_s[self._unused] = math.inf
        supplies = self._experiment.node_supplies
        return sleeps_after_work(supplies, frame_s, report.asleep, work, wake_s)
