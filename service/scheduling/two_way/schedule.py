"""Schedule one frame of the paper's network."""

import functools

import numpy as np

from service.numerics.clock import OutOfTime
from service.scheduling.driver import Scheduler
from service.scheduling.policy.history import History
from service.scheduling.policy.needs import Timing
from service.scheduling.two_way.allocator import TwoWayAllocator
from service.scheduling.two_way.frame import Frame, Rows, Schedule

NO_INDICES = np.zeros(0, np.int32)
NO_ROWS = Rows(NO_INDICES, NO_INDICES, NO_INDICES, np.zeros((0, 3)))


def schedule_frame(frame: Frame, history: History, out_of_time: OutOfTime) -> Schedule:
    """Brings `history` up to date."""
    queues, links = frame.queues, len(frame.margin)
    retry_frames = np.full(links, 0.0 if frame.modem is None else 1.0)
    timing = Timing(frame.duration_s, np.full(links, frame.duration_s), retry_frames)
    network = functools.partial(TwoWayAllocator, frame, history.log_dual_price, out_of_time)
    scheduler = Scheduler(network, timing, history, out_of_time)
    if not len(queues.link):
        scheduler.note_idle()
        return Schedule(NO_ROWS, [], np.zeros(0), NO_INDICES)

    outcome = scheduler.decide(queues)
    scheduler.note(queues, outcome)
    allocation, taken_bits = outcome.allocation, outcome.taken_bits
    history.log_dual_price[:] = allocation.log_dual_price
    grants = allocation.grants(scheduler.by_link(queues, taken_bits))
    return Schedule(allocation.rows(), grants, taken_bits, outcome.causes, allocation.is_cut_short)
