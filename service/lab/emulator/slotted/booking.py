"""A grant takes its blocks, its control elements, its HARQ process and its nodes' time."""

from service.lab.emulator.slotted.harq import release
from service.lab.emulator.slotted.records import (
    BOOKED,
    FREE,
    LOST,
    NONE,
    SYMBOLS,
    Cell,
    Record,
    Records,
    State,
)
from service.lab.emulator.slotted.rules import holds_block, keeps_rules
from service.numerics.compiled import hot_kernel


@hot_kernel
def book_all(cell: Cell, state: State, grants: Records) -> None:
    for index in range(len(grants)):
        book(cell, state, grants[index])


@hot_kernel
def book(cell: Cell, state: State, grant: Record) -> None:
    """Where a grant has no DCI or feedback of its own, those slots are the slot of its data."""
    if not keeps_rules(cell, state, grant):
        return
    is_up, node, slot = grant.flow % 2, 1 + grant.flow // 2, state.slots[grant.slot]
    for block in range(cell.blocks):
        state.is_used[grant.slot, is_up, block] |= holds_block(cell.group_blocks, grant, block)
    slot.uplink_grants += is_up
    slot.downlink_grants += 1 - is_up
    state.slots[grant.slot - grant.slot % cell.hold_slots].is_held |= not is_up
    state.flows[grant.flow].blocks += grant.blocks
    state.flows[grant.flow].last_slot = grant.slot
    for own in (grant.control_slot, grant.slot, grant.feedback_slot):
        stretch = state.slots[own - own % cell.hold_slots]
        stretch.promised_mode = stretch.mode
    state.work[grant.slot, is_up * node].sent_symbols = SYMBOLS
    state.work[grant.slot, is_up * node].radiated_w += grant.power_w
    state.work[grant.slot, (1 - is_up) * node].heard_symbols = SYMBOLS
    if cell.has_control:
        state.slots[grant.control_slot].cces += grant.aggregation_level
        state.work[grant.control_slot, 0].has_dci = True
        state.work[grant.control_slot, node].has_dci = True
        if not is_up:
            state.flows[grant.flow].last_feedback_slot = grant.feedback_slot
            state.work[grant.feedback_slot, node].sent_symbols = SYMBOLS
            state.work[grant.feedback_slot, 0].heard_symbols = SYMBOLS
    index = _new_process(cell, state, grant) if grant.process == NONE else grant.process
    state.grants[grant.flow, index] = grant
    state.processes[grant.flow, index].state = BOOKED
    if is_up:
        state.flows[grant.flow - 1].request_slot = NONE


@hot_kernel
def _new_process(cell: Cell, state: State, grant: Record) -> int:
    """Only without control channels can all be taken. A lost block is then given up."""
    own, index = state.processes[grant.flow], 0
    for other in range(len(own)):
        if own[other].state == FREE or (own[other].state == LOST and own[index].state != FREE):
            index = other
    if own[index].state != FREE:
        release(cell, state, grant.flow, index, grant.frame * cell.frame_slots)
    process = own[index]
    process.tries, process.first_part, process.is_decoded = 0, NONE, False
    process.first_slot, process.first_blocks = grant.slot, grant.blocks
    state.flows[grant.flow].in_use += 1
    user = state.flows[grant.flow - grant.flow % 2]
    user.active_until = max(user.active_until, grant.control_slot + cell.drx[3])
    room_bits = max(grant.bits - cell.header_bits, 0.0)
    for place, queue in enumerate(cell.queues_of_flow[grant.flow]):
        if grant.flow % 2 and queue != NONE:
            buffer = state.buffers[queue]
            bits = min(room_bits, buffer.known_bits, buffer.allowed_bits)
            room_bits -= bits
            buffer.known_bits -= bits
            buffer.allowed_bits -= bits
            buffer.granted_bits += bits
            state.buffer_reports[grant.flow, index, place].granted_bits = buffer.granted_bits
    return index
