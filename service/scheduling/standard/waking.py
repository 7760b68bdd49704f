"""When the cell next decides, and which repeaters then wake with it.

A sleep cannot be cut short, so it must leave a burst that arrives meanwhile its promised share of
the cell. What may be given up is spent on frames first, and the rest on repeaters.
"""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.queues import BEST_EFFORT_BURST_SHARE, BEST_EFFORT_DELAY_S
from service.scheduling.standard.carrier import PATTERN_S
from service.scheduling.standard.cell import (
    BS_KIND,
    DIRECT,
    DOWNLINK,
    LEAST_SINR,
    NEVER,
    NONE,
    RELAY_KIND,
    UPLINK,
    USER_KIND,
    Cell,
    Signal,
    User,
)
from service.scheduling.standard.energy import resting_w, standby_w
from service.scheduling.standard.grid import Grid, mean_size
from service.scheduling.standard.harq import next_listening
from service.scheduling.standard.needs import Backlog, waiting_share
from service.scheduling.standard.records import Records

MOST_BITS_PER_ELEMENT, ELEMENTS_PER_BLOCK = 7.4, 144
WHOLE_RATE = 0.99


@hot_kernel
def latest_waking(cell: Cell) -> int:
    """That the listed services' budgets allow."""
    carrier, supplies = cell.carrier, cell.supplies
    if supplies[BS_KIND].levels + supplies[USER_KIND].levels + supplies[RELAY_KIND].levels == 0:
        return carrier.slots
    waking = NEVER
    for user in cell.users:
        latest = _latest_for(cell, user)
        if user.drx_cycle and latest < NEVER:  # It must be while the user listens.
            start = latest - (user.drx_phase + latest) % user.drx_cycle
            latest = max(start, next_listening(user, carrier.slots))
        waking = min(waking, latest)
    return waking


@hot_kernel
def planned_waking(cell: Cell, signals: Records[Signal], latest: int) -> int:
    """Sooner, for a signal that data can ride with, or for users whose sleep ends before."""
    frame, station = cell.carrier.slots, cell.nodes[0]
    if station.first_slot >= frame and latest == NEVER:
        return latest
    waking = latest
    for signal in signals:
        if signal.direction == DOWNLINK and latest < NEVER:
            waking = min(waking, next_signal(signal, max(frame, station.first_slot)))
    for index in range(1, 1 + len(cell.users)):
        if cell.nodes[index].first_slot >= frame:
            waking = min(waking, cell.nodes[index].first_slot)
    return max(waking, station.first_slot)


@hot_kernel
def put_off_requests(cell: Cell, grid: Grid, signals: Records[Signal], waking: int) -> None:
    """To the next downlink signal, if that is the next waking and the user's budget is ample. Each
    frame must hold whole TDD periods, or that signal's frame might have no uplink to grant."""
    carrier, is_at_signal = cell.carrier, False
    for signal in signals:
        if signal.direction == DOWNLINK and signal.slot < carrier.slots:
            return
        is_at_signal |= signal.direction == DOWNLINK and signal.slot == waking
    if not is_at_signal or carrier.slots % (grid.later_size.shape[1] - 1):
        return
    for user in cell.users:
        left_s = min(user.budget_s, BEST_EFFORT_DELAY_S) - cell.parameters.request_delay_s
        is_ample = waking * carrier.slot_s <= min(
            (1 - carrier.burst_share) * left_s, left_s - PATTERN_S
        )
        if user.has_best_effort and carrier.has_dial:
            is_ample &= carrier.slots + waking <= _dial_slots(cell) + 1e-6
        user.request_waits = is_ample and not user.drx_cycle


