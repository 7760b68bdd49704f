"""Best effort fills what is left of each slot, as a proportional-fair scheduler would: the next
blocks go to the link whose weight * log(bits) gains most for each of them."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, kernel
from service.scheduling.standard.booking import Bits, try_grant
from service.scheduling.standard.cell import NEVER, NONE, TARGET, UPLINK, Cell
from service.scheduling.standard.fairness import claim, remembered_bits, share_among_queues
from service.scheduling.standard.grid import FREE, Grid, end_for, end_of, size_until
from service.scheduling.standard.link_adaptation import channel_of, largest_format, payload_bits
from service.scheduling.standard.needs import Backlog
from service.scheduling.standard.rates import blocks_at
from service.scheduling.standard.records import Records, ascending, dtype_of
from service.scheduling.standard.spectrum import find_room, narrowed


class Bid:
    link: int
    had_bits: float
    left_bits: float
    fair_blocks: int  # Its part of a slot, were bits a fluid.
    gain: float  # For each block; 0 once it can get no more in this slot.
    is_fresh: bool
    bits: float
    path: int


BID = dtype_of(Bid)


@kernel
def fill_slots(
    cell: Cell, grid: Grid, backlog: Backlog, past_bits: Floats, for_minimum_shares: bool
) -> None:
    bids, keys = np.zeros(len(cell.links), BID), np.zeros(len(cell.links))
    for index, link in enumerate(cell.links):
        if link.fair_bits > 0:
            size = max(size_until(cell, grid, index % 2, end_of(cell, index % 2)), 1.0)
            bids[index].fair_blocks = round(blocks_at(link, link.fair_bits / size))
        link.fair_bits = link.weight = 0.0
    for need in backlog.needs:
        bid, link = bids[need.link], cell.links[need.link]
        bid.had_bits += need.taken_bits * need.is_shared
        need.fair_bits = need.taken_bits
        need.fills &= need.last_slot == NEVER
        if need.fills and need.taken_bits < need.waiting_bits:
            bid.left_bits += need.waiting_bits - need.taken_bits
            link.weight += need.weight
    count = 0
    for index, link in enumerate(cell.links):
        own_slice = cell.users[index // 2].slice
        has_minimum = own_slice != NONE and cell.slices[own_slice].min_share > 0
        if link.weight and link.paths and (has_minimum or not for_minimum_shares):
            bids[count], keys[count] = bids[index], -claim(cell, index, past_bits)
            bids[count].link = index
            bids[count].had_bits += remembered_bits(cell, link, past_bits[index]) + 1
            count += 1
    if count == 0:
        return
    ordered = np.empty(count, BID)
    for place, index in enumerate(ascending(keys[:count])):
        ordered[place] = bids[index]
    for slot in range(cell.carrier.horizon):
        for direction in range(2):
            _fill_slot(cell, grid, ordered, direction, slot)
    share_among_queues(cell, backlog)
    for need in backlog.needs:
        need.taken_bits = need.fair_bits


@hot_kernel
def _fill_slot(cell: Cell, grid: Grid, bids: Records[Bid], direction: int, slot: int) -> None:
    """A bid only falls as the slot fills, so only the highest needs to be made anew. Until a link
    has bid, it counts with its rate on its best blocks."""
    band = grid.bands[direction, slot]
    for bid in bids:
        link = cell.links[bid.link]
        is_open = bid.link % 2 == direction and slot < end_for(cell, bid.link)
        is_open &= bid.left_bits > 0 and band.size >= max(link.least_size, 1e-9)
        bid.gain = is_open * link.weight * link.point_bits[0] / link.point_blocks[0] / bid.had_bits
        bid.is_fresh = False
    while band.used_blocks < band.usable_blocks:
        best = 0
        for index in range(len(bids)):
            best = index if bids[index].gain > bids[best].gain else best
        bid = bids[best]
        if bid.gain == 0:
            return
        if not bid.is_fresh:
            _make_bid(cell, grid, bid, slot)
            continue
        link, wanted = cell.links[bid.link], Bits(0.0, bid.bits, bid.left_bits)
        link.path[0], link.path[bid.path] = link.path[bid.path], link.path[0]
        place = grid.place[cell.nodes[1 + bid.link // 2].row, direction, slot]
        safety = grid.grants[direction, slot, place].safety if place >= 0 else TARGET
        added = try_grant(cell, grid, bid.link, slot, wanted, safety, NONE)[0]
        bid.had_bits, bid.left_bits = bid.had_bits + added, bid.left_bits - added
        bid.gain *= added > 0 and bid.left_bits > 0
        link.fair_bits += added
        for other in bids:
            other.is_fresh &= added == 0


@hot_kernel
def _make_bid(cell: Cell, grid: Grid, bid: Bid, slot: int) -> None:
    """The best of its paths, and of widths that double."""
    link, direction = cell.links[bid.link], bid.link % 2
    band, row = grid.bands[direction, slot], cell.nodes[1 + bid.link // 2].row
    place = int(grid.place[row, direction, slot])
    bid.gain, bid.is_fresh, bid.path = 0.0, True, 0
    is_new = place == FREE
    if is_new and band.grants + band.booked >= cell.carrier.max_grants:
        return
    place = band.grants if is_new else place
    grant = grid.grants[direction, slot, place]
    if is_new:
        grant.slot, grant.link, grant.repeat, grant.safety = slot, bid.link, NONE, TARGET
        grant.run, grant.blocks, grant.bits = 0, 0, 0.0
    for path in range((link.paths if is_new else 1) * (grant.repeat == NONE)):
        grant.path = link.path[path] if is_new else grant.path
        if cell.paths[grant.path].first_slot > slot:
            continue
        room = find_room(cell, grid, grant, place, 0)
        channel, more = channel_of(cell, grid, grant, 0, grant.safety), cell.carrier.blocks
        if link.points > 1 or room.pieces > 1:
            more = math.ceil(cell.parameters.finest_share * cell.carrier.blocks)
        # On particular blocks its neighbours may keep it from growing, and its power needs width.
        if is_new and direction == UPLINK and not band.runs:
            more = max(more, min(bid.fair_blocks, cell.carrier.blocks // 2))
        while True:
            choice = largest_format(channel, narrowed(grid.pieces, room, grant.blocks + more))
            payload = max(payload_bits(channel, choice), 1e-9)
            bits = min(payload - grant.bits, bid.left_bits) * (choice.blocks > 0)
            blocks = max(choice.blocks * (grant.bits + bits) / payload - grant.blocks, 1.0)
            gain = link.weight * math.log1p(max(bits, 0.0) / bid.had_bits) / blocks
            if gain > bid.gain:
                bid.gain, bid.bits, bid.path = gain, bits, path
            if grant.blocks + more >= room.blocks:
                break
            more *= 2
