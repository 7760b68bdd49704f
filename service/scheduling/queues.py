"""What waits at the start of a frame."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints


class Queues(NamedTuple):
    """The queues in which something waits, their entries end to end and oldest first."""

    link: Ints  # (queues,)
    priority: Ints  # (queues,)
    max_delay_s: Floats  # (queues,); infinite for best effort
    weight: Floats  # (queues,)
    guaranteed_bps: Floats  # (queues,)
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
    by_queue = [array[is_kept] for array in queues[:5]]
    return Queues._make([*by_queue, first, queues.bits[entries], queues.age_s[entries]])
