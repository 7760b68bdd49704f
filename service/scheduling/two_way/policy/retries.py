"""How many tries a packet needs to be in time, and what makes up for those that it lacks."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import kernel
from service.scheduling.queues import Queues
from service.scheduling.two_way import tuning
from service.scheduling.two_way.policy.needs import Timing, whole_frames


def retries_for(error_rate: float) -> int:
    """The further tries after which few enough packets are late."""
    return math.ceil(math.log(tuning.LATE_BLOCK_SHARE) / math.log(error_rate)) - 1


@kernel
def error_targets(queues: Queues, timing: Timing, error_rate: float) -> Floats:
    """By link. It is lower where bits go again for the last time, and the tries fall short."""
    targets = np.full(len(timing.retry_frames), error_rate)
    waiting_bits = np.zeros(len(targets))
    for queue, link in enumerate(queues.link):
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            waiting_bits[link] += queues.bits[entry]
    for queue, link in enumerate(queues.link):
        is_small = waiting_bits[link] <= tuning.SMALL_BACKLOG_BITS
        late_share = tuning.LATE_BLOCK_SHARE / (tuning.SMALL_GRANT_SAFETY if is_small else 1.0)
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            left_s = queues.max_delay_s[queue] - queues.age_s[entry] - timing.delivery_s[link]
            waited_frames = whole_frames(queues.age_s[entry], timing.frame_s)
            tries = min(waited_frames, timing.retry_frames[link])
            is_last = whole_frames(left_s, timing.frame_s) == 0 and queues.bits[entry] > 0
            if is_last and tries > 0:
                targets[link] = min(targets[link], late_share / error_rate**tries)
    return targets
