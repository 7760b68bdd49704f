"""The rivals, which decide in every slot. They are one scheduler at different settings."""

import math
from typing import NamedTuple

import numpy as np

from service.lab.emulator.slotted.air import play
from service.lab.emulator.slotted.records import GRANT, NONE, Cell, Record, Records, State, record
from service.lab.emulator.slotted.rival_grants import (
    best_format,
    fill_slot,
    may_be_called,
    oldest_lost,
    widest_blocks,
)
from service.lab.emulator.slotted.rules import aggregation_level
from service.numerics.compiled import hot_kernel, inline_kernel, kernel

# A narrow grant fades where the band's mean does not. The outer loop starts from this allowance.
FADING_MARGIN_DB = (2.0, 5.0)
REQUEST_GRANT_BITS = 4096  # For a scheduling request, whose size is unknown.
REQUEST_AGE_S = 0.01  # How long its bits are taken to have waited.
LEAST_UPLINK_BITS = 128
AVERAGED_S = 1.0  # Of proportional fair's mean rates.
HURRY_S = 0.005  # From a waking to the end of its uplink slot, with room to spare.
BEST_EFFORT_RANK = 1e12

# A user's claim on a slot: with a lost block's `process`, or else for `bits`. `claim` is the
# blocks that it would take of a crowded uplink.
TURN = record("flow process layers least_blocks claim", "bits sinr rank")


class RivalSetting(NamedTuple):
    """By default, proportional fair."""

    cycle_slots: int = 1  # It wakes once in so many, and sends what waited then.
    offset_slots: int = 0
    lazy_wakings: int = 0  # It then skips so many wakings, unless a deadline cannot wait.
    rides_signals: bool = False  # It also sends in the slots of downlink signals.
    follows_up: bool = True  # Repeats and newly reported bits need not wait for the next waking.
    by_deadline: bool = False
    downlink_share: float = 1.0  # Of the antennas.
    uplink_share: float = 1.0
    trims_antennas: bool = False  # It takes fewer where all that waits still fits the slot.


