"""What best-effort users see of a run: how long their downloads take, and whether one stalls."""

from dataclasses import dataclass

import numpy as np

from service.lab.emulator.experiment import Experiment
from service.lab.emulator.packet_log import PacketLog
from service.lab.emulator.queues import PacketQueues

STALL_S = 1.0


@dataclass(frozen=True)
class Downloads:
    """A download is a packet of a downlink queue without a deadline."""

    download_bps: float | None = None  # The mean user-perceived throughput.
    download_p5_bps: float | None = None
    transfer_mean_s: float | None = None
    transfer_p95_s: float | None = None
    unfinished_files: int = 0


def downloads(log: PacketLog, run_s: float) -> Downloads:
    """An unfinished one counts with what it has had so far, once it is older than the mean
    finished one. Leaving it out would flatter a scheduler that never serves it."""
    own = [queue for queue in log if queue.is_best_effort and queue.direction == "downlink"]
    if not own:
        return Downloads()
    arrival_s, bits, done_s = np.hstack([(q.arrival_s, q.carried_bits, q.done_s) for q in own])
    is_done, time_s = done_s < np.inf, np.minimum(done_s, run_s) - arrival_s
    counts = is_done | (time_s > (time_s[is_done].mean() if is_done.any() else 0))
    if not counts.any():
        return Downloads()
    rate_bps, time_s = (bits / time_s)[counts], time_s[counts]
    return Downloads(
        float(rate_bps.mean()),
        float(np.percentile(rate_bps, 5)),
        float(time_s.mean()),
        float(np.percentile(time_s, 95)),
        int((~is_done).sum()),
    )


def is_stalled(experiment: Experiment, queues: PacketQueues, queue: int) -> bool:
    """Whether it got no bit for `STALL_S` while one of its packets waited."""
    own, step_s = slice(*queues.first[queue : queue + 2]), experiment.step_s
    served = np.concatenate([[-1], np.flatnonzero(queues.is_served[queue]), [experiment.steps]])
    for gap in np.flatnonzero((np.diff(served) - 1) * step_s >= STALL_S):
        stop = np.minimum(queues.done_frame[own], served[gap + 1])
        if experiment.conditions.discards_late:
            stop = np.minimum(stop, queues.last_frame[own] + 1)
        start_s = np.maximum(queues.arrival_s[own], (served[gap] + 1) * step_s)
        if (stop * step_s - start_s >= STALL_S).any():
            return True
    return False