@hot_kernel
def final_waking(cell: Cell, grid: Grid, backlog: Backlog, waking: int) -> int:
    """Sooner still, for what this frame had to send and did not."""
    carrier = cell.carrier
    was_awake = cell.nodes[0].first_slot < carrier.slots - 1 or cell.nodes[0].first_slot == 0
    for need in backlog.needs:
        link, latest = cell.links[need.link], carrier.slots
        if link.best_bits == 0 or need.taken_bits >= need.required_bits:
            continue
        if not (was_awake or need.is_shared):
            bits_per_slot = link.best_bits * mean_size(grid, need.link % 2) * waiting_share(cell)
            slots = need.waiting_bits / max(bits_per_slot, 1e-9) + PATTERN_S / carrier.slot_s
            latest = _whole_frames(cell, need.first_deadline - slots)
        waking = min(waking, _chance(cell, need.link, latest))
    for need in backlog.needs:  # A fair share is only what this frame has room for.
        link = cell.links[need.link]
        is_left = need.is_shared and need.taken_bits < need.waiting_bits and link.best_bits > 0
        is_capped = need.is_shared and need.waiting_bits < need.queued_bits and link.best_bits > 0
        if (
            is_left or is_capped
        ) and need.oldest_s + waking * carrier.slot_s > carrier.added_delay_s:
            waking = min(waking, _chance(cell, need.link, carrier.slots))
    for repeat in cell.repeats:
        is_possible = cell.links[repeat.link].best_bits > 0 and repeat.blocks[0] + repeat.blocks[1]
        if is_possible and not repeat.is_placed:
            waking = min(waking, _chance(cell, repeat.link, carrier.slots))
    for index, user in enumerate(cell.users):
        link = cell.links[2 * index + UPLINK]
        if (
            user.has_request
            and not user.request_waits
            and link.best_bits > 0
            and not link.has_grant
        ):
            waking = min(waking, _chance(cell, 2 * index + UPLINK, carrier.slots))
    return max(waking, cell.nodes[0].first_slot)


@kernel
def set_wakings(cell: Cell, signals: Records[Signal], mean_bps: Floats, waking: int) -> None:
    """Spare repeaters sleep longer and wake in turns, so that a surge soon finds one more."""
    carrier, relays, first_relay = cell.carrier, cell.supplies[RELAY_KIND], 1 + len(cell.users)
    frame_s, waking_s = carrier.slots * carrier.slot_s, waking * carrier.slot_s
    last_s = waking_s
    for index, node in enumerate(cell.nodes):
        node.waking_s = waking_s
        last_s = max(last_s, node.asleep_s * (index >= first_relay))
    if relays.levels and waking < NEVER:
        savings_w = _relay_savings_w(cell, mean_bps, waking)
        turn_s = waking_s * math.ceil(cell.parameters.spare_turn_s / waking_s)
        for relay, saving_w in enumerate(savings_w):
            node, ready_w = cell.nodes[first_relay + relay], standby_w(relays, waking_s)
            if saving_w <= ready_w:
                last_s += turn_s
                if ready_w > standby_w(relays, max(last_s - node.asleep_s, frame_s)):
                    node.waking_s = last_s
    for signal in signals:
        start_s = next_signal(signal, carrier.horizon) * carrier.slot_s
        cell.nodes[0].waking_s = min(cell.nodes[0].waking_s, start_s)
        for index in range(first_relay, len(cell.nodes) * signal.is_forwarded):
            if cell.nodes[index].forwards_signals:
                cell.nodes[index].waking_s = min(cell.nodes[index].waking_s, start_s)


@hot_kernel
def mark_forwarding(cell: Cell) -> None:
    """A user whose direct downlink is out of range depends on its strongest repeater."""
    strongest, has_direct = NONE, False
    for row, path in enumerate(cell.paths):
        if path.link % 2 == DOWNLINK and path.relay == DIRECT:
            has_direct = path.reported_sinr >= LEAST_SINR * (1 - 1e-9)
        elif path.link % 2 == DOWNLINK and path.reported_sinr > 0:
            is_stronger = path.reported_sinr > cell.paths[strongest].reported_sinr
            strongest = row if strongest == NONE or is_stronger else strongest
        if row + 1 == len(cell.paths) or cell.paths[row + 1].link // 2 != path.link // 2:
            if strongest != NONE and not has_direct:
                cell.nodes[
                    1 + len(cell.users) + cell.paths[strongest].relay
                ].forwards_signals = True
            strongest, has_direct = NONE, False


