"""Schedule one frame of the paper's network."""

import dataclasses
from collections.abc import Callable

import numpy as np

from service.numerics.arrays import Bools
from service.numerics.clock import OutOfTime
from service.scheduling.queues import Cause
from service.scheduling.two_way import tuning
from service.scheduling.two_way.allocator import TwoWayAllocator
from service.scheduling.two_way.driver import Outcome, Scheduler
from service.scheduling.two_way.frame import NO_ROWS, Airtime, Frame, Schedule
from service.scheduling.two_way.motion import on_planning_gains
from service.scheduling.two_way.network import Backlog
from service.scheduling.two_way.policy.history import History
from service.scheduling.two_way.policy.needs import Timing
from service.scheduling.two_way.policy.retries import error_targets, retries_for
from service.scheduling.two_way.sleeping import Sleeping


def schedule_frame(frame: Frame, history: History, out_of_time: OutOfTime) -> Schedule:
    """Brings `history` up to date."""
    links, queues = len(frame.margin), frame.queues
    retry_frames = np.where(frame.may_lose_bits, float(retries_for(frame.loss_target)), 0.0)
    timing = Timing(frame.duration_s, np.full(links, frame.duration_s), retry_frames)
    if retry_frames.max(initial=0) > 1:  # With fewer, the usual target does for a last try.
        frame = dataclasses.replace(
            frame, error_target=error_targets(queues, timing, frame.loss_target)
        )
    frame = on_planning_gains(frame, history)
    scheduler, sleeping, outcome = _decide(frame, timing, history, out_of_time)
    locked_out = _locked_out(frame, outcome) if outcome else []
    if locked_out and not out_of_time():
        margin = frame.margin.copy()
        margin[locked_out] = frame.common_margin
        freed = dataclasses.replace(frame, margin=margin)
        retried = _decide(freed, timing, history, out_of_time)
        if retried[2] and retried[2].allocation.bits[locked_out].any():
            frame, (scheduler, sleeping, outcome) = freed, retried
    schedule = _close(frame, scheduler, outcome)
    return dataclasses.replace(
        schedule,
        sleeps=sleeping.order(schedule, outcome) if sleeping else (),
        without_margin=[link for link in locked_out if frame.margin[link] == frame.common_margin],
    )


def _locked_out(frame: Frame, outcome: Outcome) -> list[int]:
    """The links that are given up with a wide margin of their own. It may be left from a fade, and
    only blocks that get through can make the outer loop lower it."""
    if not (is_wide := frame.margin > tuning.LOCKING_MARGIN * frame.common_margin).any():
        return []
    costs = outcome.costs
    is_weak = costs.most_bits < costs.bits_per_nat
    is_weak[frame.queues.link[outcome.admission.refusal == Cause.POWER_CAP]] = True
    is_given_up = is_weak & (costs.limit == Cause.POWER_CAP) & (outcome.allocation.bits == 0)
    links: list[int] = np.flatnonzero(is_wide & is_given_up).tolist()
    return links


def _decide(
    frame: Frame, timing: Timing, history: History, out_of_time: OutOfTime
) -> tuple[Scheduler, Sleeping | None, Outcome | None]:
    """Leaves `history` as it is. There is no outcome where nothing can be sent."""
    links, queues = len(frame.margin), frame.queues

    def scheduler_for(airtime: Callable[[Backlog], Airtime]) -> Scheduler:
        def network(backlog: Backlog) -> TwoWayAllocator:
            return TwoWayAllocator(frame, airtime(backlog), history, out_of_time, backlog)

        return Scheduler(network, timing, history, out_of_time)

    relays = np.arange(len(frame.cell.bs_gain), dtype=np.int32)
    scheduler = scheduler_for(lambda _: Airtime(relays, np.ones(links // 2, np.bool_)))
    if frame.supply is None:
        return scheduler, None, scheduler.decide(queues) if len(queues.link) else None

    sleeping, outcome = Sleeping(frame, frame.supply, history, timing), None
    timing = timing._replace(period=sleeping.period)
    for airtime in sleeping.airtimes_to_try():
        other = scheduler_for(airtime).decide(queues)
        if outcome is None or _is_better(other, outcome, sleeping):
            outcome = other
        if not _is_short(outcome, sleeping).any():
            break
    return scheduler, sleeping, outcome


def _is_short(outcome: Outcome, sleeping: Sleeping) -> Bools:
    """The queues whose due bits stay behind though they have a path, and those that a later window
    or more relays may help."""
    has_path: Bools = outcome.causes != Cause.NO_LINK
    is_missed = (outcome.causes != Cause.NONE) & (outcome.taken_bits == 0) & sleeping.is_waking
    if sleeping.lacks_relays(outcome.allocation):
        admission = outcome.admission  # It judged each link by the chosen relays alone.
        is_missed |= outcome.taken_bits < admission.required_bits + admission.excess_bits
        is_missed |= admission.is_beyond
    is_short: Bools = is_missed | (outcome.taken_bits < outcome.needs.due_bits)
    return has_path & is_short


def _is_better(other: Outcome, outcome: Outcome, sleeping: Sleeping) -> bool:
    """Whether it leaves fewer queues short, at the highest rank at which the two differ."""
    change = _is_short(other, sleeping).astype(float) - _is_short(outcome, sleeping)
    by_rank = np.bincount(outcome.needs.rank, change)
    return bool(by_rank.any() and by_rank[by_rank.nonzero()[0][0]] < 0)


def _close(frame: Frame, scheduler: Scheduler, outcome: Outcome | None) -> Schedule:
    """`outcome` is None for a frame in which nothing can be sent."""
    queues = frame.queues
    if outcome is None:
        return Schedule(NO_ROWS, [], np.zeros(len(queues.link)), scheduler.sit_out(queues))
    scheduler.note(queues, outcome)
    allocation, taken_bits = outcome.allocation, outcome.taken_bits
    scheduler.history.log_dual_price[:] = allocation.log_dual_price
    grants = allocation.grants(scheduler.by_link(queues, taken_bits))
    window = (allocation.airtime.start_s, allocation.format.active_s) if grants else (0.0, 0.0)
    return Schedule(
        allocation.rows(), grants, taken_bits, outcome.causes, allocation.is_cut_short, *window
    )
