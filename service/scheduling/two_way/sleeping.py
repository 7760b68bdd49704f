"""The paper's network on a supply: who is awake for a frame, what that costs, and who sleeps."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from service.model.evaluation import node_power_w
from service.model.supply import NodeSupply, Sleep, Supply
from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.queues import Cause
from service.scheduling.two_way import tuning
from service.scheduling.two_way.allocation import Allocation
from service.scheduling.two_way.costs import Hops
from service.scheduling.two_way.driver import Outcome
from service.scheduling.two_way.formats import SHORTEST_SHARE, format_of
from service.scheduling.two_way.frame import Airtime, Frame, Schedule
from service.scheduling.two_way.hops import hops_of
from service.scheduling.two_way.network import Backlog
from service.scheduling.two_way.policy import waking
from service.scheduling.two_way.policy.history import History
from service.scheduling.two_way.policy.needs import Timing
from service.scheduling.two_way.relay_choice import AwakeCosts, choose_relays
from service.scheduling.two_way.reserve import choose_reserve
from service.scheduling.two_way.window import sample_columns


class Sleeping:
    def __init__(self, frame: Frame, supply: Supply, history: History, timing: Timing) -> None:
        self._frame, self._supply, self._history, self._timing = frame, supply, history, timing
        self.period = waking.regular_period(frame.budgets, timing)
        kinds = supply.bs, supply.user, supply.relay
        if not any(_awake_w(kind, self.period * frame.duration_s) for kind in kinds):
            self.period = 1.0  # Being awake is free, so every frame is as good as another.
        self._first_relay = 1 + supply.user_count
        self._relay_wakes_s = supply.asleep_s[self._first_relay :]
        self._earliest_s = float(max(supply.asleep_s[0], self._relay_wakes_s.min()))
        self._is_listed = frame.budgets.delay_s < math.inf
        wakes_s = supply.asleep_s[1 + frame.queues.link // 2]
        # By queue: whether its user wakes within this frame.
        self.is_waking = (wakes_s > 0) & (wakes_s < frame.duration_s - 2 * waking.WAKING_EARLY_S)
        self._reserves: dict[float, Bools] = {}

    def airtimes_to_try(self) -> Iterator[Callable[[Backlog], Airtime]]:
        """As early and through as few relays as pays. Should that leave due bits behind: through
        all that are awake, and then with the nodes that wake later in the frame."""
        asleep_s, frame_s = self._supply.asleep_s, self._frame.duration_s
        if waking.is_busy_throughout(self._earliest_s, frame_s):
            return
        first_user_s = asleep_s[1 + self._frame.queues.link // 2].min(initial=math.inf)
        earliest_s = max(self._earliest_s, float(first_user_s))
        modem = self._frame.modem
        last_s = frame_s * (1 - (1 / modem.cycles_per_frame if modem else SHORTEST_SHARE) + 1e-9)
        if earliest_s <= last_s:
            yield functools.partial(self._airtime, earliest_s, chooses_relays=True)
            yield functools.partial(self._airtime, earliest_s, chooses_relays=False)
        if (latest_s := float(asleep_s[asleep_s <= last_s].max(initial=0.0))) > earliest_s:
            yield functools.partial(self._airtime, latest_s, chooses_relays=False)

    def _airtime(self, start_s: float, backlog: Backlog, *, chooses_relays: bool) -> Airtime:
        supply, period_s = self._supply, self.period * self._frame.duration_s
        is_awake = supply.asleep_s[1 : self._first_relay] <= start_s
        relays = np.flatnonzero(self._relay_wakes_s <= start_s).astype(np.int32)
        has_bits = backlog.waiting_bits[::2] + backlog.waiting_bits[1::2] > 0
        users_w = np.count_nonzero(is_awake & has_bits) * _awake_w(supply.user, period_s)
        costs = AwakeCosts(
            _awake_w(supply.bs, period_s) + float(users_w),
            _awake_w(supply.relay, period_s),
            2 * waking.standby_w(supply.relay, period_s),
        )
        if chooses_relays and len(relays) > 1 and costs.relay_w + costs.standby_w > 0:
            relays = self._worthwhile(relays, backlog, costs, self._reserve(start_s))
        may_wait = backlog.soonest_frames >= max(2 * self.period - 1, 2)
        awake_w = costs.others_w + len(relays) * costs.relay_w
        sleep_by_s = period_s - start_s - supply.bs.break_even_s
        return Airtime(relays, is_awake, start_s, awake_w, may_wait, sleep_by_s)

    def lacks_relays(self, allocation: Allocation) -> bool:
        """Whether it takes the whole frame, and yet leaves out relays that are awake."""
        airtime = allocation.airtime
        is_full = airtime.start_s + allocation.format.active_s > self._frame.duration_s * (1 - 1e-9)
        return is_full and len(airtime.relays) < int((self._relay_wakes_s <= airtime.start_s).sum())

    def order(self, schedule: Schedule, outcome: Outcome | None) -> list[Sleep]:
        frame, supply, end_s = self._frame, self._supply, schedule.start_s + schedule.active_s
        done_bits, airtime, load = schedule.taken_bits, None, 0.0
        if outcome is not None:  # No one wakes for a hopeless queue.
            refusal, airtime = outcome.admission.refusal, outcome.allocation.airtime
            done_bits = np.where((refusal > 0) & (refusal != Cause.ASLEEP), np.inf, done_bits)
            load = _steady_load(frame, schedule, outcome.backlog)
        elif not waking.is_busy_throughout(self._earliest_s, frame.duration_s):
            nothing = np.zeros(len(frame.margin))
            idle = Backlog(nothing, nothing, nothing, math.inf, nothing)
            airtime = self._airtime(self._earliest_s, idle, chooses_relays=True)
        frames = waking.waiting_period(frame.queues, done_bits, self._timing, load)
        is_full = end_s > frame.duration_s * (1 - 1e-9)
        is_passed_over = (self.is_waking & (done_bits == 0)).any()
        frames = 1 if is_full or is_passed_over else min(frames, self.period)
        waking_s = waking.next_waking_s(supply, frames, frame.duration_s)
        is_spare = np.zeros(supply.relay_count, np.bool_)
        if airtime is not None and self._history.age_s[0] >= tuning.LEAST_HISTORY_S:
            is_spare = (self._relay_wakes_s <= airtime.start_s) & ~self._reserve(airtime.start_s)
            is_spare[airtime.relays] = False
        send_s, receive_s, _ = _work(frame, schedule)
        busy_until_s = np.where(send_s + receive_s > 0, end_s, 0.0)
        return waking.order_sleeps(supply, frame.duration_s, busy_until_s, waking_s, is_spare)

    def _worthwhile(
        self, relays: Ints, backlog: Backlog, costs: AwakeCosts, is_reserve: Bools
    ) -> Ints:
        """For the usual load, or for what deadlines need now where that is more."""
        frame, history, is_listed = self._frame, self._history, self._is_listed.repeat(2)
        if not is_listed.any():
            return relays[:1]
        known = -math.expm1(-max(history.age_s[0], frame.duration_s) / tuning.RATE_MEMORY_S)
        bits = np.maximum(history.mean_bps * (frame.duration_s / known), backlog.steady_bits)
        sample, bits_per_nat = self._sample
        nats, shared_nats = (b[is_listed] / bits_per_nat for b in (bits, backlog.shared_bits))
        subcarriers = len(frame.cell.noise_w)
        return choose_relays(sample, subcarriers, nats, shared_nats, costs, relays, is_reserve)

    def _reserve(self, start_s: float) -> Bools:
        """Among the relays that are awake by then."""
        if start_s not in self._reserves:
            is_awake, subcarriers = self._relay_wakes_s <= start_s, len(self._frame.cell.noise_w)
            shares = waking.ready_rate_shares(self._frame.budgets, self._timing, self.period)
            self._reserves[start_s] = choose_reserve(
                self._sample[0], subcarriers, is_awake, shares[self._is_listed.repeat(2)]
            )
        return self._reserves[start_s]

    @functools.cached_property
    def _sample(self) -> tuple[Hops, float]:
        """The listed users' hops through every relay on a few subcarriers, and a nat's bits."""
        frame, users = self._frame, np.flatnonzero(self._is_listed).astype(np.int32)
        links = np.flatnonzero(self._is_listed.repeat(2)).astype(np.int32)
        relays = np.arange(self._supply.relay_count, dtype=np.int32)
        grant_format = format_of(frame, links, relays)
        columns = sample_columns(len(frame.cell.noise_w))
        return hops_of(frame.cell, users, relays, grant_format, columns), grant_format.bits_per_nat


def _steady_load(frame: Frame, schedule: Schedule, backlog: Backlog) -> float:
    """The share of each frame that the steady rates take, if sent as fast as in this window."""
    bits = np.bincount(frame.queues.link, schedule.taken_bits, len(backlog.steady_bits))
    goes_on = (bits > 0) & (bits < backlog.waiting_bits)
    windows = (backlog.steady_bits[goes_on] / bits[goes_on]).max(initial=0.0)
    return float(windows * schedule.active_s / frame.duration_s)


def supply_j(frame: Frame, supply: Supply, schedule: Schedule) -> Floats:
    """What each node draws in the frame."""
    return supply.frame_j(frame.duration_s, *_work(frame, schedule), schedule.sleeps)


def _work(frame: Frame, schedule: Schedule) -> tuple[Floats, Floats, Floats]:
    """Each node's seconds of sending and of receiving, and its amplifier's joules. In the window it
    sends for one half, if it has any power, and receives for the other, if anything comes."""
    cell, (_, user, relay, power_w) = frame.cell, schedule.rows
    node_w, half_s = node_power_w(cell, user, relay, power_w), schedule.active_s / 2
    receives = np.zeros(len(node_w))
    receives[0] = power_w[:, 1].any()
    receives[1 + user[power_w[:, 0] > 0]] = receives[1 + cell.user_count + relay] = 1.0
    return (
        np.where(node_w > 0, half_s, 0.0),
        half_s * receives,
        half_s * node_w * cell.power_weights,
    )


def _awake_w(node: NodeSupply, period_s: float) -> float:
    """Over both halves of the window, and so for each second of sending."""
    return node.send_w + node.receive_w - 2 * waking.pause_w(node, period_s)
