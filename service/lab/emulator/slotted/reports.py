"""How the cell learns of channels and of uplink data: only in slots in which it listens."""

import math

import numpy as np

from service.lab.emulator.queues import Backlog
from service.lab.emulator.slotted.records import NONE, Cell, State
from service.lab.emulator.slotted.rules import listens
from service.numerics.compiled import hot_kernel, kernel

REPORT_GAP_S = 0.005  # The least time between a user's channel reports.
# TS 38.321's long buffer status report has 253 levels, in equal ratios from 10 to 81,338,368 bytes.
LEAST_BUFFER_BITS, BUFFER_RATIO = 80, 8_133_836.8 ** (1 / 252)
MOST_ENTRIES = 256  # Of a queue in a request. The last one holds all the rest.


@hot_kernel
def channel_at(cell: Cell, flow: int, slot: int) -> tuple[float, int]:
    """One layer's mean SINR at the even density, and the row of the fading."""
    snapshot = int(max(slot, 0) / cell.snapshot_slots + 1e-9) % cell.sinr.shape[2]
    rows = cell.fading.shape[1]
    row = slot % (2 * rows)
    return cell.sinr[flow % 2, flow // 2, snapshot], min(row, 2 * rows - 1 - row)


@hot_kernel
def report_channel(cell: Cell, state: State, user: int, slot: int) -> None:
    """The wideband CQI of the last reference that the user saw, and its uplink's SINR now."""
    down, up = state.flows[2 * user], state.flows[2 * user + 1]
    down.reported_slot, down.measured_slot = slot, down.reference_slot - cell.report_lag_slots
    mean_sinr, row = channel_at(cell, 2 * user, down.measured_slot)
    fading, cqi, step = cell.fading[user, row], max(down.cqi, 1), 0
    while 1 <= cqi < len(cell.cqis):  # From the last CQI, up or down to the highest that is met.
        level, total = cell.cqis[cqi], 0.0
        for gain in fading:
            total += math.exp((level.sinr - mean_sinr * gain / down.layers) / level.eesm_beta)
        wish = 1 if total <= len(fading) else -1
        if step == -wish:
            break
        cqi, step = cqi + wish, wish
    down.cqi = cqi - (step > 0)
    down.sinr = cell.cqis[down.cqi].sinr * down.layers
    mean_sinr, row = channel_at(cell, 2 * user + 1, slot - cell.report_lag_slots)
    total = 0.0
    for gain in cell.fading[user, row]:
        total += mean_sinr * gain / up.layers / len(fading)
    up.sinr = 10 ** (round(10 * math.log10(max(total, 1e-10))) / 10) * up.layers


@hot_kernel
def hear_users(cell: Cell, state: State, slot: int) -> None:
    """A handset reports at the cell's occasions, and beside anything else that it sends."""
    own = state.slots[slot]
    for user in range(len(state.flows) // 2):
        down, work = state.flows[2 * user], state.work[slot, 1 + user]
        is_listening = listens(cell.drx, down, slot)
        if own.is_reference or work.heard_symbols:
            down.reference_slot = slot
        if own.is_occasion and down.request_slot == NONE and _wants_grant(cell, state, user, slot):
            down.request_slot = slot
        is_heard = work.sent_symbols or (
            own.is_occasion and (is_listening or down.request_slot != NONE)
        )
        if is_heard and (slot - down.reported_slot) * cell.slot_s > REPORT_GAP_S - 1e-9:
            report_channel(cell, state, user, slot)
        if down.request_slot != NONE:  # TS 38.321, 5.7: it listens while its request is pending.
            frame_end = ((slot + 1) // cell.frame_slots + 1) * cell.frame_slots
            down.active_until = max(down.active_until, frame_end - 1)


@hot_kernel
def _wants_grant(cell: Cell, state: State, user: int, slot: int) -> bool:
    """It has bits of which the cell knows nothing, and no grant or report on the way."""
    up = state.flows[2 * user + 1]
    for queue in cell.queues_of_flow[2 * user + 1]:
        if queue != NONE and up.last_slot <= slot:
            buffer = state.buffers[queue]
            is_told = buffer.known_bits > 0 or (buffer.told_bits > 0 and up.in_use > 0)
            if buffer.waiting_bits > 0 and not is_told:
                return True
    return False


@hot_kernel
def write_buffer_report(cell: Cell, state: State, flow: int, index: int) -> None:
    """Each new uplink block says what it leaves behind, rounded up, and how old that is."""
    for place, queue in enumerate(cell.queues_of_flow[flow]):
        if queue != NONE:
            buffer, report = state.buffers[queue], state.buffer_reports[flow, index, place]
            buffer.told_bits = report.bits = 0.0
            if buffer.waiting_bits > 0:
                steps = math.log(max(buffer.waiting_bits / LEAST_BUFFER_BITS, 1.0))
                level = LEAST_BUFFER_BITS * BUFFER_RATIO ** np.ceil(steps / math.log(BUFFER_RATIO))
                buffer.told_bits = report.bits = np.ceil(level)
                report.since_s = state.queues.arrival_s[state.queues.head[queue]]


@hot_kernel
def read_buffer_report(cell: Cell, state: State, flow: int, index: int, slot: int) -> None:
    """Less what has been granted since. A repeat's report may have been overtaken."""
    written_slot = state.processes[flow, index].first_slot
    if written_slot < state.flows[flow].buffer_report_slot:
        return
    state.flows[flow].buffer_report_slot = written_slot
    for place, queue in enumerate(cell.queues_of_flow[flow]):
        if queue != NONE:
            buffer, report = state.buffers[queue], state.buffer_reports[flow, index, place]
            buffer.known_slot = buffer.known_slot if buffer.known_bits > 0 else slot
            buffer.known_bits = max(report.bits - (buffer.granted_bits - report.granted_bits), 0.0)
            buffer.known_since_s = report.since_s


@kernel
def backlog(state: State, time_s: float) -> Backlog:
    """The base station sees each of its own packets, but of a user's queue only one lump."""
    queues, count = state.queues, len(state.buffers)
    waiting_bits, oldest_s, first = np.zeros(count), np.zeros(count), np.zeros(count + 1, np.int32)
    bits, age_s, entry = np.empty(count * MOST_ENTRIES), np.empty(count * MOST_ENTRIES), 0
    for queue in range(count):
        buffer = state.buffers[queue]
        waiting_bits[queue] = buffer.known_bits if queue % 2 else buffer.waiting_bits
        unlisted_bits, packet = waiting_bits[queue], queues.head[queue]
        while unlisted_bits > 0:
            is_lump = queue % 2 == 1 or entry - first[queue] == MOST_ENTRIES - 1
            bits[entry] = unlisted_bits if is_lump else queues.left_bits[packet]
            age_s[entry] = time_s - (
                buffer.known_since_s if queue % 2 else queues.arrival_s[packet]
            )
            oldest_s[queue] = max(oldest_s[queue], age_s[entry])
            unlisted_bits, packet = unlisted_bits - bits[entry], packet + 1
            entry += bits[entry] > 0
        first[queue + 1] = entry
    return Backlog(waiting_bits, oldest_s, first, bits[:entry], age_s[:entry])
