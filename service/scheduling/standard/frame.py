"""One frame through its stages."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import hot_kernel, kernel
from service.numerics.references import by_reference
from service.scheduling.queues import Queues
from service.scheduling.standard.allocate import allocate
from service.scheduling.standard.carrier import Timeline
from service.scheduling.standard.cell import (
    DOWNLINK,
    NONE,
    UPLINK,
    Booking,
    Carrier,
    Cell,
    Formats,
    History,
    Link,
    Mode,
    Node,
    Path,
    Repeat,
    Signal,
    Slice,
    Supply,
    User,
)
from service.scheduling.standard.demand import find_demand
from service.scheduling.standard.energy import station_symbols
from service.scheduling.standard.fairness import FAIRNESS_MEMORY_S
from service.scheduling.standard.filling import fill_slots
from service.scheduling.standard.formats import Tables, tabulate
from service.scheduling.standard.grid import GRANT, Grant, Grid, blank_grid, end_of, fill_grid
from service.scheduling.standard.harq import aggregation_level, gather_feedback, mark_listening
from service.scheduling.standard.load import LOAD, Load, assess_loads
from service.scheduling.standard.multiplexing import fill_blocks, find_causes
from service.scheduling.standard.muting import choose_antennas, state_power
from service.scheduling.standard.needs import NEED, Backlog, assess_needs, note_rates, read_queues
from service.scheduling.standard.parameters import DEFAULT_PARAMETERS, Parameters
from service.scheduling.standard.plan import plan_slots
from service.scheduling.standard.rates import list_rates
from service.scheduling.standard.records import Records, ascending
from service.scheduling.standard.reports import age_reports, list_paths
from service.scheduling.standard.sleep import Sleep, order_sleeps
from service.scheduling.standard.slices import allow_blocks, note_shares
from service.scheduling.standard.spectrum import lay_out
from service.scheduling.standard.waking import (
    final_waking,
    latest_waking,
    mark_forwarding,
    planned_waking,
    put_off_requests,
    set_wakings,
)

LOAD_MEMORY_S = 1.0  # A few bursts.


class Frame(NamedTuple):
    """The records are written to, so a frame is scheduled once."""

    tables: Tables
    timeline: Timeline
    carrier: Records[Carrier]  # One.
    reserved_blocks: Ints
    signals: Records[Signal]
    bookings: Records[Booking]
    modes: Records[Mode]
    supplies: Records[Supply]
    nodes: Records[Node]
    users: Records[User]
    links: Records[Link]
    paths: Records[Path]
    sinr: Floats  # (paths, subbands): as reported
    repeats: Records[Repeat]
    slices: Records[Slice]


class Schedule(NamedTuple):
    grants: Records[Grant]  # By slot, direction and first block.
    taken_bits: Floats  # (queues,)
    causes: Ints
    working_modes: Ints  # (slots, directions): the base station's, or NONE where it has no work
    sleeps: Records[Sleep]
    latest_waking: int


def schedule_slots(
    frame: Frame, queues: Queues, history: History, parameters: Parameters = DEFAULT_PARAMETERS
) -> Schedule:
    """Brings `history` up to date, and leaves each node's energy in its record."""
    tables, is_wanted = frame.tables, np.zeros_like(frame.tables.is_tabulated)
    reports = frame.carrier, frame.users, frame.links, frame.paths, frame.sinr
    if age_reports(*reports, history.mean_gain, history.fades_seen, tables.is_tabulated, is_wanted):
        tabulate(tables, frame.carrier, is_wanted)
    given = parameters.as_records, tables.formats, *frame.timeline[:2], *frame[2:]
    return _schedule(queues, history, *given)


@kernel
def _schedule(
    queues: Queues,
    history: History,
    parameters: Records[Parameters],
    formats: Formats,
    kinds: Ints,
    later_size: Floats,
    carrier: Records[Carrier],
    reserved_blocks: Ints,
    signals: Records[Signal],
    bookings: Records[Booking],
    modes: Records[Mode],
    supplies: Records[Supply],
    nodes: Records[Node],
    users: Records[User],
    links: Records[Link],
    paths: Records[Path],
    sinr: Floats,
    repeats: Records[Repeat],
    slices: Records[Slice],
) -> Schedule:
    standing = carrier[0], parameters[0], by_reference(formats), modes, supplies
    cell = by_reference(Cell(*standing, nodes, users, links, paths, sinr, repeats, slices))
    grid = blank_grid(cell, _give_rows(cell, queues.link, bookings), later_size)
    given = np.zeros(2, LOAD), kinds, reserved_blocks, signals, bookings
    return _decide(
        cell, grid, _new_backlog(queues), by_reference(queues), by_reference(history), *given
    )


