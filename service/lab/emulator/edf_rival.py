"""Earliest deadline first with power control, on the two-way relays."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import lambertw

from service.lab.emulator.air import RelayDecision, RelayReport, relay_work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.power_control import PowerControl
from service.lab.emulator.rival_rules import DtxCycle, relayed_loss_w, users_in_reach
from service.lab.emulator.rivals import Assignment, Rival
from service.numerics.arrays import Floats, Ints

SPARE_FRAMES = 1  # Kept for another try where a grant can fail; twice that for a moving user.
LAST_TRY_DB = 6  # Added to the margin where a lost block would be late.
MET_SHARE = 0.99  # Of the bits that are due.
LEAST_NATS = 0.2  # Of a symbol. A weak user would otherwise claim the whole band.
RELAY_LOAD, PRICE_STEP = 0.7, 0.3  # A relay's price rises while it uses more of its cap.


class EdfRival(Rival):
    """Each link gets the steady rate that meets its deadlines, and more while that is cheap.

    Cheap is what the band holds at `density_w`. With a supply, it sends in the shortest window
    that holds the bits at that density, and sleeps as cell DTX does.
    """

    has_ideal_sleep = False

    def __init__(
        self, experiment: Experiment, density_w: float, cycle_frames: int, relays: Sequence[int]
    ) -> None:
        super().__init__(experiment, "edf", density_w)
        self._cycle, self._cycle_frames = DtxCycle(experiment, cycle_frames, relays), cycle_frames
        self._relays, self._log_price = np.array(relays, int), np.zeros(len(relays))
        self._is_in_reach = users_in_reach(experiment, relays)
        is_moving = (experiment.stated_doppler_hz > 0)[experiment.flow // 2]
        self._can_fail = experiment.modem is not None or not experiment.channel.is_still
        self._spare_frames = SPARE_FRAMES * self._can_fail * (1 + is_moving)

    def decide(self, report: RelayReport) -> RelayDecision:
        is_served = (self._is_in_reach & self._cycle.is_on(report.frame)).repeat(2)
        paced_bits, frames_left = self._pace(report)
        paced_bits, waiting_bits = paced_bits * is_served, self._shares.need_bits(report)
        busy = np.flatnonzero(paced_bits.reshape(-1, 2).any(axis=1))
        users = busy[np.argsort(frames_left[busy].min(axis=1), kind="stable")].astype(np.int32)
        parts, assignment = 1, self._nothing()
        if len(users):
            bits = np.stack([paced_bits, waiting_bits]).reshape(2, -1, 2)[:, users]
            margin_db = report.margin_db.reshape(-1, 2) + self._margin_db
            margin_db += LAST_TRY_DB * self._can_fail * (frames_left <= 1)
            margin = 10 ** (margin_db[users] / 10)
            parts, assignment = self._serve(report, users.astype(np.int32), margin, *bits)
        decision = self._send(report, assignment, parts)
        if not self._experiment.conditions.supply:
            return decision
        work, is_behind = (
            relay_work(self._experiment, decision),
            assignment[3] < MET_SHARE * paced_bits,
        )
        return replace(decision, sleeps=self._cycle.sleeps(report, work, is_behind=any(is_behind)))

    def _pace(self, report: RelayReport) -> tuple[Floats, Floats]:
        """Each flow's least bits for each waking, and its frames left: (users, directions)."""
        experiment, backlog = self._experiment, report.backlog
        queue = np.arange(len(experiment.flow)).repeat(np.diff(backlog.first))
        left_s = np.minimum(experiment.max_delay_s[queue] - backlog.age_s, 1.0)
        frames = np.floor(left_s / experiment.conditions.frame_s + 1e-9)
        wakings = np.maximum(np.ceil((frames - self._spare_frames[queue]) / self._cycle_frames), 1)
        # A flow's grants are filled by priority, so each of its queues needs a rate of its own.
        sums = np.append(0, np.cumsum(backlog.bits))
        queue_bits = np.zeros(len(experiment.flow))
        np.maximum.at(queue_bits, queue, (sums[1:] - sums[backlog.first[queue]]) / wakings)
        paced_bits = np.zeros(len(report.margin_db))
        for flow in np.unique(experiment.flow[queue]).tolist():
            ahead_bits = 0.0
            for own in experiment.queues_of_flow[flow]:
                if queue_bits[own]:
                    paced_bits[flow] = ahead_bits + queue_bits[own]
                ahead_bits += float(backlog.waiting_bits[own])
        frames_left = np.full(len(paced_bits), math.inf)
        np.minimum.at(frames_left, experiment.flow[queue], frames)
        return paced_bits, frames_left.reshape(-1, 2)

    def _serve(
        self,
        report: RelayReport,
        users: Ints,
        margin: Floats,
        paced_bits: Floats,
        waiting_bits: Floats,
    ) -> tuple[int, Assignment]:
        """`users` are in the order of their deadlines, and the rest are (users, directions)."""
        experiment, radio = self._experiment, self._radio
        gains = self._planned_gains(report)[np.append(0, 1 + users)][:, self._relays]
        priced_w = relayed_loss_w(experiment, gains) * np.exp(self._log_price)[:, None]
        relay, loss_w = priced_w.argmin(axis=1), priced_w.min(axis=1)
        usable = len(radio.noise_w) - len(experiment.problem.reserved_subcarriers)

        # At these rates, one more subcarrier saves every user the same power.
        typical_w = np.sort(loss_w, axis=1)[:, usable // (2 * len(users))] * margin[:, 0]
        snr = np.maximum(2 * radio.density_w / (typical_w * radio.snr_gap), 1e-6)
        nats = np.clip(1 + lambertw((snr - 1) / math.e).real, LEAST_NATS, radio.max_nats)
        bands_per_bit = 1 / (nats * radio.bits_per_nat * usable)
        least, most = (bits.max(axis=1) @ bands_per_bit for bits in (paced_bits, waiting_bits))
        haste = np.clip((1 - least) / max(most - least, 1e-12), 0, 1)
        bits = paced_bits + haste * (waiting_bits - paced_bits)
        bands = bits.max(axis=1) * bands_per_bit
        counts = 1 + (max(usable - len(users), 0) * bands / bands.sum()).astype(int)
        own_columns, least_parts = _take_in_turn(loss_w, counts, usable), self._parts
        if experiment.conditions.supply:
            least_parts = min(math.ceil(bands.sum() * self._parts), self._parts)

        # A longer window is tried while the caps hold back bits that are due.
        for parts in sorted({least_parts, min(2 * least_parts, self._parts), self._parts}):
            control, assignment = PowerControl(self._window(parts)), self._nothing()
            for place, columns in enumerate(own_columns):
                hops = gains[[[0], [1 + place]], relay[place, columns], columns]
                path = int(users[place]), self._relays[relay[place, columns]], columns
                control.grant(assignment, *path, hops, bits[place], margin[place])
            if (assignment[3].reshape(-1, 2)[users] >= MET_SHARE * paced_bits).all():
                break
        load = control.cap_use[1 + experiment.problem.user_count + self._relays]
        self._log_price = np.clip(self._log_price + PRICE_STEP * (load - RELAY_LOAD), 0, 3)
        return parts, assignment


def _take_in_turn(loss_w: Floats, counts: Ints, usable: int) -> list[Ints]:
    """Each user's subcarriers, the best first. Its turns are spread evenly among the others'."""
    turn = np.concatenate([np.arange(count) / count for count in counts])
    takers = np.arange(len(counts)).repeat(counts)[np.argsort(turn, kind="stable")]
    choices = [iter(order) for order in np.argsort(loss_w, axis=1).tolist()]
    taken, own = set[int](), [list[int]() for _ in counts]
    for user in takers[:usable].tolist():
        column = next(n for n in choices[user] if n not in taken)
        taken.add(column)
        own[user].append(column)
    return [np.array(columns, np.int32) for columns in own]
