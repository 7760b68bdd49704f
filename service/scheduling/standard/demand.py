"""The bits to place, in the order of their priority.

While all that waits can be in time, priorities decide only among due bits, and the rest goes by
earliest deadline. From the first priority at which it cannot, each gets its steady rate in turn.
"""

from enum import IntEnum

import numpy as np

from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.queues import BEST_EFFORT_DELAY_S, SMALL_PACKET_BITS
from service.scheduling.standard.cell import NEVER, NONE, UPLINK, Cell, History
from service.scheduling.standard.fairness import claim
from service.scheduling.standard.grid import end_of
from service.scheduling.standard.load import LAST_PRIORITY, Load
from service.scheduling.standard.needs import (
    CAPACITY_ERROR,
    Backlog,
    Need,
)
from service.scheduling.standard.records import Records, ascending, dtype_of

REPORT_BITS = 128.0  # A buffer status report.


class Stage(IntEnum):
    """The order of the one pass. Within the first and the third, priorities come first."""

    DUE = 0  # Repeats, due bits and guaranteed rates.
    STEADY = 1  # In an overload: the steady rates of the priorities above it,
    OVERLOADED = 2  # and then all of the above for the others.
    SMALL = 3  # A small best-effort packet that has waited.
    URGENT = 4  # A frame's worth of the earliest deadlines,
    REQUIRED = 5  # and all else that cannot wait.
    FAIR = 6  # Best effort's shares.
    OPTIONAL = 7  # Bits that can wait, where the plan has room.


class Item:
    stage: int
    key: float
    link: int
    queue: int  # NONE for a repeat or a scheduling request.
    repeat: int
    up_to_bits: float  # What the queue is then to have in all.
    deadline: int
    is_put_off: bool  # Whether it leaves the early slots to later items with an earlier deadline.


ITEM = dtype_of(Item)


@kernel
def find_demand(
    cell: Cell, backlog: Backlog, history: History, loads: Records[Load], waking: int
) -> Records[Item]:
    needs, entries = backlog.needs, len(backlog.deadline)
    items = np.empty(entries + 6 * len(needs) + len(cell.repeats) + len(cell.users), ITEM)
    count = _list_items(cell, backlog, history, loads, waking, items)
    keys = np.empty(count)
    for index in range(count):
        keys[index] = items[index].key
    ordered = np.empty(count, ITEM)
    for index, place in enumerate(ascending(keys)):
        ordered[index] = items[place]
    _put_off(cell, ordered)
    return ordered


@hot_kernel
def _list_items(
    cell: Cell,
    backlog: Backlog,
    history: History,
    loads: Records[Load],
    waking: int,
    items: Records[Item],
) -> int:
    count = 0
    for index, repeat in enumerate(cell.repeats):
        stage = _due_stage(loads[repeat.link % 2], repeat.priority)
        count = _add(items, count, stage, repeat.priority, 0.0, repeat.link, NONE, 1.0, NEVER)
        items[count - 1].repeat = index
    for index, user in enumerate(cell.users):
        if user.has_request:
            uplink, link = 2 * index + UPLINK, cell.links[2 * index + UPLINK]
            bits = min(cell.parameters.request_bits, link.top_bits / 4)
            link.waiting_bits = bits = min(max(bits, REPORT_BITS), link.top_bits)
            stage, priority, place = Stage.OPTIONAL.value, 0, 0.0
            if not user.request_waits:
                link.required_bits, priority, place = bits, user.priority, 0.6
                stage = _due_stage(loads[UPLINK], priority)
            count = _add(items, count, stage, priority, place, uplink, NONE, bits, NEVER)
    for queue, need in enumerate(backlog.needs):
        count = _add_firm(backlog, queue, loads[need.link % 2], items, count)
        if need.is_shared:
            order = (
                0.5 - claim(cell, need.link, history.best_effort_bits) / 200
                if need.fair_bits
                else 1.0
            )
            count = _add_shared(
                cell, need, queue, loads[need.link % 2], waking, order, items, count
            )
        place = 1.0 if need.is_shared else _place_of(need.first_deadline)
        bits = need.waiting_bits * (need.waiting_bits > need.required_bits and not need.fills)
        count = _add(items, count, Stage.OPTIONAL.value, 0, place, need.link, queue, bits, NEVER)
        cell.links[need.link].required_bits += need.required_bits
        cell.links[need.link].waiting_bits += need.waiting_bits
    return count