@kernel
def run_rival(
    cell: Cell, state: State, setting: RivalSetting, is_guided: bool, start: int, stop: int
) -> None:
    """With `is_guided`, the slots' antennas are given."""
    turns, grants = np.zeros(len(state.flows) // 2, TURN), np.zeros(1, GRANT)
    grant, woke_slot = grants[0], start
    grant.stated_bler = NONE
    for queue in range(len(state.buffers)):
        state.buffers[queue].allowed_bits = math.inf
    for slot in range(start, stop):
        waking, phase = divmod(slot - setting.offset_slots, setting.cycle_slots)
        if phase == 0 and (
            waking % (setting.lazy_wakings + 1) == 0
            or _next_deadline_s(cell, state)
            < (slot + 2 * setting.cycle_slots) * cell.slot_s + HURRY_S
        ):
            woke_slot = slot
        grant.frame = slot // cell.frame_slots
        # The downlink's turn comes first, so that it chooses the antennas that the DCIs share.
        for ahead in range(-1, cell.k2[1] + 1):
            is_up = int(ahead >= 0)
            if _has_slots(cell, state.slots, slot, ahead, grant):
                count, is_due = _list_turns(cell, state, setting, is_up, woke_slot, turns, grant)
                if is_due:
                    if not is_guided:
                        _choose_antennas(cell, state, setting, turns[:count], grant)
                    fill_slot(cell, state, turns[:count], grant)
        for flow in range(len(state.flows)):
            mean_bits = state.flows[flow].mean_bits
            state.flows[flow].mean_bits = 1 + mean_bits * (1 - cell.slot_s / AVERAGED_S)
        play(cell, state, slot, slot + 1)


@inline_kernel
def _has_slots(cell: Cell, slots: Records, slot: int, ahead: int, grant: Record) -> bool:
    """Set them: the downlink's if `ahead` is -1, else the uplink's so many slots ahead."""
    grant.control_slot = slot
    grant.slot = grant.feedback_slot = slot + max(ahead, 0)
    if not cell.has_control:
        return bool(slots[slot].may_send if ahead < 0 else slots[slot].may_hear)
    if not slots[slot].may_send or (ahead >= 0 and not slots[grant.slot].may_hear):
        return False
    if ahead < 0:
        for feedback_slot in range(slot + cell.k1[0], slot + cell.k1[1] + 1):
            if slots[feedback_slot].may_hear:
                grant.feedback_slot = feedback_slot
                return True
        return False
    for later in range(slot + 1, grant.slot - cell.k2[0] + 1):
        if slots[later].may_send:  # A stack decides as late as it can.
            return False
    return ahead >= cell.k2[0]


@inline_kernel
def _waiting(state: State, queue: int) -> tuple[float, float]:
    """The bits of which the cell knows, and since when the oldest has waited."""
    buffer = state.buffers[queue]
    if queue % 2:
        return buffer.known_bits, buffer.known_since_s
    if buffer.waiting_bits > 0:
        return buffer.waiting_bits, state.queues.arrival_s[state.queues.head[queue]]
    return 0.0, 0.0


@hot_kernel
def _deadline_s(cell: Cell, state: State, flow: int) -> float:
    deadline_s, lost = math.inf, oldest_lost(state, flow)
    request_slot = state.flows[flow - 1].request_slot if flow % 2 else NONE
    for queue in cell.queues_of_flow[flow]:
        if queue != NONE:
            bits, since_s = _waiting(state, queue)
            if not bits and request_slot != NONE:
                bits, since_s = 1.0, request_slot * cell.slot_s - REQUEST_AGE_S
            if bits:
                deadline_s = min(deadline_s, since_s + state.buffers[queue].max_delay_s)
    if lost != NONE:
        return float(min(deadline_s, state.processes[flow, lost].last_slot_in_time * cell.slot_s))
    return deadline_s


@hot_kernel
def _next_deadline_s(cell: Cell, state: State) -> float:
    deadline_s = math.inf
    for flow in range(len(state.flows)):
        deadline_s = min(deadline_s, _deadline_s(cell, state, flow))
    return deadline_s


@hot_kernel
def _list_turns(
    cell: Cell,
    state: State,
    setting: RivalSetting,
    is_up: int,
    woke_slot: int,
    turns: Records,
    grant: Record,
) -> tuple[int, bool]:
    """How many want the slot, and whether one has waited since the waking. The rest ride along."""
    slot, count = state.slots[grant.slot], 0
    is_due = setting.rides_signals and slot.has_downlink_signal and not is_up
    known_by = grant.control_slot if setting.follows_up else woke_slot
    for flow in range(is_up, len(state.flows), 2):
        own, turn = state.flows[flow], turns[count]
        turn.flow, turn.layers, turn.process = flow, own.layers, oldest_lost(state, flow)
        turn.bits, has_waited = 0.0, False
        for queue in cell.queues_of_flow[flow]:
            if queue != NONE:
                bits, since_s = _waiting(state, queue)
                turn.bits += bits
                is_known = not is_up or state.buffers[queue].known_slot < known_by
                has_waited |= bits > 0 and is_known and since_s < woke_slot * cell.slot_s
        request_slot = state.flows[flow - is_up].request_slot
        if is_up and request_slot != NONE:
            turn.bits += REQUEST_GRANT_BITS
            has_waited |= request_slot < woke_slot
        if turn.process != NONE:
            has_waited |= state.processes[flow, turn.process].result_slot < known_by
        elif not turn.bits or own.in_use == state.processes.shape[1]:
            continue
        if not may_be_called(cell, state, flow, grant):
            continue
        margin_db = FADING_MARGIN_DB[is_up] + own.margin_db
        turn.sinr, turn.bits = own.sinr * 10 ** (-margin_db / 10), turn.bits + cell.header_bits
        turn.least_blocks = 1
        while turn.least_blocks < cell.blocks and (
            cell.formats[0, 0, 0, turn.least_blocks].bits < cell.header_bits + LEAST_UPLINK_BITS
        ):
            turn.least_blocks += 1
        rate = turn.layers * math.log1p(turn.sinr / turn.layers)
        turn.rank = BEST_EFFORT_RANK * (1 + min(own.mean_bits / (rate + 1e-9), 1e15))
        if setting.by_deadline:
            turn.rank = min(turn.rank, _deadline_s(cell, state, flow))
        turn.rank = turn.rank if turn.process == NONE else -1.0
        count, is_due = count + 1, is_due or has_waited
    return count, is_due and count > 0


@hot_kernel
def _choose_antennas(
    cell: Cell, state: State, setting: RivalSetting, turns: Records, grant: Record
) -> None:
    """The setting's share, or more where a user would be out of reach. DCIs and feedback take
    the fewest that will do."""
    share = setting.uplink_share if turns[0].flow % 2 else setting.downlink_share
    least_sinr, chosen = cell.formats[0, 0, 0, cell.blocks].needed_sinr, len(cell.modes) - 1
    calling = 0
    for index in range(len(cell.modes) - 2, -1, -1):
        mode, slots, cces = cell.modes[index], 0.0, 0
        for place in range(len(turns)):
            turn = turns[place]
            blocks = widest_blocks(cell, turn, mode, least_sinr)
            sinr = state.flows[turn.flow - turn.flow % 2].sinr * mode.share * mode.gain
            cces += aggregation_level(sinr, cell.cces)
            if blocks < turn.least_blocks:
                slots = math.inf
            elif turn.process == NONE:
                shortened = state.slots[grant.slot].shortened
                slots += turn.bits / best_format(cell, turn, mode, shortened, blocks)[0]
            else:
                last = state.grants[turn.flow, turn.process]
                slots += last.blocks / cell.blocks if last.layers <= mode.max_layers else math.inf
        if slots < math.inf and (mode.share >= share or (setting.trims_antennas and slots <= 1)):
            chosen = index
        calling = max(calling, index + 1 if cces > cell.cces else 0)
    if min(setting.downlink_share, setting.uplink_share) >= 1 and not setting.trims_antennas:
        return
    for slot, least in (
        (grant.feedback_slot, 0),
        (grant.control_slot, calling),
        (grant.slot, chosen),
    ):
        stretch = state.slots[slot - slot % cell.hold_slots]
        if not stretch.is_held:
            stretch.mode = max(stretch.promised_mode, least)