@kernel
def _decide(
    cell: Cell,
    grid_fields: Grid,
    backlog_fields: Backlog,
    queues: Queues,
    history: History,
    loads: Records[Load],
    kinds: Ints,
    reserved_blocks: Ints,
    signals: Records[Signal],
    bookings: Records[Booking],
) -> Schedule:
    """Its caller keeps alive all that references and records point into."""
    grid, backlog = by_reference(grid_fields), by_reference(backlog_fields)
    read_queues(cell, queues, backlog)
    list_paths(cell)
    mark_forwarding(cell)
    fill_grid(cell, grid, kinds, reserved_blocks, signals, bookings)
    mark_listening(cell, grid)
    latest = latest_waking(cell)
    waking = planned_waking(cell, signals, latest)
    put_off_requests(cell, grid, signals, waking)

    list_rates(cell, grid)
    assess_needs(cell, grid, queues, backlog, history, waking)
    assess_loads(cell, grid, backlog, history, loads, waking)
    items = find_demand(cell, backlog, history, loads, waking)
    downlink_price = plan_slots(cell, grid, DOWNLINK, loads[DOWNLINK], waking)
    prices = downlink_price, plan_slots(cell, grid, UPLINK, loads[UPLINK], waking)
    allowed_blocks = np.zeros(2 * len(cell.slices))
    for is_least in (True, False):
        if len(cell.slices) or not is_least:
            allow_blocks(cell, grid, history, allowed_blocks, is_least)
            allocate(cell, grid, backlog, items, is_least)
            fill_slots(cell, grid, backlog, history.best_effort_bits, is_least)
    _note_load(cell, grid, history)

    choose_antennas(cell, grid, prices)
    fill_blocks(cell, grid, backlog)
    gather_feedback(cell, grid)
    grants, causes = _list_grants(cell, grid), np.zeros(len(backlog.needs), np.int32)
    find_causes(cell, grid, queues, backlog, causes)
    note_rates(cell, grid, queues, backlog, history)
    note_shares(cell, grid, backlog, history, allowed_blocks)
    taken_bits = _note_bits(cell, backlog, history)

    set_wakings(cell, signals, history.mean_bps, final_waking(cell, grid, backlog, waking))
    sleeps = order_sleeps(cell, grid, grants, signals, bookings)
    return Schedule(grants, taken_bits, causes, _working_modes(cell, grid), sleeps, latest)


@kernel
def _new_backlog(queues: Queues) -> Backlog:
    keys, entries = np.empty(len(queues.link)), len(queues.bits)
    for queue, link in enumerate(queues.link):
        keys[queue] = 1000 * link + queues.priority[queue]
    needs, deadline = np.zeros(len(keys), NEED), np.empty(entries, np.int64)
    return Backlog(needs, queues.first, np.empty(entries), deadline, ascending(keys))


@hot_kernel
def _give_rows(cell: Cell, waiting_links: Ints, bookings: Records[Booking]) -> int:
    """To the users that have anything to do, so that idle ones cost next to nothing."""
    for link in waiting_links:
        cell.links[link].is_active = True
    for repeat in cell.repeats:
        cell.links[repeat.link].is_active = True
    for booking in bookings:
        cell.nodes[1 + booking.user].row = 1
    rows = 0
    for index, user in enumerate(cell.users):
        node, uplink = cell.nodes[1 + index], cell.links[2 * index + UPLINK]
        uplink.is_active |= user.has_request
        is_at_work = node.row or uplink.is_active or cell.links[2 * index].is_active
        node.row, rows = (rows, rows + 1) if is_at_work else (NONE, rows)
    return rows


@hot_kernel
def _note_load(cell: Cell, grid: Grid, history: History) -> None:
    """While the grants are still at their narrowest."""
    for direction in range(2):
        used, size = 0.0, 0.0
        for slot in range(end_of(cell, direction)):
            band = grid.bands[direction, slot]
            used, size = (
                used + band.size * band.used_blocks / max(band.usable_blocks, 1),
                size + band.size,
            )
        if size > 0:
            fresh = -math.expm1(-cell.carrier.slots * cell.carrier.slot_s / LOAD_MEMORY_S)
            history.load[direction] += fresh * (used / size - history.load[direction])


@kernel
def _note_bits(cell: Cell, backlog: Backlog, history: History) -> Floats:
    frame_s, taken_bits = cell.carrier.slots * cell.carrier.slot_s, np.empty(len(backlog.needs))
    kept, fairly_kept = math.exp(-frame_s / LOAD_MEMORY_S), math.exp(-frame_s / FAIRNESS_MEMORY_S)
    for link in range(len(cell.links)):
        history.mean_bps[link] *= kept
        history.best_effort_bits[link] *= fairly_kept
    for queue, need in enumerate(backlog.needs):
        taken_bits[queue] = need.taken_bits
        history.mean_bps[need.link] += (1 - kept) * need.taken_bits / frame_s
        shared_bits = need.taken_bits - max(need.guaranteed_bits, need.due_bits)
        history.best_effort_bits[need.link] += fairly_kept * max(shared_bits, 0.0) * need.is_shared
    return taken_bits


@kernel
def _list_grants(cell: Cell, grid: Grid) -> Records[Grant]:
    count = 0
    for direction in range(2):
        for slot in range(cell.carrier.horizon):
            count += grid.bands[direction, slot].grants
    grants, count = np.empty(count, GRANT), 0
    for slot in range(cell.carrier.horizon):
        for direction in range(2):
            lay_out(cell, grid, direction, slot)
            for place in range(grid.bands[direction, slot].grants):
                grant, at = grid.grants[direction, slot, place], count
                state_power(cell, grid, grant)
                mode = grid.slots[grant.control_slot].mode
                grant.aggregation_level = aggregation_level(cell, cell.paths[grant.path], mode)
                while at > count - place and grants[at - 1].first_block > grant.first_block:
                    grants[at], at = grants[at - 1], at - 1
                grants[at], count = grant, count + 1
    return grants


@kernel
def _working_modes(cell: Cell, grid: Grid) -> Ints:
    """After the frame, only what is booked."""
    modes = np.full((cell.carrier.horizon, 2), NONE, np.int32)
    for slot in range(cell.nodes[0].first_slot, cell.carrier.horizon):
        symbols, uplink = station_symbols(cell, grid, slot), grid.bands[UPLINK, slot]
        if slot >= cell.carrier.slots:
            symbols = 0, int(uplink.is_whole) + uplink.grants
        for direction in range(2):
            modes[slot, direction] = grid.slots[slot].mode if symbols[direction] else NONE
    return modes
