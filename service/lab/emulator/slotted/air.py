"""One slot on the air: blocks are sent, results and reports come in, and packets arrive."""

import math

from service.lab.emulator.slotted.harq import fill, is_too_late, release, unload
from service.lab.emulator.slotted.records import AWAITED, BOOKED, FREE, LOST, Cell, State
from service.lab.emulator.slotted.reports import (
    channel_at,
    hear_users,
    read_buffer_report,
    report_channel,
    write_buffer_report,
)
from service.lab.emulator.slotted.rules import holds_block
from service.numerics.compiled import hot_kernel

MOST_TRIES = 5  # Then a block's bits go back to their queues.
MARGIN_RANGE_DB = -10.0, 20.0


@hot_kernel
def attach_users(cell: Cell, state: State) -> None:
    for user in range(len(state.flows) // 2):
        report_channel(cell, state, user, 0)


@hot_kernel
def play(cell: Cell, state: State, start: int, stop: int) -> None:
    """These slots, with the grants that are booked in them."""
    for slot in range(start, stop):
        for flow in range(len(state.flows)):
            for index in range(state.processes.shape[1] if state.flows[flow].in_use else 0):
                process, grant = state.processes[flow, index], state.grants[flow, index]
                if process.state == BOOKED and grant.slot == slot:
                    _send(cell, state, flow, index)
                if process.state == AWAITED and grant.feedback_slot == slot:
                    _learn_result(cell, state, flow, index)
        hear_users(cell, state, slot)
        bs = state.work[slot, 0]
        if bs.sent_symbols or bs.heard_symbols or bs.has_dci:
            state.slots[slot - slot % cell.hold_slots].is_held = True
        _move_queues(cell, state, slot + 1)


@hot_kernel
def end_run(cell: Cell, state: State, slot: int) -> None:
    """Bits that are still on their way do not count as carried."""
    for flow in range(len(state.flows)):
        for index in range(state.processes.shape[1]):
            if state.processes[flow, index].state != FREE:
                release(cell, state, flow, index, slot)


@hot_kernel
def _send(cell: Cell, state: State, flow: int, index: int) -> None:
    process, grant = state.processes[flow, index], state.grants[flow, index]
    if not process.tries:
        process.luck = cell.luck[grant.slot, flow]
        state.combined_sinr[flow, index, :] = 0.0
        fill(cell, state, flow, index)
        if flow % 2:
            write_buffer_report(cell, state, flow, index)
    process.tries, process.state = process.tries + 1, AWAITED
    process.is_decoded = process.luck >= _error_rate(cell, state, flow, index)
    if process.is_decoded:
        unload(cell, state, flow, index, grant.slot)


@hot_kernel
def _error_rate(cell: Cell, state: State, flow: int, index: int) -> float:
    """Chase combining: a try adds its energy to the blocks of the first, however wide it is."""
    process, grant = state.processes[flow, index], state.grants[flow, index]
    width, shortened = process.first_blocks, state.slots[process.first_slot].shortened
    mode = cell.modes[state.slots[grant.slot - grant.slot % cell.hold_slots].mode]
    sinr, row = channel_at(cell, flow, grant.slot)
    sinr *= mode.gain * grant.power_w / grant.blocks * cell.blocks / cell.caps_w[flow % 2]
    sinr *= cell.elements[state.slots[grant.slot].shortened] / cell.elements[shortened]
    combined, fading = state.combined_sinr[flow, index], cell.fading[flow // 2, row]
    held = 0
    for block in range(cell.blocks):
        if not holds_block(cell.group_blocks, grant, block):
            continue
        if grant.blocks == width:
            combined[held] += sinr * fading[block] / grant.layers
        else:
            # This block covers [held, held + 1) * width, and each first block grant.blocks of that.
            low, high = held * width, (held + 1) * width
            for first in range(low // grant.blocks, (high - 1) // grant.blocks + 1):
                overlap = min(high, (first + 1) * grant.blocks) - max(low, first * grant.blocks)
                combined[first] += sinr * fading[block] / grant.layers * overlap / width
        held += 1
    beta, least, total = cell.schemes[grant.mcs].eesm_beta, math.inf, 0.0
    for first in range(width):
        least = min(least, combined[first])
    for first in range(width):
        total += math.exp((least - combined[first]) / beta)
    effective = max(least - beta * math.log(total / width), 1e-12) / cell.receiver_loss
    curve = cell.formats[shortened, grant.layers - 1, grant.mcs, width]
    score = (math.log(effective) - math.log(curve.median_sinr)) / curve.deviation
    return 0.5 * math.erfc(score / math.sqrt(2))


@hot_kernel
def _learn_result(cell: Cell, state: State, flow: int, index: int) -> None:
    process, grant, tally = state.processes[flow, index], state.grants[flow, index], state.tally[0]
    slot, is_lost, is_stated = grant.feedback_slot, not process.is_decoded, grant.stated_bler >= 0
    if process.tries == 1:
        aim = grant.stated_bler if is_stated else cell.target_bler
        steps = 1.0 if is_lost else -aim / max(1 - aim, 0.5)
        margin_db = state.flows[flow].margin_db + cell.outer_loop_step_db * steps
        state.flows[flow].margin_db = min(max(margin_db, MARGIN_RANGE_DB[0]), MARGIN_RANGE_DB[1])
        if grant.slot >= cell.counted_from_slot:
            tally.first_tries += 1
            tally.lost_tries += is_lost
            tally.stated_tries += is_stated
            tally.stated_losses += is_stated * grant.stated_bler
    if flow % 2 and not is_lost:
        read_buffer_report(cell, state, flow, index, slot)
    process.state, process.result_slot = LOST, slot
    if not is_lost or process.tries >= MOST_TRIES:
        release(cell, state, flow, index, slot)


@hot_kernel
def _move_queues(cell: Cell, state: State, slot: int) -> None:
    """To the start of this slot."""
    queues, time_s = state.queues, slot * cell.slot_s
    for queue in range(len(state.buffers)):
        buffer = state.buffers[queue]
        while buffer.stop < queues.first[queue + 1] and queues.arrival_s[buffer.stop] < time_s:
            buffer.waiting_bits += queues.bits[buffer.stop]
            buffer.stop += 1
        state.slots[slot].waiting_bits += buffer.waiting_bits
        if not cell.discards_late:
            continue
        while queues.head[queue] < buffer.stop and queues.last_frame[queues.head[queue]] < slot:
            buffer.waiting_bits -= queues.left_bits[queues.head[queue]]
            queues.head[queue] += 1
        if buffer.known_since_s + buffer.max_delay_s < time_s:  # Its user will ask anew.
            buffer.known_bits = 0.0
    for flow in range(len(state.flows) if cell.discards_late else 0):
        for index in range(state.processes.shape[1] if state.flows[flow].in_use else 0):
            is_lost = state.processes[flow, index].state == LOST
            if is_lost and is_too_late(state, flow, index, slot):
                release(cell, state, flow, index, slot)
