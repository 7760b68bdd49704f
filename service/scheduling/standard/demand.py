"""The bits to place, in the order of their priority.

While all that waits can be in time, priorities decide only among due bits, and the rest goes by
earliest deadline. From the first priority at which it cannot, each gets its steady rate in turn.
"""

import math
from enum import IntEnum

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.queues import BEST_EFFORT_DELAY_S, SMALL_PACKET_BITS
from service.scheduling.standard.cell import NEVER, NONE, SAFEST, TARGET, UPLINK, Cell, History
from service.scheduling.standard.fairness import claim, share_among_queues, share_blocks
from service.scheduling.standard.grid import Grid, end_of, full_blocks, size_until
from service.scheduling.standard.needs import Backlog, Need, retry_slots, waiting_share
from service.scheduling.standard.rates import blocks_at
from service.scheduling.standard.records import Records, ascending, dtype_of

LAST_PRIORITY = 127
FULL_LOAD = 0.95  # Estimates of capacity are good to a few per cent.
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


class Load:
    """One direction's. Sizes are in full slots."""

    size: float  # What the frame has while the base station is awake,
    grants: float  # and its grants.
    repeat_blocks: float
    repeats: int
    first_overloaded: int  # The priority from which deadlines no longer fit.
    peak: float  # The share of the slots that the tightest deadline needs.
    backlog: float  # The frames that all deadlines' bits would fill.
    lacks_grants: bool
    is_full: bool  # Whether best effort is to fill the frame.
    has_turns: bool  # Whether it has a past.


ITEM, LOAD = dtype_of(Item), dtype_of(Load)


@kernel
def find_demand(
    cell: Cell, grid: Grid, backlog: Backlog, history: History, loads: Records[Load], waking: int
) -> Records[Item]:
    needs, entries = backlog.needs, len(backlog.deadline)
    queue_of, keys = np.empty(entries, np.int32), np.empty(entries)
    for queue in range(len(needs)):
        for entry in range(backlog.first[queue], backlog.first[queue + 1]):
            queue_of[entry], keys[entry] = queue, backlog.deadline[entry]
    by_deadline, slots = ascending(keys), np.zeros(entries)
    _time_entries(cell, grid, backlog, slots)
    for direction in range(2):
        load = loads[direction]
        _size_frame(cell, grid, direction, load)
        _find_efficient_bits(cell, backlog, direction, load)
        _find_overload(cell, grid, backlog, direction, load, by_deadline, queue_of, slots)
        _require(cell, grid, backlog, direction, load, by_deadline, queue_of, slots, waking)
        _share_the_rest(cell, grid, backlog, history, direction, load)
    share_among_queues(cell, backlog)
    _give_way(cell, grid, backlog, loads)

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


