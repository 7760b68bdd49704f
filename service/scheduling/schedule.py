"""Schedule one frame: paces, what the bits are worth, the search, and the grants."""

import math
from dataclasses import dataclass

import numpy as np

from service.arrays import Bools, Floats, Ints
from service.model.modem import Formats, block_error_rate, effective_snr, grant_formats
from service.scheduling.costs import Links, loss_roots, new_costs, tabulate
from service.scheduling.counts import new_flat_cell
from service.scheduling.demand import sum_ramps
from service.scheduling.transmission import Rates
from service.scheduling.frame import Cause, Frame, Grant, Schedule
from service.scheduling.history import History
from service.scheduling.pacing import Paces, pace_queues
from service.scheduling.policy import (
    OPENING_NATS,
    Admitted,
    Prices,
    admit,
    share_grants,
    value_bits,
)
from service.scheduling.reach import reach_nats
from service.scheduling.search import Result, Task, search
from service.solver.search import OutOfTime

MOST_BITS_PER_SYMBOL = 30  # Where the radio names no limit: an SNR of 90 dB.
PRIORITY_STEP = math.log(1000)  # Between the worth of one priority's bits and the next one's,
PRIORITY_SPAN = 60.0  # or less where so many would span more than this.
NO_FORMATS = Formats(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0.0)
TUNE = np.array([0.6, 0.7, 0.3, 3.0, 1, 0, 1, 2])


@dataclass(frozen=True)
class _Active:
    """The users with something to send. The search numbers only these, their flows and nodes."""

    users: Ints
    flows: Ints
    nodes: Ints
    queue_flow: Ints  # (queues,), in the search's numbering
    order: Ints  # The queues by flow, then priority, then urgency.


def schedule_frame(
    frame: Frame, history: History, out_of_time: OutOfTime
) -> tuple[Schedule, History]:
    """Never refuses: what does not fit is left in its queue."""
    if len(frame.queues.flow) == 0:
        no_rows, idle = np.zeros(0, np.int32), np.zeros(len(history.nats))
        nothing = Schedule(no_rows, no_rows, no_rows, np.zeros((0, 3)), [], np.zeros(0), {})
        return nothing, history.after(frame.duration_s, idle, idle, 0 * history.log_markup)
    paces = pace_queues(frame.queues, frame.duration_s, 0.0 if frame.modem is None else 1.0)
    active = _active(frame, paces)
    links, rates = _radio(frame, active)

    def by_flow(bits: Floats) -> Floats:
        return np.bincount(active.queue_flow, bits, len(active.flows)) / rates.bits_per_nat

    wanted = by_flow(paces.pace_bits + paces.catch_up_bits)
    waiting = by_flow(paces.waiting_bits)
    costs = new_costs(links, _downlink_share(wanted, waiting))
    weights = links.own_weights * np.exp(
        history.log_markup[active.nodes] * (links.max_power_w < math.inf)
    )
    tabulate(links, weights, np.arange(len(active.users), dtype=np.int32), costs)
    reach = reach_nats(links, costs, np.maximum(wanted, 4 * OPENING_NATS) * (waiting > 0))

    subcarriers, bits_per_nat = len(frame.cell.noise_w), rates.bits_per_nat
    may_wait = 2 * len(active.users) <= subcarriers
    admitted = admit(
        active.queue_flow,
        active.order,
        paces,
        reach * bits_per_nat,
        OPENING_NATS * bits_per_nat,
        may_wait,
    )
    paced = by_flow(admitted.pace_bits)
    flat = new_flat_cell(costs)
    log_floor = flat.log_floor
    log_level = log_floor + min(
        max(1.2 * paced.reshape(-1, 2).max(axis=1).sum() / subcarriers, 0.8), links.max_nats
    )
    log_usual = np.where(history.nats[active.flows] > 0, history.log_usual[active.flows], log_level)
    prices = _prices(frame, links, rates, reach > 0, log_floor, log_usual)
    ramps = value_bits(active.queue_flow, active.order, paces, admitted, reach > 0, prices)
    demand = sum_ramps(ramps, len(active.flows), links.max_nats)

    task = Task(links, costs, demand, rates, out_of_time)
    result = search(task, flat, weights)

    taken_bits = share_grants(active.queue_flow, active.order, paces, admitted, result.sent.bits)
    used = np.flatnonzero(result.power_w[:, 2]).astype(np.int32)
    schedule = Schedule(
        used,
        active.users[result.owner[used]],
        result.sent.relay[used],
        result.power_w[used],
        _grants(
            frame,
            active,
            result,
            np.bincount(active.queue_flow, taken_bits, len(active.flows)).astype(float),
        ),
        taken_bits,
        _unserved(active, links, paces, admitted, reach, taken_bits, result),
        result.is_cut_short,
    )
    return schedule, _next_history(frame, history, active, task, result)


