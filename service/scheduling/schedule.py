"""Schedule one frame: paces, what the bits are worth, the search, and the grants."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from service.arrays import Bools, Floats, Ints
from service.model.modem import Formats, Modem, grant_formats
from service.scheduling.costs import Costs, Links, loss_roots, new_costs, tabulate
from service.scheduling.counts import new_flat_cell
from service.scheduling.demand import sum_ramps
from service.scheduling.frame import Frame, Schedule
from service.scheduling.history import History, Loads, expected_levels, note_levels, note_misses
from service.scheduling.outcome import list_grants, unserved_causes
from service.scheduling.pacing import Paces, pace_queues
from service.scheduling.policy import (
    OPENING_NATS,
    Prices,
    admit,
    share_grants,
    value_bits,
)
from service.scheduling.reach import cheap_nats, reach_nats
from service.scheduling.search import Task, search
from service.scheduling.transmission import Rates
from service.solver.search import OutOfTime

MOST_BITS_PER_SYMBOL = 30  # Where the radio names no limit: an SNR of 90 dB.
PRIORITY_STEP = math.log(1000)  # Between the worth of one priority's bits and the next one's,
PRIORITY_SPAN = 60.0  # or less where so many would span more than this.
NO_FORMATS = Formats(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0.0)


@dataclass(frozen=True)
class _Active:
    """The users with something to send. The search numbers only these, their flows and nodes."""

    users: Ints
    flows: Ints
    nodes: Ints
    queue_flow: Ints  # (queues,), in the search's numbering
    order: Ints  # The queues by flow, then priority, then urgency.

    def by_flow(self, bits: Floats) -> Floats:
        return np.asarray(np.bincount(self.queue_flow, bits, len(self.flows)), np.float64)


def schedule_frame(frame: Frame, history: History, out_of_time: OutOfTime) -> Schedule:
    """Never refuses: what does not fit is left in its queue. Brings `history` up to date."""
    if len(frame.queues.flow) == 0:
        no_rows, nothing = np.zeros(0, np.int32), np.zeros(0)
        note_levels(history, frame.duration_s, Loads(no_rows, nothing, nothing), nothing, nothing)
        history.log_markup[:] = 0.0
        return Schedule(no_rows, no_rows, no_rows, np.zeros((0, 3)), [], nothing, {})
    paces = pace_queues(frame.queues, frame.duration_s, 0.0 if frame.modem is None else 1.0)
    active = _active(frame, paces)
    links, rates = _radio(frame, active)
    queues = active.queue_flow, active.order, paces

    wanted = active.by_flow(paces.likely_bits + paces.catch_up_bits) / rates.bits_per_nat
    waiting = active.by_flow(paces.waiting_bits) / rates.bits_per_nat
    costs = new_costs(links, _downlink_share(wanted, waiting))
    log_markup = history.log_markup[active.nodes] * (links.max_power_w < math.inf)
    weights = links.own_weights * np.exp(log_markup)
    tabulate(links, weights, costs)
    reach = reach_nats(links, costs, weights, np.maximum(wanted, 4 * OPENING_NATS) * (waiting > 0))
    allowed = _allowed_nats(frame, history, active, links, costs, weights, reach)
    may_wait = 2 * len(active.users) <= len(frame.cell.noise_w)
    admitted = admit(*queues, reach, allowed, rates.bits_per_nat, may_wait)

    flat = new_flat_cell(costs)
    loads = Loads(
        active.flows, flat.log_floor, wanted * (wanted <= reach) / len(frame.cell.noise_w)
    )
    log_expected = expected_levels(history, loads, links.max_nats)
    prices = _prices(frame, links, rates, reach > 0, flat.log_floor, log_expected)
    ramps = value_bits(*queues, admitted, reach > 0, prices)
    demand = sum_ramps(ramps, len(active.flows), links.max_nats)
    result = search(Task(links, costs, demand, rates, out_of_time), flat, weights)

    sent, queue_reach = result.sent, reach[active.queue_flow]
    note_levels(history, frame.duration_s, loads, result.log_level, sent.bits / rates.bits_per_nat)
    history.log_markup[:] = 0.0
    history.log_markup[active.nodes] = np.log(result.relaxed_weights / links.own_weights)

    taken_bits = share_grants(*queues, admitted, sent.bits)
    note_misses(history, frame.queues.flow, frame.queues.priority, taken_bits < paces.due_bits)
    used = np.flatnonzero(result.power_w[:, 2]).astype(np.int32)
    rows = used, active.users[result.owner[used]], sent.relay[used], result.power_w[used]
    grants = list_grants(frame, active.flows, result, active.by_flow(taken_bits))
    unserved = unserved_causes(
        active.queue_flow,
        links,
        paces,
        admitted.is_out_of_reach,
        queue_reach,
        taken_bits,
        result.weights,
    )
    return Schedule(*rows, grants, taken_bits, unserved, result.is_cut_short)


def _allowed_nats(
    frame: Frame,
    history: History,
    active: _Active,
    links: Links,
    costs: Costs,
    weights: Floats,
    reach: Floats,
) -> Floats:
    """By queue. One that has lately missed a deadline is served only while that is cheap: or it
    would take the cell's whole power to save a few packets from each burst."""
    allowed, has_missed = reach[active.queue_flow], history.missed_for_s[active.flows] > 0
    if not has_missed.any():
        return allowed
    cheap = np.minimum(cheap_nats(links, costs, weights, has_missed), reach)[active.queue_flow]
    return np.where(
        frame.queues.priority >= history.missed_priority[frame.queues.flow], cheap, allowed
    )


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
        gap, max_nats = _as_shannon(modem, len(cell.noise_w))
    bs_root = loss_roots(cell.noise_w, cell.bs_gain[None], np.zeros(1, np.int32))[0]
    user_root = loss_roots(cell.noise_w, cell.user_gain, active.users)
    # The allowance covers another order of summing the powers.
    max_power_w = cell.max_power_w[active.nodes] * (1 - 1e-11)
    return Links(
        bs_root, user_root, gap * margin, max_nats, cell.power_weights[active.nodes], max_power_w
    ), rates


@functools.lru_cache(maxsize=4)
def _as_shannon(modem: Modem, columns: int) -> tuple[float, float]:
    """The SNR gap that fits the modem's long blocks, and the nats of its highest MCS."""
    formats = grant_formats(modem, columns)
    bits_per_symbol = (
        formats.cycles * formats.block_bits[:, -1] / (modem.symbols_per_column * columns)
    )
    nats = bits_per_symbol * math.log(2)
    return float(np.mean(formats.snr[:, -1] / np.expm1(np.minimum(nats, 10)))), float(nats[-1])


def _downlink_share(wanted_nats: Floats, waiting_nats: Floats) -> Floats:
    nats = np.maximum(wanted_nats, 0.03 * waiting_nats) + 1e-300
    return nats[::2] / (nats[::2] + nats[1::2])


def _prices(
    frame: Frame,
    links: Links,
    rates: Rates,
    is_linked: Bools,
    log_floor: Floats,
    log_expected: Floats,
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
        log_expected,
        log_floor,
        spare_w,
        subcarriers,
        rates.bits_per_nat,
        links.max_nats,
    )
