"""Each node's sleeps, from the gaps in its work, and what the frame draws."""

import numpy as np

from service.numerics.compiled import hot_kernel, kernel
from service.scheduling.standard.cell import (
    BS_KIND,
    DIRECT,
    DOWNLINK,
    NONE,
    RELAY_KIND,
    SYMBOLS,
    USER_KIND,
    Booking,
    Cell,
    Signal,
    Supply,
)
from service.scheduling.standard.energy import (
    best_level,
    cut_pause,
    station_j,
    station_symbols,
    work_w,
)
from service.scheduling.standard.grid import Grant, Grid
from service.scheduling.standard.records import Records, dtype_of

WAKING_EARLY_S = 1e-9  # So that no rounding error leaves a node asleep in the slot that needs it.
SHORTEST_S = 1e-7
MOST_SLEEPS = 8  # Of a user or a repeater in one frame. The base station may have one in each slot.


class Work:
    """A user's or a repeater's, in one slot."""

    sent_symbols: int
    heard_symbols: int
    has_dci: bool
    radiated_w: float


class Sleep:
    node: int
    level: int
    start_s: float
    duration_s: float


WORK, SLEEP = dtype_of(Work), dtype_of(Sleep)


@kernel
def order_sleeps(
    cell: Cell,
    grid: Grid,
    grants: Records[Grant],
    signals: Records[Signal],
    bookings: Records[Booking],
) -> Records[Sleep]:
    """Leaves each node's energy in its record."""
    rows, first_relay = len(grid.listens), 1 + len(cell.users)
    for index in range(first_relay, len(cell.nodes)):
        cell.nodes[index].row, rows = rows, rows + 1
    work = np.zeros((rows, cell.carrier.horizon), WORK)
    _list_work(cell, grants, signals, bookings, work)
    sleeps, count = np.empty(MOST_SLEEPS * len(cell.nodes) + cell.carrier.slots, SLEEP), 0
    for index in range(len(cell.nodes)):
        count = _rest(cell, grid, work, index, sleeps, count)
    return sleeps[:count]


@hot_kernel
def _list_work(
    cell: Cell,
    grants: Records[Grant],
    signals: Records[Signal],
    bookings: Records[Booking],
    work: Records[Work],
) -> None:
    carrier, first_relay = cell.carrier, 1 + len(cell.users)
    for grant in grants:
        user, is_uplink = grant.link // 2, grant.link % 2 != DOWNLINK
        _add_path(cell, work, user, grant.relay, grant.slot, is_uplink, grant.power_w)
        if carrier.has_control and is_uplink:
            work[cell.nodes[1 + user].row, grant.control_slot].has_dci = True
            if grant.relay != DIRECT:
                work[cell.nodes[first_relay + grant.relay].row, grant.control_slot].has_dci = True
        elif carrier.has_control:
            _add_path(cell, work, user, grant.relay, grant.feedback_slot, True, 0.0)
    for booking in bookings:
        if booking.user != NONE:
            _add_path(cell, work, booking.user, booking.relay, booking.slot, True, booking.power_w)
    for signal in signals:
        share = signal.blocks / carrier.blocks * signal.symbols / SYMBOLS
        for index in range(first_relay, len(cell.nodes) * signal.is_forwarded):
            node = cell.nodes[index]
            for slot in range(signal.slot, carrier.horizon * node.forwards_signals, signal.period):
                work[node.row, slot].sent_symbols += signal.symbols
                work[node.row, slot].radiated_w += (
                    node.cap_w * share * (signal.direction == DOWNLINK)
                )


@hot_kernel
def _add_path(
    cell: Cell, work: Records[Work], user: int, relay: int, slot: int, is_up: bool, power_w: float
) -> None:
    """A repeater passes on the share of its sender's cap that the power has."""
    own = work[cell.nodes[1 + user].row, slot]
    own.sent_symbols += SYMBOLS * is_up
    own.heard_symbols += SYMBOLS * (not is_up)
    own.radiated_w += power_w * is_up
    if relay != DIRECT:
        node = cell.nodes[1 + len(cell.users) + relay]
        work[node.row, slot].sent_symbols += SYMBOLS
        work[node.row, slot].radiated_w += (
            node.cap_w * power_w / cell.nodes[is_up * (1 + user)].cap_w
        )


@hot_kernel
def _rest(
    cell: Cell, grid: Grid, work: Records[Work], index: int, sleeps: Records[Sleep], count: int
) -> int:
    carrier, node, is_user = cell.carrier, cell.nodes[index], 0 < index <= len(cell.users)
    supply = cell.supplies[USER_KIND if is_user else RELAY_KIND if index else BS_KIND]
    frame_s, free_s = carrier.slots * carrier.slot_s, node.asleep_s
    node.energy_j = supply.idle_w * frame_s
    node.energy_j -= (supply.idle_w - supply.level_w[node.level]) * min(free_s, frame_s)
    stop = count + MOST_SLEEPS + carrier.slots * (index == 0)
    stop = count if is_user and cell.users[index - 1].drx_cycle else stop
    for slot in range(node.first_slot, carrier.horizon * (index == 0 or node.row != NONE)):
        if index == 0:
            symbols = station_symbols(cell, grid, slot)
        else:
            own = work[node.row, slot]
            control = carrier.control_symbols * own.has_dci
            symbols = (
                own.sent_symbols + control * (not is_user),
                own.heard_symbols + control * is_user,
            )
        if symbols[0] + symbols[1] == 0:
            continue
        if slot >= carrier.slots:
            node.waking_s = min(node.waking_s, slot * carrier.slot_s)
            break
        count = _fill_gap(
            cell, supply, index, free_s, slot * carrier.slot_s, sleeps, count, stop - 1
        )
        free_s = (slot + 1) * carrier.slot_s
        if index == 0:
            node.energy_j += station_j(cell, grid, slot, grid.slots[slot].mode)
        else:
            share = min(work[node.row, slot].radiated_w / max(node.cap_w, 1e-300), 1.0)
            draw_w = supply.send_w, supply.receive_w
            node.energy_j += carrier.slot_s * work_w(supply, draw_w, symbols, node.cap_w, share)
    return _fill_gap(cell, supply, index, free_s, node.waking_s, sleeps, count, stop)


@hot_kernel
def _fill_gap(
    cell: Cell,
    supply: Supply,
    index: int,
    start_s: float,
    end_s: float,
    sleeps: Records[Sleep],
    count: int,
    stop: int,
) -> int:
    """A sleep that would start after this frame is a later one's to order."""
    frame_s = cell.carrier.slots * cell.carrier.slot_s
    while count < stop and start_s < min(frame_s, end_s) - SHORTEST_S:
        duration_s = cut_pause(supply, end_s - start_s)[0]
        level = best_level(supply, duration_s)[0]
        if level == NONE:
            break
        sleep, count = sleeps[count], count + 1
        sleep.node, sleep.level, sleep.start_s = index, level, start_s
        sleep.duration_s = min(duration_s, end_s - start_s - WAKING_EARLY_S)
        sleep.duration_s = max(sleep.duration_s, supply.transition_s[level])
        saved_j = (supply.idle_w - supply.level_w[level]) * min(sleep.duration_s, frame_s - start_s)
        cell.nodes[index].energy_j += supply.transition_j[level] - saved_j
        start_s += sleep.duration_s
    return count