@inline_kernel
def grants_per_slot(cell: Cell) -> int:
    """Control limits them too. A usual DCI takes about four elements."""
    carrier = cell.carrier
    return min(carrier.max_grants, max(carrier.cces // 4, 1) if carrier.has_control else NEVER)


@hot_kernel
def _time_entries(cell: Cell, grid: Grid, backlog: Backlog, slots: Floats) -> None:
    """The full slots that each entry with a deadline to meet would take."""
    for link in cell.links:
        if link.is_active and link.paths:
            bits = max(min(link.rate, link.top_bits), 1.0)
            link.blocks_per_bit = blocks_at(link, bits) / bits
    for queue, need in enumerate(backlog.needs):
        most_bits, before = need.due_bits if need.is_shared else need.waiting_bits, 0.0
        per_bit = cell.links[need.link].blocks_per_bit / full_blocks(cell, grid, need.link % 2)
        for entry in range(backlog.first[queue], backlog.first[queue + 1]):
            if need.first_deadline <= backlog.deadline[entry] < NEVER:
                bits = min(backlog.up_to_bits[entry], most_bits)
                slots[entry], before = (bits - before) * per_bit, bits


@hot_kernel
def _size_frame(cell: Cell, grid: Grid, direction: int, load: Load) -> None:
    for slot in range(cell.nodes[0].first_slot, end_of(cell, direction)):
        band = grid.bands[direction, slot]
        load.size += band.size
        load.grants += max(grants_per_slot(cell) - band.booked, 0) * (band.size > 0)
    for repeat in cell.repeats:
        if repeat.link % 2 == direction and cell.links[repeat.link].paths:
            load.repeat_blocks += repeat.blocks[0] or repeat.blocks[1]
            load.repeats += repeat.blocks[0] + repeat.blocks[1] > 0


@hot_kernel
def _find_efficient_bits(cell: Cell, backlog: Backlog, direction: int, load: Load) -> None:
    for need in backlog.needs:
        if need.link % 2 == direction:
            bits = need.waiting_bits if need.is_shared else need.steady_bits
            cell.links[need.link].efficient_bits += max(bits, need.guaranteed_bits)
    for index in range(direction, len(cell.links), 2):
        link = cell.links[index]
        most_blocks_per_bit = cell.parameters.widening * link.blocks_per_bit
        for point in range(link.points):
            if link.point_blocks[point] <= most_blocks_per_bit * link.point_bits[point]:
                bits = link.point_bits[point] * load.size if point + 1 < link.points else math.inf
                link.efficient_bits = max(link.efficient_bits, bits)
        link.urgent_bits = link.efficient_bits


@hot_kernel
def _find_overload(
    cell: Cell,
    grid: Grid,
    backlog: Backlog,
    direction: int,
    load: Load,
    by_deadline: Ints,
    queue_of: Ints,
    slots: Floats,
) -> None:
    """By bisection on the priority, after a first look at all of them."""
    asleep = size_until(cell, grid, direction, cell.nodes[0].first_slot)
    fitting, load.first_overloaded, priority = 0, LAST_PRIORITY + 1, LAST_PRIORITY
    while fitting < priority:
        needed, guaranteed, peak = 0.0, 0.0, 0.0
        for need in backlog.needs:
            if need.link % 2 == direction and need.priority <= priority and need.is_shared:
                guaranteed += need.guaranteed_bits * cell.links[need.link].blocks_per_bit
        guaranteed /= max(load.size, 1.0) * full_blocks(cell, grid, direction)
        for entry in by_deadline:
            need = backlog.needs[queue_of[entry]]
            if slots[entry] > 0 and need.link % 2 == direction and need.priority <= priority:
                size = size_until(cell, grid, direction, backlog.deadline[entry]) - asleep
                needed += slots[entry]
                peak = max(peak, guaranteed + needed / max(size, 1e-9))
        load.peak = max(load.peak, peak)
        if peak > FULL_LOAD:
            load.first_overloaded = priority
        else:
            fitting = priority
        priority = (fitting + load.first_overloaded) // 2


@hot_kernel
def _require(
    cell: Cell,
    grid: Grid,
    backlog: Backlog,
    direction: int,
    load: Load,
    by_deadline: Ints,
    queue_of: Ints,
    slots: Floats,
    waking: int,
) -> None:
    """The earliest deadlines go until the others fit into what a burst leaves of later slots."""
    later = max(waking, end_of(cell, direction))
    slept, retry = size_until(cell, grid, direction, later), retry_slots(cell, waking)
    active = 0
    for index in range(direction, len(cell.links), 2):
        active += cell.links[index].is_active
    # Where grants are scarce, a queue's first bits take at least one grant's share of a slot.
    load.lacks_grants = 2 * active > load.grants
    least_slots = load.lacks_grants / grants_per_slot(cell)
    needed, required = 0.0, 0.0
    for entry in by_deadline:
        queue = queue_of[entry]
        if slots[entry] > 0 and backlog.needs[queue].link % 2 == direction:
            is_first = entry == backlog.first[queue] or slots[entry - 1] == 0
            slots[entry] = max(slots[entry], least_slots * is_first)
            size = size_until(cell, grid, direction, backlog.deadline[entry] - retry) - slept
            needed += slots[entry]
            required = max(required, needed - waiting_share(cell) * max(size, 0.0))
    urgent = min(required, load.size)
    for entry in by_deadline:
        queue = queue_of[entry]
        need = backlog.needs[queue]
        if slots[entry] == 0 or need.link % 2 != direction:
            continue
        link, bits = cell.links[need.link], min(backlog.up_to_bits[entry], need.waiting_bits)
        before = backlog.up_to_bits[entry - 1] if entry > backlog.first[queue] else 0.0
        before, share = min(before, bits), min(required / slots[entry], 1.0)
        if share > 1e-9 and not need.is_shared:
            need.required_bits = max(need.required_bits, np.ceil(before + (bits - before) * share))
            need.required_bits = min(need.required_bits, need.waiting_bits)
        required -= slots[entry]
        part = min((bits - before) * min(urgent / slots[entry], 1.0), link.urgent_bits)
        if part > 1e-6:
            need.urgent_bits = min(np.ceil(before + part), bits) * (not need.is_shared)
            link.urgent_bits -= part
            urgent -= slots[entry] * part / (bits - before)


@kernel
def _share_the_rest(
    cell: Cell, grid: Grid, backlog: Backlog, history: History, direction: int, load: Load
) -> None:
    """Slowed by a factor f, transfers at a load of r take 1 / (f - r) as long, not 1 / f."""
    carrier, blocks = cell.carrier, load.size * full_blocks(cell, grid, direction)
    waiting, shared, speed = load.repeat_blocks, 0.0, 1.0
    speed -= carrier.throughput_loss * (1 - min(history.load[direction], 1.0))
    for need in backlog.needs:
        link = cell.links[need.link]
        if need.link % 2 != direction:
            continue
        if need.is_shared and need.waiting_bits > need.required_bits:
            link.shared_bits += need.waiting_bits - need.required_bits
            link.weight += need.weight
            load.has_turns |= history.best_effort_bits[need.link] > 0
            link.oldest_s = max(link.oldest_s, need.oldest_s)
            shared += (need.waiting_bits - need.required_bits) * link.blocks_per_bit
            speed = 1.0 if need.is_hopeless or need.late_bits else speed
        waiting += (
            need.required_bits if need.is_shared else need.waiting_bits
        ) * link.blocks_per_bit
    load.is_full = shared > 0 and speed == 1
    is_behind = load.peak > FULL_LOAD or (shared > 0 and waiting + shared > speed * blocks)
    load.backlog = waiting / max(blocks, 1.0)
    for need in backlog.needs:
        # A grant that is scarce had better carry all that waits.
        goes_whole = is_behind or (load.lacks_grants and need.required_bits > 0)
        if need.link % 2 == direction and not need.is_shared and goes_whole:
            need.required_bits = need.waiting_bits
        if need.link % 2 == direction:
            need.fair_bits, need.fills = need.required_bits, need.is_shared
    free, size = speed * max(blocks - waiting, 0.0), speed * load.size
    share_blocks(cell, direction, history.best_effort_bits, size, load.grants, free)


@kernel
def _give_way(cell: Cell, grid: Grid, backlog: Backlog, loads: Records[Load]) -> None:
    """Within a priority the longest queues do, so that an overload hits the few that cause it.
    Short ones are also the first to afford a safer error rate."""
    keys = np.empty(len(backlog.needs))
    for queue, need in enumerate(backlog.needs):
        blocks = need.waiting_bits * cell.links[need.link].blocks_per_bit
        keys[queue] = need.priority + math.log1p(blocks) / 100
    used, safe = np.zeros(2), np.zeros(2)
    for queue in ascending(keys):
        need = backlog.needs[queue]
        link, direction = cell.links[need.link], need.link % 2
        bits = need.required_bits if need.is_shared else need.steady_bits
        used[direction] += bits * link.blocks_per_bit / full_blocks(cell, grid, direction)
        need.gives_way = used[direction] > loads[direction].size
        if need.is_last_try:
            slots = need.waiting_bits * link.blocks_per_bit / full_blocks(cell, grid, direction)
            is_small = safe[direction] + slots < cell.parameters.safe_share * loads[direction].size
            safe[direction] += slots * is_small
            peak = max(loads[direction].peak, link.rate / max(link.top_bits, 1.0))
            need.safety = SAFEST if is_small or peak < cell.parameters.safe_load else TARGET
            if 2 * need.waiting_bits > link.queued_bits:
                link.safety = need.safety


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
        if user.has_request and not user.request_waits:
            link, stage = cell.links[2 * index + 1], _due_stage(loads[UPLINK], user.priority)
            bits = min(cell.parameters.request_bits, link.top_bits / 4)
            bits = min(max(bits, REPORT_BITS), link.top_bits)
            count = _add(items, count, stage, user.priority, 0.6, 2 * index + 1, NONE, bits, NEVER)
            link.required_bits, link.waiting_bits = bits, bits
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
    if load.first_overloaded <= LAST_PRIORITY:
        stage, bits = max(stage, Stage.STEADY.value), need.steady_bits
        steady_place = start + 0.1 + 0.1 * place
        count = _add(items, count, stage, priority, steady_place, link, queue, bits, NEVER)
    if need.urgent_bits > need.due_bits:
        count = _add(
            items, count, Stage.URGENT.value, 0, place, link, queue, need.urgent_bits, NEVER
        )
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
