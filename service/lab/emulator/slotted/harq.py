"""A transport block's bits: from their queues into it, and then to the receiver or back."""

from service.lab.emulator.queues import NEVER
from service.lab.emulator.slotted.records import FREE, NONE, Cell, State
from service.numerics.compiled import hot_kernel


@hot_kernel
def fill(cell: Cell, state: State, flow: int, index: int) -> None:
    """By priority. A handset sends whatever waits, the base station what its scheduler took."""
    queues, process, tally = state.queues, state.processes[flow, index], state.tally[0]
    room_bits = float(state.grants[flow, index].bits - cell.header_bits)
    process.last_slot_in_time = NEVER
    for queue in cell.queues_of_flow[flow]:
        if queue == NONE:
            break
        buffer = state.buffers[queue]
        while queues.head[queue] < buffer.stop and tally.free_part != NONE:
            packet = queues.head[queue]
            bits = min(queues.left_bits[packet], room_bits)
            bits = bits if flow % 2 else min(bits, buffer.allowed_bits)
            if bits > 0:
                part = state.parts[tally.free_part]
                part.next, process.first_part, tally.free_part = (
                    process.first_part,
                    tally.free_part,
                    part.next,
                )
                part.queue, part.packet, part.bits = queue, packet, bits
                state.parts_under_way[packet] += 1
                queues.left_bits[packet] -= bits
                buffer.waiting_bits -= bits
                buffer.allowed_bits -= 0.0 if flow % 2 else bits
                room_bits -= bits
                process.last_slot_in_time = min(
                    process.last_slot_in_time, queues.last_frame[packet]
                )
            if queues.left_bits[packet] > 0:
                break
            queues.head[queue] += 1


@hot_kernel
def unload(cell: Cell, state: State, flow: int, index: int, slot: int) -> None:
    """A decoded block's bits arrive in this slot. Another's go back to their queues."""
    queues, process, tally = state.queues, state.processes[flow, index], state.tally[0]
    while process.first_part != NONE:
        part = state.parts[process.first_part]
        part.next, tally.free_part, process.first_part = (
            tally.free_part,
            process.first_part,
            part.next,
        )
        state.parts_under_way[part.packet] -= 1
        if process.is_decoded:
            queues.is_served[part.queue, slot] = True
            if not (state.parts_under_way[part.packet] or queues.left_bits[part.packet]):
                queues.done_frame[part.packet] = slot
            continue
        queues.left_bits[part.packet] += part.bits
        if queues.last_frame[part.packet] >= slot or not cell.discards_late:
            queues.head[part.queue] = min(queues.head[part.queue], part.packet)
            state.buffers[part.queue].waiting_bits += part.bits


@hot_kernel
def release(cell: Cell, state: State, flow: int, index: int, slot: int) -> None:
    unload(cell, state, flow, index, slot)
    state.processes[flow, index].state = FREE
    state.flows[flow].in_use -= 1


@hot_kernel
def is_too_late(state: State, flow: int, index: int, slot: int) -> bool:
    """Whether it holds nothing that can still be in time."""
    link = state.processes[flow, index].first_part
    while link != NONE and state.queues.last_frame[state.parts[link].packet] < slot:
        link = state.parts[link].next
    return bool(link == NONE)