@inline_kernel
def next_signal(signal: Signal, slot: int) -> int:
    """Its first slot from this one on."""
    return signal.slot + max(-((signal.slot - slot) // signal.period), 0) * signal.period


@inline_kernel
def _latest_for(cell: Cell, user: User) -> int:
    carrier, latest = cell.carrier, _burst_waking(cell, user.budget_s, cell.carrier.burst_share)
    if user.has_best_effort and carrier.has_dial:
        return min(latest, _whole_frames(cell, _dial_slots(cell)))
    if user.has_best_effort:
        share = min(carrier.burst_share, BEST_EFFORT_BURST_SHARE)
        return min(latest, _burst_waking(cell, BEST_EFFORT_DELAY_S, share))
    return latest


@inline_kernel
def _dial_slots(cell: Cell) -> float:
    """What the dial allows a transfer that would take one frame."""
    carrier = cell.carrier
    return carrier.slots / (1 - carrier.throughput_loss) + carrier.added_delay_s / carrier.slot_s


@hot_kernel
def _burst_waking(cell: Cell, budget_s: float, burst_share: float) -> int:
    """A burst that comes just after the frame's start has the time from the waking to its deadline,
    in place of that from the frame's end. A packet keeps half of its time for a repeat."""
    if budget_s == math.inf:
        return NEVER
    slot_s = cell.carrier.slot_s
    frame_s = cell.carrier.slots * slot_s
    waking_s = frame_s + (1 - burst_share) * (budget_s - frame_s)
    waking_s = min(waking_s, (budget_s + cell.parameters.retry_s) / 2, budget_s - PATTERN_S)
    return _whole_frames(cell, waking_s / slot_s)


@inline_kernel
def _whole_frames(cell: Cell, slots: float) -> int:
    return cell.carrier.slots * int(max(slots / cell.carrier.slots + 1e-6, 1.0))


@inline_kernel
def _chance(cell: Cell, link: int, slot: int) -> int:
    """The first from this one on in which the link can get a grant."""
    return next_listening(cell.users[link // 2], max(slot, cell.links[link].first_slot))


@kernel
def _relay_savings_w(cell: Cell, mean_bps: Floats, waking: int) -> Floats:
    """What each saves the base station in slots; infinite if a listed service depends on it. A link
    counts for its best repeater of those that can be awake, so it is never left without one."""
    carrier, station, first_relay = cell.carrier, cell.supplies[BS_KIND], 1 + len(cell.users)
    direct, repeated = np.zeros(len(cell.links)), np.zeros(len(cell.links))
    best = np.zeros(len(cell.links), np.int64)
    for path in cell.paths:
        bits = min(math.log2(1 + path.mean_sinr), MOST_BITS_PER_ELEMENT)
        if path.relay == DIRECT:
            direct[path.link] = bits * (path.link % 2 == UPLINK or path.mean_sinr > 1)
        elif (
            bits > repeated[path.link] and cell.nodes[first_relay + path.relay].first_slot <= waking
        ):
            repeated[path.link], best[path.link] = bits, path.relay
    rest_w = resting_w(station, waking * carrier.slot_s)
    amplifier_w = cell.nodes[0].cap_w / station.efficiency / 2  # About that of least energy a bit.
    work_w = station.send_w + amplifier_w - rest_w, station.receive_w + station.idle_w - rest_w
    element_s = carrier.slot_s / (carrier.blocks * ELEMENTS_PER_BLOCK)
    savings_w = np.zeros(len(cell.nodes) - first_relay)
    for index, link in enumerate(cell.links):
        if repeated[index] <= direct[index]:
            continue
        share = _ready_share(cell, cell.users[index // 2], waking)
        if direct[index] < share * repeated[index]:
            savings_w[best[index]] = math.inf
        elif share > 0:
            load_bps = max(mean_bps[index], link.queued_bits / cell.parameters.backlog_s)
            elements_per_bit = 1 / direct[index] - 1 / repeated[index]
            savings_w[best[index]] += load_bps * elements_per_bit * element_s * work_w[index % 2]
    return savings_w


@inline_kernel
def _ready_share(cell: Cell, user: User, waking: int) -> float:
    """Of its rate through all repeaters: what the ready ones must give a user, for the time that a
    burst has left after a sleep. It is 0 with no listed service."""
    carrier, share = cell.carrier, 0.0
    budget_s, frame_s = user.budget_s, carrier.slots * carrier.slot_s
    if budget_s < math.inf:
        share = carrier.burst_share
    if user.has_best_effort and carrier.has_dial:
        return WHOLE_RATE
    if user.has_best_effort:
        budget_s = min(budget_s, BEST_EFFORT_DELAY_S)
        share = max(share, min(carrier.burst_share, BEST_EFFORT_BURST_SHARE))
    slept = (waking * carrier.slot_s - frame_s) / max(budget_s - frame_s, frame_s)
    return min(share / max(1 - slept, 1e-3), WHOLE_RATE)
