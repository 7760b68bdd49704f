"""The bits that may go in this frame or a later one: each flow's, pooled and by deadline."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.frame import Queues
from service.scheduling.pacing import Paces, frames_to_deadline


class Deferrable(NamedTuple):
    """Entries by flow, and within one by deadline."""

    first: Ints  # (flows + 1,)
    queue: Ints
    bits: Floats
    frames_left: Floats  # This one included.


def pool_deferrable(
    queues: Queues, flow: Ints, flows: int, paces: Paces, is_paced: Bools, firm_bits: Floats
) -> Deferrable:
    """What stands behind the `firm_bits` of the paced queues. `flow` is by queue."""
    queue, bits, frames_left = _behind(queues, paces, is_paced, firm_bits)
    entry_flow = flow[queue]
    order = np.lexsort((frames_left, entry_flow))
    first = np.searchsorted(entry_flow[order], np.arange(flows + 1)).astype(np.int32)
    return Deferrable(first, queue[order], bits[order], frames_left[order])


@kernel
def _behind(
    queues: Queues, paces: Paces, is_paced: Bools, firm_bits: Floats
) -> tuple[Ints, Floats, Floats]:
    """One entry for each queue and deadline. Late bits are due with those that they hold up."""
    size, count = len(queues.bits), 0
    owner, bits, frames_left = np.empty(size, np.int32), np.empty(size), np.empty(size)
    for queue in range(len(is_paced)):
        if not is_paced[queue]:
            continue
        passed_bits = firm_bits[queue]
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            left_bits = queues.bits[entry] - passed_bits
            passed_bits = max(-left_bits, 0.0)
            if left_bits <= 0:
                continue
            frames = frames_to_deadline(queues, queue, entry, paces.frame_s) - paces.spare_frames
            frames = max(frames, paces.frames_left[queue])
            if count and owner[count - 1] == queue and frames_left[count - 1] == frames:
                bits[count - 1] += left_bits
            else:
                owner[count], bits[count], frames_left[count] = queue, left_bits, frames
                count += 1
    return owner[:count], bits[:count], frames_left[:count]
