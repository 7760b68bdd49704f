"""Best effort: proportional fairness over the blocks that deadlines leave."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.standard.cell import Cell, Link
from service.scheduling.standard.needs import Backlog
from service.scheduling.standard.records import ascending

FAIRNESS_MEMORY_S = 0.1  # Long enough to take turns, and short enough that no one waits long.
LEVELS, BISECTIONS = (1e-12, 1e18), 26  # Of blocks for each unit of weight.


@kernel
def share_blocks(
    cell: Cell, direction: int, past_bits: Floats, size: float, grants: float, blocks: float
) -> None:
    """The `fair_bits` that maximise the sum of weight * log(past + sent), on so many grants and
    blocks in slots of this `size`. By water filling: each link gets `weight * level` blocks, less
    those that its past bits would take."""
    users = len(cell.users)
    keys, sharing, count = np.empty(users), np.empty(users, np.int64), 0
    for index in range(direction, 2 * users, 2):
        if cell.links[index].shared_bits > 0 and cell.links[index].paths:
            keys[count], sharing[count] = -claim(cell, index, past_bits), index
            count += 1
    if count == 0 or size == 0:
        return
    order = ascending(keys[:count])[: int(max(grants, 1))]
    narrow_size = size * min(grants / len(order) / max(size, 1.0), 1.0)
    low, high = LEVELS
    for step in range(BISECTIONS + 2):
        level = math.sqrt(low * high) if 0 < step <= BISECTIONS else high
        used = 0.0
        for place in order:
            link = cell.links[sharing[place]]
            past = remembered_bits(cell, link, past_bits[sharing[place]])
            slots = min(size, link.processes) if cell.carrier.has_control else size
            used += _fill(link, past, min(narrow_size, slots), slots, level)
        if step == 0 and used <= blocks:
            return
        low, high = (level, high) if used < blocks else (low, level)


@hot_kernel
def claim(cell: Cell, index: int, past_bits: Floats) -> float:
    """The logarithm of a link's proportional-fair metric. Among equals, the oldest bits win."""
    link = cell.links[index]
    past = remembered_bits(cell, link, past_bits[index]) + link.top_bits
    return math.log(link.weight * (link.top_bits + 1) / (past + 1)) + 1e-6 * min(link.oldest_s, 1e3)


@kernel
def share_among_queues(cell: Cell, backlog: Backlog) -> None:
    """Adds each link's `fair_bits` to those of its queues that fill, by weight. Shortest first, so
    that what a short queue leaves goes to the longer ones."""
    needs, keys = backlog.needs, np.empty(len(backlog.needs))
    left_bits, weights = np.empty(len(cell.links)), np.empty(len(cell.links))
    for queue, need in enumerate(needs):
        link, keys[queue] = (
            cell.links[need.link],
            (need.waiting_bits - need.fair_bits) / need.weight,
        )
        left_bits[need.link], weights[need.link] = link.fair_bits, link.weight
    for queue in ascending(keys):
        need = needs[queue]
        if need.fills and need.waiting_bits > need.fair_bits:
            part = left_bits[need.link] * need.weight / max(weights[need.link], need.weight)
            part = min(np.ceil(part), left_bits[need.link])
            fair_bits = min(need.fair_bits + part, need.waiting_bits)
            left_bits[need.link] -= fair_bits - need.fair_bits
            need.fair_bits, weights[need.link] = fair_bits, weights[need.link] - need.weight


@inline_kernel
def remembered_bits(cell: Cell, link: Link, past_bits: float) -> float:
    """No more than it could carry now, so that its better days are not held against it."""
    return min(past_bits, link.top_bits * FAIRNESS_MEMORY_S / cell.carrier.slot_s)


@inline_kernel
def _fill(link: Link, past_bits: float, narrow_size: float, size: float, level: float) -> float:
    """Sets its bits at this level, and returns their blocks. Its grants first widen in its share of
    the slots, and then take up more slots."""
    bits, blocks, start_bits, start_blocks = 0.0, 0.0, 0.0, 0.0
    for point in range(link.points + 1):
        slots, last = narrow_size if point < link.points else size, min(point, link.points - 1)
        stop_bits, stop_blocks = slots * link.point_bits[last], slots * link.point_blocks[last]
        if stop_bits > start_bits and stop_blocks > start_blocks:
            slope = (stop_bits - start_bits) / (stop_blocks - start_blocks)
            wanted = min(link.weight * level * slope - past_bits, stop_bits, link.shared_bits)
            if wanted > bits:
                bits, blocks = wanted, blocks + (wanted - bits) / slope
        start_bits, start_blocks = stop_bits, stop_blocks
    link.fair_bits = np.ceil(bits)
    return blocks