def _active(frame: Frame, paces: Paces) -> _Active:
    cell, flow = frame.cell, frame.queues.flow
    is_active = np.bincount(flow // 2, minlength=cell.user_count) > 0
    users = np.flatnonzero(is_active).astype(np.int32)
    flows = np.flatnonzero(is_active.repeat(2)).astype(np.int32)
    nodes = np.concatenate([[0], 1 + users, np.arange(1 + cell.user_count, len(cell.nodes))])
    order = np.lexsort((paces.frames_left, frame.queues.priority, flow)).astype(np.int32)
    return _Active(users, flows, nodes, np.searchsorted(flows, flow).astype(np.int32), order)


def _radio(frame: Frame, active: _Active) -> tuple[Links, Rates]:
    """The search sees a modem as Shannon's curve with the gap and the ceiling that fit it."""
    cell, modem, margin = frame.cell, frame.modem, frame.margin[active.flows]
    if modem is None:
        rates = Rates(cell.bps_per_nat * frame.duration_s, NO_FORMATS, margin)
        gap, max_nats = cell.snr_gap, min(cell.max_nats, MOST_BITS_PER_SYMBOL * math.log(2))
    else:
        formats = grant_formats(modem, len(cell.noise_w))
        rates = Rates(modem.symbols_per_column / math.log(2), formats, margin)
        nats = formats.cycles * formats.block_bits[:, -1] / (rates.bits_per_nat * len(cell.noise_w))
        gap, max_nats = (
            float(np.mean(formats.snr[:, -1] / np.expm1(np.minimum(nats, 10)))),
            float(nats[-1]),
        )
    bs_root = loss_roots(cell.noise_w, cell.bs_gain[None], np.zeros(1, np.int32))[0]
    user_root = loss_roots(cell.noise_w, cell.user_gain, active.users)
    # The allowance covers another order of summing the powers.
    max_power_w = cell.max_power_w[active.nodes] * (1 - 1e-11)
    return Links(
        bs_root, user_root, gap * margin, max_nats, cell.power_weights[active.nodes], max_power_w
    ), rates


def _downlink_share(wanted_nats: Floats, waiting_nats: Floats) -> Floats:
    nats = np.maximum(wanted_nats, 0.03 * waiting_nats) + 1e-300
    return nats[::2] / (nats[::2] + nats[1::2])


def _prices(
    frame: Frame, links: Links, rates: Rates, is_linked: Bools, log_floor: Floats, log_usual: Floats
) -> Prices:
    queues, subcarriers, users = frame.queues, len(frame.cell.noise_w), len(links.user_root)
    floors = log_floor[is_linked] if is_linked.any() else np.zeros(1)
    caps_w = (links.own_weights * links.max_power_w).tolist()
    senders_w, relays_w = caps_w[0] + max(caps_w[1 : 1 + users]), sum(caps_w[1 + users :])
    # No nat can cost more than all caps together, nor much more than filling a subcarrier.
    log_dearest = min(math.log(senders_w + relays_w), floors.max() + links.max_nats + 3)
    levels = np.unique(queues.priority[queues.max_delay_s < math.inf])
    rank = len(levels) - np.searchsorted(levels, queues.priority)
    step = min(PRIORITY_STEP, PRIORITY_SPAN / max(len(levels), 1))
    log_worth = log_dearest + 2 + step * (rank - 1.0)
    spare_w = min(senders_w, relays_w, 100 * subcarriers * math.exp(floors.min()))
    return Prices(
        log_worth,
        log_dearest - 1,
        log_usual,
        log_floor,
        spare_w,
        subcarriers,
        rates.bits_per_nat,
        links.max_nats,
        TUNE,
    )


def _grants(frame: Frame, active: _Active, result: Result, taken_bits: Floats) -> list[Grant]:
    sent, modem, grants = result.sent, frame.modem, []
    direction, subcarrier = np.nonzero(sent.snr)
    flow = 2 * result.owner[subcarrier] + direction
    by_flow = np.argsort(flow, kind="stable")
    columns, snr = subcarrier[by_flow].tolist(), sent.snr[direction, subcarrier][by_flow]
    stop = 0
    for index, count in enumerate(np.bincount(flow).tolist()):
        start, stop = stop, stop + count
        if count == 0:
            continue
        real_flow = int(active.flows[index])
        if modem is None:
            grants.append(Grant(real_flow, float(taken_bits[index]), columns[start:stop]))
            continue
        mcs, bits = int(sent.mcs[index]), float(sent.bits[index])
        scheme, block_bits = modem.schemes[mcs], round(bits / modem.cycles_per_frame)
        bler = block_error_rate(
            scheme, block_bits, effective_snr(scheme, snr[start:stop]) / frame.margin[real_flow]
        )
        grants.append(Grant(real_flow, bits, columns[start:stop], mcs, block_bits, bler))
    return grants


def _unserved(
    active: _Active,
    links: Links,
    paces: Paces,
    admitted: Admitted,
    reach: Floats,
    taken_bits: Floats,
    result: Result,
) -> dict[int, Cause]:
    queue_reach = reach[active.queue_flow]
    is_short = (taken_bits < paces.due_bits) | (
        admitted.is_out_of_reach & (taken_bits < paces.pace_bits)
    )
    unserved: dict[int, Cause] = {}
    is_raised = result.weights > 1.001 * links.own_weights
    is_cell_capped = is_raised[0] or is_raised[1 + len(active.users) :].any()
    for queue in np.flatnonzero(is_short | (paces.late_bits > 0) | (queue_reach == 0)).tolist():
        if queue_reach[queue] == 0:
            unserved[queue] = "no_link"
        elif not is_short[queue]:
            unserved[queue] = "too_late"
        elif admitted.is_out_of_reach[queue]:
            are_all_full = (queue_reach[queue] / links.max_nats + 1e-9) % 1 < 2e-9 and queue_reach[
                queue
            ] > 1e-6
            unserved[queue] = "no_subcarriers" if are_all_full else "power_cap"
        else:
            is_capped = is_cell_capped or is_raised[1 + active.queue_flow[queue] // 2]
            unserved[queue] = "power_cap" if is_capped else "no_subcarriers"
    return unserved


def _next_history(
    frame: Frame, history: History, active: _Active, task: Task, result: Result
) -> History:
    log_level, nats = np.zeros((2, len(history.nats)))
    log_level[active.flows] = result.log_level
    nats[active.flows] = result.sent.bits / task.rates.bits_per_nat
    log_markup = np.zeros(len(history.log_markup))
    log_markup[active.nodes] = np.log(result.dual_weights / task.links.own_weights)
    return history.after(frame.duration_s, log_level, nats, log_markup)