@hot_kernel
def _add_firm(backlog: Backlog, queue: int, load: Load, items: Records[Item], count: int) -> int:
    """Within a priority: repeats, then due bits and steady rates, then those that give way."""
    need, stop = backlog.needs[queue], backlog.first[queue + 1]
    link, priority, stage = need.link, need.priority, _due_stage(load, need.priority)
    start = 0.7 if need.gives_way and stage != Stage.DUE.value else 0.1
    for entry in range(backlog.first[queue], stop):
        deadline, bits = backlog.deadline[entry], min(backlog.up_to_bits[entry], need.due_bits)
        is_last = entry + 1 == stop or backlog.deadline[entry + 1] != deadline
        if is_last and need.first_deadline <= deadline < NEVER:
            place = start + 0.1 * _place_of(deadline)
            count = _add(items, count, stage, priority, place, link, queue, bits, deadline)
            if bits == need.due_bits:
                break
    bits = need.guaranteed_bits
    count = _add(items, count, stage, priority, start + 0.1, link, queue, bits, NEVER)
    if need.is_shared:
        return count
    place = _place_of(need.first_deadline)
    # While all may just fit, earliest deadline first has the best chance.
    is_above = priority < load.first_overloaded <= LAST_PRIORITY
    if is_above or load.peak > CAPACITY_ERROR:
        stage, bits = max(stage, Stage.STEADY.value), need.steady_bits
        steady_place = start + 0.1 + 0.1 * place
        count = _add(items, count, stage, priority, steady_place, link, queue, bits, NEVER)
    # Entry by entry near capacity, so that an error in the estimates falls on the latest deadline.
    for entry in range(backlog.first[queue], stop * (need.urgent_bits > need.due_bits)):
        bits = min(backlog.up_to_bits[entry], need.urgent_bits)
        is_last = bits == need.urgent_bits
        if bits > max(need.due_bits, need.late_bits) and (is_last or load.is_pressed):
            own = _place_of(backlog.deadline[entry]) if load.is_pressed else place
            count = _add(items, count, Stage.URGENT.value, 0, own, link, queue, bits, NEVER)
        if is_last:
            break
    bits = need.required_bits * (need.required_bits > max(need.urgent_bits, need.due_bits))
    return _add(items, count, Stage.REQUIRED.value, 0, place, link, queue, bits, NEVER)


@hot_kernel
def _add_shared(
    cell: Cell,
    need: Need,
    queue: int,
    load: Load,
    waking: int,
    place: float,
    items: Records[Item],
    count: int,
) -> int:
    carrier, link = cell.carrier, need.link
    need.fills = False
    waited_s = need.oldest_s + waking * carrier.slot_s
    is_best_effort = not (need.is_hopeless or need.late_bits)
    if need.queued_bits <= SMALL_PACKET_BITS and waited_s >= BEST_EFFORT_DELAY_S / 2:
        need.required_bits = bits = need.waiting_bits * is_best_effort or need.required_bits
        count = _add(items, count, Stage.SMALL.value, 0, place, link, queue, bits, NEVER)
    if is_best_effort and waited_s <= carrier.added_delay_s:
        return count
    need.required_bits = max(need.required_bits, need.fair_bits)
    need.fills = load.is_full
    # A backlog does better to take whole slots in turn, once a past keeps the turns fair.
    takes_turns = need.fills and load.has_turns and need.fair_bits < need.waiting_bits
    bits = need.fair_bits * (not takes_turns or need.last_slot < NEVER)
    return _add(items, count, Stage.FAIR.value, 0, place, link, queue, bits, NEVER)


@hot_kernel
def _put_off(cell: Cell, items: Records[Item]) -> None:
    """Slices' minimum shares go before all, so then any item's deadline counts."""
    for direction in range(2):
        earliest = end_of(cell, direction)
        for _ in range(1 + (len(cell.slices) > 0)):
            for index in range(len(items) - 1, -1, -1):
                item = items[index]
                if item.link % 2 == direction:
                    item.is_put_off = earliest < min(item.deadline, end_of(cell, direction))
                    earliest = min(earliest, item.deadline)


@inline_kernel
def _due_stage(load: Load, priority: int) -> int:
    return Stage.DUE.value if priority < load.first_overloaded else Stage.OVERLOADED.value


@inline_kernel
def _place_of(deadline: int) -> float:
    return deadline / (deadline + 1000)


@hot_kernel
def _add(
    items: Records[Item],
    count: int,
    stage: int,
    priority: int,
    place: float,
    link: int,
    queue: int,
    up_to_bits: float,
    deadline: int,
) -> int:
    """`place`, from 0 to 1, orders the items of one stage and priority."""
    item = items[count]
    item.stage, item.key = stage, (stage * (LAST_PRIORITY + 2) + priority) * 2 + place
    item.link, item.queue, item.repeat = link, queue, NONE
    item.up_to_bits, item.deadline = up_to_bits, deadline
    return count + (up_to_bits > 0)
