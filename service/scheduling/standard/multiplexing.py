"""From the final blocks to the bits of each queue, and the cause for what stays behind."""

from service.numerics.arrays import Ints
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import BEST_EFFORT_DELAY_S, Cause, Queues
from service.scheduling.standard.cell import NEVER, NONE, Cell
from service.scheduling.standard.grid import FREE, Grant, Grid, end_of, size_until
from service.scheduling.standard.harq import book_control, listens_anyway
from service.scheduling.standard.needs import ROUNDING, Backlog, Need, turn_s
from service.scheduling.standard.spectrum import Room, take_blocks


@hot_kernel
def fill_blocks(cell: Cell, grid: Grid, backlog: Backlog) -> None:
    """Sizes round up. A link's last blocks are taken back if the others then hold its bits, and
    what is still spare goes to bits that wait."""
    for need in backlog.needs:
        cell.links[need.link].spare_bits -= need.taken_bits
    for is_summed in (False, True):
        for step in range(2 * cell.carrier.horizon - 1, -1, -1):
            slot, direction = step // 2, step % 2
            for place in range(grid.bands[direction, slot].grants - 1, -1, -1):
                grant = grid.grants[direction, slot, place]
                link, bits = cell.links[grant.link], grant.block_bits - cell.carrier.header_bits
                if grant.repeat != NONE:
                    continue
                if not is_summed:
                    link.spare_bits, link.grants = link.spare_bits + bits, link.grants + 1
                elif (
                    link.grants > 1
                    and bits <= link.spare_bits
                    and not _is_relied_on(cell, grid, grant)
                ):
                    link.spare_bits, link.grants = link.spare_bits - bits, link.grants - 1
                    _take_back(cell, grid, direction, slot, place)
                else:
                    link.grants = 0
    for queue in backlog.order:
        need = backlog.needs[queue]
        link = cell.links[need.link]
        if need.last_slot == NEVER and link.spare_bits > 0:
            taken_bits = min(need.taken_bits + link.spare_bits, need.waiting_bits)
            link.spare_bits -= taken_bits - need.taken_bits
            need.taken_bits = taken_bits


@hot_kernel
def find_causes(cell: Cell, grid: Grid, queues: Queues, backlog: Backlog, causes: Ints) -> None:
    """By queue. Whether due bits are in time is read off the grid, as a controller fills it."""
    ahead_bits, previous = 0.0, NONE
    for queue in backlog.order:
        need = backlog.needs[queue]
        link, direction = cell.links[need.link], need.link % 2
        ahead_bits, previous = ahead_bits * (need.link == previous), need.link
        turn = turn_s(cell, grid, direction)
        guaranteed = min(need.guaranteed_bits, queues.guaranteed_bps[queue] * turn)
        is_short = need.taken_bits < guaranteed or not _is_in_time(
            cell, grid, backlog, queue, ahead_bits
        )
        is_short |= need.is_hopeless and need.taken_bits < need.steady_bits and turn > 0
        is_starved = need.is_shared and need.taken_bits == 0 and need.oldest_s > BEST_EFFORT_DELAY_S
        if link.best_bits == 0:
            causes[queue] = link.cause
        elif is_short or (is_starved and turn > 0 and need.late_bits == 0):
            causes[queue] = _cause(cell, need)
        elif need.late_bits > 0:
            is_past = backlog.deadline[backlog.first[queue]] in (0, NEVER)
            causes[queue] = Cause.TOO_LATE.value if is_past else Cause.NO_SUBCARRIERS.value
        ahead_bits += need.taken_bits


@inline_kernel
def _cause(cell: Cell, need: Need) -> int:
    link = cell.links[need.link]
    if need.taken_bits >= need.waiting_bits and need.waiting_bits < need.queued_bits:
        return Cause.RATE_LIMIT.value
    if need.is_hopeless and not (link.is_held_up or need.cause == Cause.ASLEEP.value):
        return Cause.NO_SUBCARRIERS.value if link.has_top_mcs else Cause.POWER_CAP.value
    return link.cause if link.paths == 0 else need.cause or Cause.NO_SUBCARRIERS.value


@hot_kernel
def _is_in_time(cell: Cell, grid: Grid, backlog: Backlog, queue: int, ahead_bits: float) -> bool:
    need = backlog.needs[queue]
    direction, row = need.link % 2, cell.nodes[1 + need.link // 2].row
    own, slot, sent_bits = size_until(cell, grid, direction, end_of(cell, direction)), 0, 0.0
    for entry in range(backlog.first[queue], backlog.first[queue + 1]):
        deadline, bits = backlog.deadline[entry], backlog.up_to_bits[entry] * (1 - 1e-9)
        if not need.first_deadline <= deadline < NEVER:
            continue
        if size_until(cell, grid, direction, deadline) > own + ROUNDING:
            break
        while slot < min(deadline, cell.carrier.horizon):
            place, slot = grid.place[row, direction, slot], slot + 1
            if place >= 0 and grid.grants[direction, slot - 1, place].repeat == NONE:
                grant = grid.grants[direction, slot - 1, place]
                sent_bits += grant.block_bits - cell.carrier.header_bits
        if min(sent_bits - ahead_bits, need.taken_bits) < bits:
            return False
    return True


@hot_kernel
def _take_back(cell: Cell, grid: Grid, direction: int, slot: int, place: int) -> None:
    band, grant = grid.bands[direction, slot], grid.grants[direction, slot, place]
    book_control(cell, grid, grant, -1)
    take_blocks(cell, grid, grant, place, Room(0, 0, 0, False), 0)
    grid.place[cell.nodes[1 + grant.link // 2].row, direction, slot] = FREE
    band.grants -= 1
    if place < band.grants:
        grid.grants[direction, slot, place] = last = grid.grants[direction, slot, band.grants]
        grid.place[cell.nodes[1 + last.link // 2].row, direction, slot] = place


@hot_kernel
def _is_relied_on(cell: Cell, grid: Grid, grant: Grant) -> bool:
    """In DRX, a grant may be what keeps its user listening for another."""
    user, row = cell.users[grant.link // 2], cell.nodes[1 + grant.link // 2].row
    for slot in range(grant.control_slot + 1, cell.carrier.horizon * (user.drx_cycle > 0)):
        for direction in range(2):
            place = grid.place[row, direction, slot]
            later = grid.grants[direction, slot, place].control_slot if place >= 0 else NONE
            if later > grant.control_slot and not listens_anyway(user, later):
                return True
    return False
