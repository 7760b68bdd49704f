"""A grant's control: its DCI, its HARQ process and its feedback, and whether its user listens."""

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.queues import Cause
from service.scheduling.standard.cell import (
    DOWNLINK,
    LEAST_SINR,
    NONE,
    NOT_OURS,
    UPLINK,
    Cell,
    Path,
    User,
)
from service.scheduling.standard.grid import Grant, Grid

# The least SINR of a DCI on 1, 2, 4 and 8 control channel elements: 8, 4, 1 and -2 dB.
LEVEL_SINRS = (10**0.8, 10**0.4, 10**0.1, 10**-0.2)


@hot_kernel
def mark_listening(cell: Cell, grid: Grid) -> None:
    for index, user in enumerate(cell.users):
        row = cell.nodes[1 + index].row
        for slot in range(cell.carrier.slots * (row != NONE)):
            grid.listens[row, slot] = listens_anyway(user, slot)


@inline_kernel
def listens_anyway(user: User, slot: int) -> bool:
    """Whatever this frame grants it."""
    return slot < user.drx_active or next_listening(user, slot) == slot


@inline_kernel
def next_listening(user: User, slot: int) -> int:
    """The first slot from this one on that its DRX cycle alone has it listen in."""
    if user.drx_cycle == 0:
        return slot
    phase = (user.drx_phase + slot) % user.drx_cycle
    return slot if phase < user.drx_on else slot + user.drx_cycle - phase


@hot_kernel
def find_control(cell: Cell, grid: Grid, grant: Grant) -> int:
    """Gives a new grant its control slot, or returns the Cause for having none."""
    carrier, link, path = cell.carrier, cell.links[grant.link], cell.paths[grant.path]
    row, first, last = cell.nodes[1 + grant.link // 2].row, grant.slot, grant.slot
    if carrier.has_control:
        if grant.repeat == NONE and link.processes <= 0:
            return Cause.NO_CONTROL.value
        if grant.link % 2 == UPLINK:
            first, last = _control_window(cell, grid, grant, row)
        elif _feedback_from(cell, grid, grant.slot, link.booked_until) == NONE:
            return Cause.NO_CONTROL.value
    grant.control_slot, cause = NONE, Cause.NO_CONTROL.value if first > last else Cause.ASLEEP.value
    for slot in range(last, max(first, path.first_slot) - 1, -1):
        band, cces = grid.bands[DOWNLINK, slot], grid.slots[slot].cces[0]
        if not grid.listens[row, slot] or (carrier.has_control and band.kind == NOT_OURS):
            continue
        if carrier.has_control and cces + aggregation_level(cell, path, 0) > carrier.cces:
            cause = Cause.NO_CONTROL.value
        elif band.is_planned or band.symbols or cces:  # The base station sends there anyway.
            grant.control_slot = slot
            break
        else:
            grant.control_slot = max(grant.control_slot, slot)
    return cause if grant.control_slot == NONE else Cause.NONE.value


@hot_kernel
def book_control(cell: Cell, grid: Grid, grant: Grant, count: int) -> None:
    """A `count` of -1 takes the DCI back."""
    carrier, user, path = cell.carrier, cell.users[grant.link // 2], cell.paths[grant.path]
    slot = grid.slots[grant.control_slot]
    for mode in range(len(cell.modes) * carrier.has_control):
        slot.cces[mode] += count * aggregation_level(cell, path, mode)
        if mode and _control_sinr(cell, path, mode) < LEAST_SINR:
            slot.last_mode = min(slot.last_mode, mode - 1)
    if grant.repeat == NONE:
        cell.links[grant.link].processes -= count
        stop = min(grant.control_slot + 1 + user.drx_inactivity, carrier.slots)
        for later in range(grant.control_slot + 1, stop):
            grid.listens[cell.nodes[1 + grant.link // 2].row, later] = True


@inline_kernel
def aggregation_level(cell: Cell, path: Path, mode: int) -> int:
    level, sinr = 1, _control_sinr(cell, path, mode) * (1 + 1e-9)
    for least_sinr in LEVEL_SINRS:
        level *= 2 if sinr < least_sinr and 2 * level <= cell.carrier.cces else 1
    return level


@hot_kernel
def gather_feedback(cell: Cell, grid: Grid) -> None:
    """Into few slots. No result is read before the next frame, so any slot of this one will do."""
    carrier, chosen, last_uplink = cell.carrier, NONE, 0
    for slot in range(carrier.slots):
        last_uplink = slot if grid.bands[UPLINK, slot].kind != NOT_OURS else last_uplink
    for slot in range(carrier.slots * carrier.has_control):
        count, first = grid.bands[DOWNLINK, slot].grants, grid.slots[slot].first_feedback
        if count and chosen < first:
            last = min(slot + carrier.max_k1, max(first, last_uplink))
            chosen = _cheapest_feedback(cell, grid, slot, last)
        for place in range(count):
            grant = grid.grants[DOWNLINK, slot, place]
            earliest = _feedback_from(cell, grid, slot, cell.links[grant.link].booked_until)
            grant.feedback_slot = max(chosen, earliest)
            grid.bands[UPLINK, grant.feedback_slot].is_whole = True


@inline_kernel
def _cheapest_feedback(cell: Cell, grid: Grid, slot: int, last: int) -> int:
    """The first that the base station listens in anyway, or else the one that answers most data."""
    chosen = grid.slots[slot].first_feedback
    for later in range(chosen, last + 1):
        band = grid.bands[UPLINK, later]
        if band.kind != NOT_OURS and (band.is_whole or band.grants or band.symbols):
            return later
    for later in range(slot, min(last, cell.carrier.slots)):
        if grid.bands[DOWNLINK, later].grants and grid.slots[later].first_feedback <= last:
            chosen = grid.slots[later].first_feedback
    return chosen


@inline_kernel
def _feedback_from(cell: Cell, grid: Grid, slot: int, booked_until: int) -> int:
    """The first slot for the feedback on `slot` that does not overtake a booked one."""
    stop = min(slot + cell.carrier.max_k1 + 1, cell.carrier.horizon)
    for later in range(max(grid.slots[slot].first_feedback, booked_until - 1), stop):
        if grid.bands[UPLINK, later].kind != NOT_OURS:
            return later
    return NONE


@inline_kernel
def _control_window(cell: Cell, grid: Grid, grant: Grant, row: int) -> tuple[int, int]:
    """A user's uplink grants come in the order of their DCIs."""
    carrier, slot = cell.carrier, grant.slot
    first, last = max(slot - carrier.max_k2, 0), min(slot - carrier.k2, carrier.slots - 1)
    for other in range(first, min(slot + carrier.max_k2, carrier.horizon)):
        place = grid.place[row, UPLINK, other]
        if place >= 0:
            control_slot = grid.grants[UPLINK, other, place].control_slot
            first = max(first, control_slot) if other < slot else first
            last = min(last, control_slot) if other > slot else last
    return first, last


@inline_kernel
def _control_sinr(cell: Cell, path: Path, mode: int) -> float:
    return path.control_sinr * cell.modes[mode].share * cell.modes[mode].gain
