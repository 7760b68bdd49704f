"""For each queue: what is due, and what cannot wait for the cell's next waking."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import Queues
from service.scheduling.standard.carrier import PATTERN_S
from service.scheduling.standard.cell import NEVER, NONE, UPLINK, Cell, History
from service.scheduling.standard.energy import slot_work_j
from service.scheduling.standard.grid import Grid, end_of, mean_size, size_until
from service.scheduling.standard.records import Records, dtype_of

ROUNDING = 1e-6  # Of a slot: (0.03 - 0.01) / 0.0005 is 40, whatever floats make of it.
CAPACITY_ERROR = 1.05  # A link surely carries no more than this times its estimate.
GUARANTEE_WINDOW_S = 1.0
UNUSED_RATE_S = 0.02  # A maximum rate is saved up for this long.


class Need:
    """Bits leave from the head, so each amount counts from there, late bits included."""

    link: int
    priority: int
    weight: float
    oldest_s: float
    queued_bits: float
    waiting_bits: float  # Those within its maximum rate.
    allowed_bits: float
    ahead_bits: float  # On the uplink: those that its handset would send first.
    late_bits: float
    first_deadline: int  # Of those that can be met. Bits must go before the slot of that number.
    due_bits: float  # What must go in this frame, or more bits will be late.
    steady_bits: float  # This frame's part of the least steady rate that meets all deadlines.
    guaranteed_bits: float
    required_bits: float  # What cannot wait for the next waking.
    is_shared: bool  # Best effort, all late, or more than its link can carry in time.
    is_hopeless: bool
    is_last_try: bool
    safety: int
    gives_way: bool
    fills: bool  # Whether it is to get the blocks that all others leave.
    last_slot: int  # Its bits would displace the due ones of a lower priority from here on.
    urgent_bits: float  # Its part of a frame filled by earliest deadline.
    fair_bits: float
    taken_bits: float
    cause: int


NEED = dtype_of(Need)


class Backlog(NamedTuple):
    needs: Records[Need]  # By queue.
    first: NDArray[np.int32]  # (queues + 1,): where each queue's entries start
    up_to_bits: Floats  # By entry: with those before it
    deadline: NDArray[np.int64]
    order: NDArray[np.int32]  # The queues as they fill a block: by link, then priority.


@hot_kernel
def read_queues(cell: Cell, queues: Queues, backlog: Backlog) -> None:
    for queue, need in enumerate(backlog.needs):
        need.link, need.priority = queues.link[queue], queues.priority[queue]
        need.weight, need.oldest_s = queues.weight[queue], queues.age_s[queues.first[queue]]
        for entry in range(queues.first[queue], queues.first[queue + 1]):
            left_s = queues.max_delay_s[queue] - queues.age_s[entry]
            slots = max(min(left_s / cell.carrier.slot_s + ROUNDING, NEVER), 0.0)
            need.queued_bits += queues.bits[entry]
            cell.links[need.link].queued_bits += queues.bits[entry]
            backlog.up_to_bits[entry] = need.queued_bits
            backlog.deadline[entry] = int(slots) if queues.bits[entry] > 0 else NEVER


@hot_kernel
def assess_needs(
    cell: Cell, grid: Grid, queues: Queues, backlog: Backlog, history: History, waking: int
) -> None:
    frame_s = cell.carrier.slots * cell.carrier.slot_s
    ahead_bits, previous = 0.0, NONE
    for queue in backlog.order:
        need = backlog.needs[queue]
        link, direction = cell.links[need.link], need.link % 2
        need.ahead_bits = ahead_bits * (need.link == previous and direction == UPLINK)
        ahead_bits, previous = need.ahead_bits + need.queued_bits, need.link
        need.allowed_bits = history.unused_bits[queue] + queues.max_bps[queue] * frame_s
        need.waiting_bits = min(need.queued_bits, np.floor(need.allowed_bits))
        need.first_deadline = need.last_slot = NEVER
        _meet_deadlines(cell, grid, backlog, queue, waking)
        rate_bps, slots_hz = queues.guaranteed_bps[queue], 1 / cell.carrier.slot_s
        if rate_bps > CAPACITY_ERROR * link.best_bits * mean_size(grid, direction) * slots_hz:
            need.is_hopeless, need.steady_bits = True, need.waiting_bits
        elif rate_bps > 0:
            owed_bits = history.owed_bits[queue] + rate_bps * frame_s
            most_bits = 2 * rate_bps * max(turn_s(cell, grid, direction), waking / slots_hz)
            need.guaranteed_bits = min(np.ceil(min(owed_bits, most_bits)), need.waiting_bits)
        need.required_bits = max(need.required_bits, need.due_bits, need.guaranteed_bits)
    _protect_early_deadlines(cell, backlog)


@hot_kernel
def note_rates(cell: Cell, grid: Grid, queues: Queues, backlog: Backlog, history: History) -> None:
    """A debt lapses with the second over which the rate is averaged, or when its queue empties."""
    frame_s = cell.carrier.slots * cell.carrier.slot_s
    for queue, need in enumerate(backlog.needs):
        rate_bps, left_bits = queues.guaranteed_bps[queue], need.queued_bits - need.taken_bits
        owed_bits = history.owed_bits[queue] + rate_bps * frame_s - need.taken_bits
        history.owed_bits[queue] = max(min(owed_bits, rate_bps * GUARANTEE_WINDOW_S, left_bits), 0)
        if queues.max_bps[queue] < math.inf:
            most_bits = max(queues.max_bps[queue] * UNUSED_RATE_S, 1.0)
            history.unused_bits[queue] = min(need.allowed_bits - need.taken_bits, most_bits)


@inline_kernel
def turn_s(cell: Cell, grid: Grid, direction: int) -> float:
    """The time in which the pattern has as many slots of this direction as the frame does."""
    size = size_until(cell, grid, direction, end_of(cell, direction))
    return size / max(mean_size(grid, direction), 1e-9) * cell.carrier.slot_s


@inline_kernel
def waiting_share(cell: Cell) -> float:
    """Of later slots: what is not kept free for a burst."""
    share = min(1 - cell.carrier.burst_share, cell.parameters.most_waiting_share)
    return max(share, cell.parameters.waiting_share)


@inline_kernel
def retry_slots(cell: Cell, waking: int) -> int:
    """From a first try to the end of its repeat, in a cell that wakes so often. After a short frame
    with control, the feedback is in before a sleep is ordered."""
    carrier = cell.carrier
    if carrier.has_control and carrier.slots * carrier.slot_s < PATTERN_S:
        return int(1.5 * PATTERN_S / carrier.slot_s)
    retry = max(float(waking), cell.parameters.retry_s / carrier.slot_s)
    return int(retry + PATTERN_S / carrier.slot_s)


@hot_kernel
def _meet_deadlines(cell: Cell, grid: Grid, backlog: Backlog, queue: int, waking: int) -> None:
    need, carrier = backlog.needs[queue], cell.carrier
    link, direction = cell.links[need.link], need.link % 2
    own = size_until(cell, grid, direction, end_of(cell, direction))
    slept, retry = size_until(cell, grid, direction, waking), retry_slots(cell, waking)
    later_bits = link.best_bits * waiting_share(cell)
    if carrier.has_control:
        later_bits *= min(carrier.processes / max(own, 1.0), 1.0)
    rate, due_size = 0.0, 1.0
    for entry in range(backlog.first[queue], backlog.first[queue + 1]):
        deadline, bits = backlog.deadline[entry], min(backlog.up_to_bits[entry], need.waiting_bits)
        if deadline == NEVER:
            continue
        size = size_until(cell, grid, direction, deadline)
        if size < ROUNDING:
            need.late_bits = backlog.up_to_bits[entry]
            continue
        need.first_deadline = min(need.first_deadline, deadline)
        if size <= own + ROUNDING:
            need.due_bits, due_size = bits, size
        else:
            rate = max(rate, bits / size)
        early = size_until(cell, grid, direction, deadline - retry)
        need.steady_bits = max(need.steady_bits, bits * own / max(early, own, ROUNDING))
        kept_bits = later_bits * max(early - max(slept, own), 0.0)
        kept_bits = max(kept_bits - need.ahead_bits, 0.0)
        need.required_bits = max(need.required_bits, bits - kept_bits)
    need.steady_bits = min(np.ceil(need.steady_bits), need.waiting_bits)
    need.required_bits = min(np.ceil(need.required_bits), need.waiting_bits)
    due_rate, most = need.due_bits / due_size, CAPACITY_ERROR * link.best_bits
    need.is_hopeless = max(rate, due_rate) > most
    need.is_shared = need.is_hopeless or need.first_deadline == NEVER
    if need.is_shared:
        need.required_bits, need.due_bits = 0.0, need.due_bits * (due_rate <= most)
        rate = 0.0
    elif cell.users[need.link // 2].drx_cycle:  # It may not listen again in time.
        need.required_bits = need.waiting_bits
    elif slot_work_j(cell, direction, 0) == 0:  # Power rises steeply with the rate.
        need.required_bits = max(need.required_bits, need.steady_bits)
    link.rate += max(rate, due_rate * (need.due_bits > 0))
    need.is_last_try = not need.is_shared and need.first_deadline < retry


@inline_kernel
def _protect_early_deadlines(cell: Cell, backlog: Backlog) -> None:
    """A block is filled by priority, so an early deadline also holds for the bits before it."""
    link, last_slot = -1, NEVER
    for place in range(len(backlog.order) - 1, -1, -1):
        need = backlog.needs[backlog.order[place]]
        last_slot = last_slot if need.link == link else NEVER
        link, need.last_slot = need.link, last_slot
        if need.due_bits > 0:
            last_slot = min(last_slot, need.first_deadline)
