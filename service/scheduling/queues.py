"""What waits at the start of a frame."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints

SMALL_PACKET_BITS = 12_000  # One full IP packet. A best-effort queue of no more is served
BEST_EFFORT_DELAY_S = 0.1  # within this time.
BEST_EFFORT_BURST_SHARE = 1 / 3  # It has no deadline, but a small packet must find a fair path.


class Cause(IntEnum):
    """Why bits stay behind. The wire has these names in lower case."""

    NONE = 0
    NO_LINK = 1
    POWER_CAP = 2
    NO_SUBCARRIERS = 3
    TOO_LATE = 4
    ASLEEP = 5
    NO_CONTROL = 6
    RATE_LIMIT = 7


class Queues(NamedTuple):
    """The queues in which something waits, their entries end to end and oldest first."""

    link: Ints  # (queues,)
    priority: Ints  # (queues,)
    max_delay_s: Floats  # (queues,); infinite for best effort
    weight: Floats  # (queues,)
    guaranteed_bps: Floats  # (queues,)
    max_bps: Floats  # (queues,); infinite without a limit
    first: Ints  # (queues + 1,): where each queue's entries start
    bits: Floats  # (entries,)
    age_s: Floats  # (entries,)


class Budgets(NamedTuple):
    """What each user's listed services ask of a sleeping cell, though their queues be empty."""

    delay_s: Floats  # The tightest; infinite if it has none.
    burst_share: Floats  # Of what the cell would carry in that time, awake.


def only(queues: Queues, is_kept: Bools) -> Queues:
    counts = np.diff(queues.first)
    first = np.append(0, np.cumsum(counts[is_kept])).astype(np.int32)
    entries = is_kept.repeat(counts)
    by_queue = [array[is_kept] for array in queues[:6]]
    return Queues._make([*by_queue, first, queues.bits[entries], queues.age_s[entries]])
