"""How a rival fills one slot: lost blocks first, then each user in turn with all that it has."""

import math

from service.lab.emulator.slotted.booking import book
from service.lab.emulator.slotted.records import LOST, NONE, Cell, Record, Records, State
from service.lab.emulator.slotted.rules import aggregation_level, listens
from service.numerics.compiled import hot_kernel, inline_kernel

SHARED_UPLINK_SINR = 2.0  # While others wait, a user spreads its power no thinner than this.


@inline_kernel
def best_format(
    cell: Cell, turn: Record, mode: Record, shortened: int, blocks: int
) -> tuple[int, int, int]:
    """The bits, MCS and layers that meet the target on these blocks; else MCS 0 on one layer."""
    sinr = turn.sinr * mode.gain * (cell.blocks / blocks if turn.flow % 2 else mode.share)
    best = cell.formats[shortened, 0, 0, blocks].bits, 0, 1
    for layers in range(1, min(turn.layers, mode.max_layers) + 1):
        for mcs in range(len(cell.schemes) - 1, -1, -1):
            own = cell.formats[shortened, layers - 1, mcs, blocks]
            power = cell.schemes[mcs].most_uplink_power if turn.flow % 2 else 1.0
            if own.bits <= best[0]:
                break
            if own.needed_sinr <= sinr * power / layers:
                best = own.bits, mcs, layers
    return best


@hot_kernel
def widest_blocks(cell: Cell, turn: Record, mode: Record, sinr: float) -> int:
    """The most on which a user reaches this SINR. A handset's power goes on those it is given."""
    if turn.flow % 2 == 0:
        return cell.blocks if turn.sinr * mode.gain * mode.share >= sinr else 0
    spread = turn.sinr * mode.gain * cell.schemes[0].most_uplink_power / sinr
    return int(cell.blocks * min(spread, 1.0))


@hot_kernel
def fill_slot(cell: Cell, state: State, turns: Records, grant: Record) -> None:
    """`grant` holds the slots, and is written over for each user. The least `rank` goes first."""
    slot, control = state.slots[grant.slot], state.slots[grant.control_slot]
    mode = cell.modes[state.slots[grant.slot - grant.slot % cell.hold_slots].mode]
    dci = cell.modes[state.slots[grant.control_slot - grant.control_slot % cell.hold_slots].mode]
    claimed = _claim_uplink(cell, state, turns, mode, grant) if turns[0].flow % 2 else 0
    for _ in range(len(turns)):
        turn = turns[0]
        for other in range(len(turns)):
            turn = turns[other] if turns[other].rank < turn.rank else turn
        turn.rank, is_up = math.inf, turn.flow % 2
        grant.flow, grant.process, grant.reserved_mcs = turn.flow, turn.process, NONE
        grant.first_block, free = _widest_gap(state, grant.slot, is_up)
        if not free or (slot.uplink_grants if is_up else slot.downlink_grants) == cell.most_grants:
            return
        sinr = state.flows[turn.flow - is_up].sinr * dci.share * dci.gain
        grant.aggregation_level = aggregation_level(sinr, cell.cces)
        share, claimed = turn.claim / max(claimed, 1), claimed - turn.claim
        if cell.has_control and control.cces + grant.aggregation_level > cell.cces:
            continue
        if turn.process == NONE:
            if is_up:
                least = cell.formats[0, 0, 0, cell.blocks].needed_sinr
                widest = min(widest_blocks(cell, turn, mode, least), int(share * free))
                free = min(free, max(widest, turn.claim))
            _size_new_block(cell, turn, mode, slot.shortened, free, grant)
        elif not _size_repeat(cell, state, mode, free, grant):
            continue
        grant.power_w = mode.share * cell.caps_w[0] * grant.blocks / cell.blocks
        if is_up:
            grant.power_w = cell.caps_w[1] * cell.schemes[grant.mcs].most_uplink_power
        if grant.bits > cell.header_bits:
            book(cell, state, grant)
            state.flows[turn.flow].mean_bits += (turn.process == NONE) * min(grant.bits, turn.bits)


@hot_kernel
def _claim_uplink(cell: Cell, state: State, turns: Records, mode: Record, grant: Record) -> int:
    """Each user is sure of the blocks that it fills well. Spare ones go in proportion to those."""
    claimed = 0
    for place in range(len(turns)):
        turn = turns[place]
        if turn.process == NONE:
            widest = max(widest_blocks(cell, turn, mode, SHARED_UPLINK_SINR), turn.least_blocks)
            _size_new_block(cell, turn, mode, 0, widest, grant)
            turn.claim = grant.blocks
        else:
            turn.claim = state.grants[turn.flow, turn.process].blocks
        claimed += turn.claim
    return claimed


@hot_kernel
def _size_new_block(
    cell: Cell, turn: Record, mode: Record, shortened: int, free: int, grant: Record
) -> None:
    too_few, enough = 0, free
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if best_format(cell, turn, mode, shortened, middle)[0] >= turn.bits:
            enough = middle
        else:
            too_few = middle
    grant.blocks = enough
    grant.bits, grant.mcs, grant.layers = best_format(cell, turn, mode, shortened, enough)


@hot_kernel
def _size_repeat(cell: Cell, state: State, mode: Record, free: int, grant: Record) -> bool:
    last = state.grants[grant.flow, grant.process]
    grant.blocks, grant.mcs = min(last.blocks, free), last.mcs
    grant.bits, grant.layers = last.bits, last.layers
    shortened = state.slots[grant.slot].shortened
    if cell.formats[shortened, last.layers - 1, last.mcs, grant.blocks].bits != last.bits:
        grant.reserved_mcs = cell.schemes[last.mcs].reserved_mcs
    least = (last.blocks + 1) // 2 if cell.has_control else last.blocks
    return bool(grant.blocks >= least and last.layers <= mode.max_layers)


@hot_kernel
def _widest_gap(state: State, slot: int, is_up: int) -> tuple[int, int]:
    start = first = blocks = 0
    for block, is_used in enumerate(state.is_used[slot, is_up]):
        if is_used:
            start = block + 1
        elif block + 1 - start > blocks:
            first, blocks = start, block + 1 - start
    return first, blocks


@hot_kernel
def may_be_called(cell: Cell, state: State, flow: int, grant: Record) -> bool:
    """For a grant in these slots."""
    user, node = state.flows[flow - flow % 2], 1 + flow // 2
    for slot in (grant.control_slot, grant.slot, grant.feedback_slot):
        if state.work[slot, node].is_asleep:
            return False
    return bool(
        user.cqi > 0
        and state.flows[flow].last_slot < grant.slot
        and (flow % 2 or user.last_feedback_slot <= grant.feedback_slot)
        and listens(cell.drx, user, grant.control_slot)
    )


@inline_kernel
def oldest_lost(state: State, flow: int) -> int:
    own, found = state.processes[flow], NONE
    for index in range(len(own) if state.flows[flow].in_use else 0):
        if own[index].state == LOST and (
            found == NONE or own[index].first_slot < own[found].first_slot
        ):
            found = index
    return found
