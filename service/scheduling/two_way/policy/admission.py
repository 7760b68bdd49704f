"""Which needs a frame takes on at their priority, given what each link could carry alone."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.network import LinkCosts
from service.scheduling.two_way.policy.needs import Needs


class Admission(NamedTuple):
    """Arrays over queues."""

    order: Ints  # The queues by link, then rank, then urgency.
    required_bits: Floats
    excess_bits: Floats  # After all required bits: to catch up, or pressing bits.
    shared_bits: Floats  # As in the needs, and those of queues that count as best effort.
    is_beyond: Bools  # Its link could not meet its deadlines or its guaranteed rate.
    refusal: Ints  # The Cause for a queue that asks for nothing at all.


@kernel
def admit(link: Ints, order: Ints, needs: Needs, costs: LinkCosts) -> Admission:
    required, excess = np.zeros(len(link)), np.zeros(len(link))
    refusal, room_bits = np.zeros(len(link), np.int32), costs.most_bits.copy()
    shared, is_beyond = needs.shared_bits.copy(), np.zeros(len(link), np.bool_)
    for queue in order:
        own, steady_bits = link[queue], needs.steady_bits[queue]
        useful_bits = max(
            needs.useful_bits[queue], min(needs.waiting_bits[queue], costs.bits_per_nat)
        )
        if costs.most_bits[own] < tuning.HOPELESS_SHARE * useful_bits:
            refusal[queue] = costs.limit[own]
        elif steady_bits <= room_bits[own]:
            required[queue] = steady_bits
        else:
            required[queue] = needs.due_bits[queue] * (needs.due_bits[queue] <= room_bits[own])
            excess[queue] = steady_bits - required[queue]
            is_beyond[queue] = needs.timely_bits[queue] > room_bits[own]
        room_bits[own] -= required[queue]
    _let_trickles_wait(link, needs, costs, required)
    # With no one to share with, best effort is all that is left, and so are excess bits.
    sharers = np.count_nonzero(is_beyond | ((shared > 0) & (refusal == 0)))
    for queue in order:
        if is_beyond[queue] and sharers > 1:
            shared[queue], excess[queue] = needs.waiting_bits[queue], 0.0
        elif not refusal[queue]:
            excess[queue] = max(excess[queue], needs.pressing_bits[queue] - required[queue])
    return Admission(order, required, excess, shared, is_beyond, refusal)


@kernel
def _let_trickles_wait(link: Ints, needs: Needs, costs: LinkCosts, required: Floats) -> None:
    """Opening a column costs power. So a user that would not fill one waits while it can, provided
    that one frame has ample room for all who do."""
    links = len(costs.sure_bits)
    link_bits, share = np.zeros(links), np.zeros(links // 2)
    must_send = np.zeros(links // 2, np.bool_)
    for queue, own in enumerate(link):
        if required[queue] > 0:
            link_bits[own] += required[queue]
            share[own // 2] += needs.waiting_bits[queue] / costs.sure_bits[own]
            must_send[own // 2] |= (
                needs.frames_left[queue] <= 1
                or needs.shared_bits[queue] > 0
                or link_bits[own] >= tuning.OPENING_NATS * costs.bits_per_nat
                or share[own // 2] > tuning.WAITING_SHARE
            )
    total = 0.0
    for user in range(len(share)):
        if share[user] > 0 and not must_send[user]:
            total += max(share[user], 1 / costs.columns)
            must_send[user] = total > tuning.WAITING_SHARE
    for queue, own in enumerate(link):
        required[queue] *= must_send[own // 2]
