"""What the queues together ask of each direction: what is overloaded, and what must go now."""

import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.cell import NEVER, SAFEST, TARGET, UPLINK, Cell, History
from service.scheduling.standard.fairness import share_among_queues, share_blocks
from service.scheduling.standard.grid import Grid, end_of, full_blocks, size_until
from service.scheduling.standard.needs import (
    Backlog,
    retry_slots,
    waiting_share,
)
from service.scheduling.standard.rates import blocks_at
from service.scheduling.standard.records import Records, ascending, dtype_of

LAST_PRIORITY = 127


class Load:
    """One direction's. Sizes are in full slots."""

    size: float  # What the frame has while the base station is awake,
    grants: float  # and its grants.
    repeat_blocks: float
    repeats: int
    first_overloaded: int  # The priority from which deadlines no longer fit.
    peak: float  # The share of the slots that the tightest deadline needs.
    is_pressed: bool  # Whether that, or what must go in this frame, is above the safe load.
    backlog: float  # The frames that all deadlines' bits would fill.
    lacks_grants: bool
    is_full: bool  # Whether best effort is to fill the frame.
    has_turns: bool  # Whether it has a past.


LOAD = dtype_of(Load)


@kernel
def assess_loads(
    cell: Cell, grid: Grid, backlog: Backlog, history: History, loads: Records[Load], waking: int
) -> None:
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
        if direction == UPLINK:
            _require_bits_ahead(backlog)
        _share_the_rest(cell, grid, backlog, history, direction, load)
    share_among_queues(cell, backlog)
    _give_way(cell, grid, backlog, loads)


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
        if peak > cell.parameters.full_load:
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
    load.is_pressed = max(load.peak, urgent / max(load.size, 1.0)) >= cell.parameters.safe_load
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


@inline_kernel
def _require_bits_ahead(backlog: Backlog) -> None:
    """A handset fills its blocks by priority, whatever they were granted for."""
    is_in_the_way = False
    for place in range(len(backlog.order) - 1, -1, -1):
        need = backlog.needs[backlog.order[place]]
        if is_in_the_way and not need.is_shared:
            need.required_bits = need.waiting_bits
        is_in_the_way = need.ahead_bits > 0 and (is_in_the_way or need.required_bits > 0)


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
    is_behind = load.peak > cell.parameters.full_load or (
        shared > 0 and waiting + shared > speed * blocks
    )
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
    """Within a priority the longest queues do, so that an overload hits the few that cause it."""
    keys = np.empty(len(backlog.needs))
    for queue, need in enumerate(backlog.needs):
        blocks = need.waiting_bits * cell.links[need.link].blocks_per_bit
        keys[queue] = need.priority + math.log1p(blocks) / 100
    used = np.zeros(2)
    for queue in ascending(keys):
        need = backlog.needs[queue]
        link, direction = cell.links[need.link], need.link % 2
        bits = need.required_bits if need.is_shared else need.steady_bits
        used[direction] += bits * link.blocks_per_bit / full_blocks(cell, grid, direction)
        need.gives_way = used[direction] > loads[direction].size
        if need.is_last_try:
            peak = max(loads[direction].peak, link.rate / max(link.top_bits, 1.0))
            need.safety = SAFEST if peak < cell.parameters.safe_load else TARGET
            if 2 * need.waiting_bits > link.queued_bits:
                link.safety = need.safety
