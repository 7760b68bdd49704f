"""When the cell next wakes, and the sleeps that fill the time until then.

Being awake has a price, so the cell sends what waits at its most efficient rate and then sleeps.
A sleep cannot be cut short, so it must leave a burst that arrives meanwhile the share of the cell
that its user is promised. What may be given up is spent on frames first, and the rest on relays.
Nor does a sleep take the time that the waiting bits need.
"""

import functools
import math

import numpy as np

from service.model.supply import NodeSupply, Sleep, Supply
from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.queues import Budgets, Queues
from service.scheduling.two_way import tuning
from service.scheduling.two_way.policy.needs import Timing, whole_frames

WAKING_EARLY_S = 1e-9  # So that no rounding error leaves a node asleep in the frame that needs it.


@kernel
def regular_period(budgets: Budgets, timing: Timing) -> float:
    """The frames from one waking to the next that each user's tightest budget allows."""
    period = math.inf
    for link in range(len(timing.delivery_s)):
        delay_s, free_share = budgets.delay_s[link // 2], 1 - budgets.burst_share[link // 2]
        period = min(period, _frames_to_waking(delay_s, link, timing, free_share))
    return period


@kernel
def ready_rate_shares(budgets: Budgets, timing: Timing, period: float) -> Floats:
    """By link: the share of its rate through all relays that the ready ones must give it, for the
    frames that it has left after a sleep. It is 0 for a user with no listed service."""
    shares = np.zeros(len(timing.delivery_s))
    for link in range(len(shares)):
        delay_s, burst_share = budgets.delay_s[link // 2], budgets.burst_share[link // 2]
        if delay_s < math.inf:
            awake_share = 1 - (period - 1) / max(_usable_frames(delay_s, link, timing), 1.0)
            shares[link] = min(burst_share / awake_share, tuning.WHOLE_RATE)
    return shares


@kernel
def waiting_period(queues: Queues, taken_bits: Floats, timing: Timing, load: float) -> float:
    """The same for what still waits, and for what was sent but may have to go again. `load` is
    the share of the time that it takes to keep up with that."""
    period, free_share = math.inf, max(1 - load, 0.0)
    for queue, link in enumerate(queues.link):
        gone_bits = taken_bits[queue] * (1 + 1e-9) * (timing.retry_frames[link] == 0)
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            gone_bits -= queues.bits[entry]
            left_s = queues.max_delay_s[queue] - queues.age_s[entry]
            can_wait = whole_frames(left_s - timing.delivery_s[link], timing.frame_s) >= 1
            if gone_bits < 0 and can_wait:
                period = min(period, _frames_to_waking(left_s, link, timing, free_share))
                break
    return period


@inline_kernel
def _frames_to_waking(left_s: float, link: int, timing: Timing, free_share: float) -> float:
    """For bits with this long to go from the start of this frame."""
    frames = _usable_frames(left_s, link, timing) * min(free_share, tuning.MOST_SLEPT_SHARE)
    return 1 + whole_frames(frames, 1.0)


@inline_kernel
def _usable_frames(left_s: float, link: int, timing: Timing) -> float:
    """After this one, and before those that are kept for further tries."""
    later_frames = whole_frames(left_s - timing.delivery_s[link], timing.frame_s)
    return float(max(later_frames - timing.retry_frames[link], 0.0))


def pause_w(node: NodeSupply, period_s: float) -> float:
    """What one more second of a pause of about this length draws."""
    level = node.best_level(min(period_s, node.max_sleep_s))
    return node.idle_w if level is None else node.levels[level].power_w


def standby_w(node: NodeSupply, period_s: float) -> float:
    """What it costs to wake in each period, over sleeping as long as a node can."""
    period_s, longest_s = min(period_s, node.max_sleep_s), node.max_sleep_s
    return max(node.pause_j(period_s) / period_s - node.pause_j(longest_s) / longest_s, 0.0)


def is_busy_throughout(until_s: float, frame_s: float) -> bool:
    """Whether work or a sleep that lasts so long leaves nothing of this frame."""
    return until_s >= frame_s - 2 * WAKING_EARLY_S


def next_waking_s(supply: Supply, frames: float, frame_s: float) -> float:
    """After so many frames, unless that would miss nodes that are asleep already."""
    asleep_s, first_relay = supply.asleep_s.tolist(), 1 + supply.user_count
    if is_busy_throughout(asleep_s[0], frame_s):
        return float(asleep_s[0]) + WAKING_EARLY_S
    awaited_s = [*asleep_s[1:first_relay], min(asleep_s[first_relay:], default=0.0)]
    later_s = (s + WAKING_EARLY_S for s in awaited_s if is_busy_throughout(s, frame_s))
    return min([frames * frame_s, *later_s])


def order_sleeps(
    supply: Supply, frame_s: float, busy_until_s: Floats, waking_s: float, is_spare: Bools
) -> list[Sleep]:
    """Each node sleeps from the end of its work until `waking_s`, if that beats idling. The spare
    relays sleep longer and wake in turns, so that a surge soon finds one more, and then another."""
    first_relay, relay = 1 + supply.user_count, supply.relay
    ends_s = [waking_s] * len(busy_until_s)
    last_s = max(waking_s, supply.asleep_s[first_relay:].max(initial=0.0))
    turn_s = waking_s * math.ceil(tuning.SPARE_TURN_S / waking_s) if waking_s < math.inf else 0.0
    starts_s = np.maximum(busy_until_s, supply.asleep_s).tolist()
    for node in (first_relay + is_spare.nonzero()[0]).tolist():
        last_s += turn_s
        longer_s = min(last_s - starts_s[node], relay.max_sleep_s)
        if standby_w(relay, max(waking_s, frame_s)) > standby_w(relay, max(longer_s, frame_s)):
            ends_s[node] = last_s
    sleeps = []
    for node, (kind, start_s, end_s) in enumerate(zip(supply.nodes, starts_s, ends_s, strict=True)):
        if not is_busy_throughout(start_s, frame_s):
            level, duration_s = _best_sleep(kind, end_s - start_s)
            if level is not None:
                sleeps.append(Sleep(node, level, start_s, duration_s))
    return sleeps


@functools.lru_cache(maxsize=16)
def _best_sleep(node: NodeSupply, pause_s: float) -> tuple[int | None, float]:
    level = node.best_level(min(pause_s + 1e-12, node.max_sleep_s))
    if level is None or pause_s <= WAKING_EARLY_S:
        return None, 0.0
    duration_s = min(pause_s - WAKING_EARLY_S, node.max_sleep_s)
    return level, max(duration_s, node.levels[level].transition_s)
