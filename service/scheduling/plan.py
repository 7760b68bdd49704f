"""What a frame's search is given: the links' costs, and what each flow's bits are worth."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from service.model.modem import Formats, Modem, grant_formats
from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.costs import Costs, Links, loss_roots, new_costs, tabulate
from service.scheduling.counts import FlatCell, new_flat_cell
from service.scheduling.deferrable import Deferrable, pool_deferrable
from service.scheduling.demand import Demand, sum_ramps
from service.scheduling.forecast import Network, forecast
from service.scheduling.frame import Frame
from service.scheduling.history import History, Loads, usual_levels
from service.scheduling.outlook import Points, Situation, choose_points, describe
from service.scheduling.pacing import Paces, pace_queues
from service.scheduling.policy import OPENING_NATS, Admitted, Prices, admit, value_bits
from service.scheduling.reach import cheap_nats, reach_nats
from service.scheduling.transmission import Rates

MOST_BITS_PER_SYMBOL = 30  # Where the radio names no limit: an SNR of 90 dB.
PRIORITY_STEP = math.log(1000)  # Between the worth of one priority's bits and the next one's,
PRIORITY_SPAN = 60.0  # or less where so many would span more than this.
NO_FORMATS = Formats(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0.0)


@dataclass(frozen=True)
class Active:
    """The users with something to send. The search numbers only these, their flows and nodes."""

    users: Ints
    flows: Ints
    nodes: Ints
    queue_flow: Ints  # (queues,), in the search's numbering
    order: Ints  # The queues by flow, then priority, then urgency.

    def by_flow(self, bits: Floats) -> Floats:
        return np.asarray(np.bincount(self.queue_flow, bits, len(self.flows)), np.float64)


@dataclass(frozen=True)
class Plan:
    active: Active
    paces: Paces
    admitted: Admitted
    deferrable: Deferrable
    reach_nats: Floats  # (flows,)
    loads: Loads
    situation: Situation
    links: Links
    rates: Rates
    weights: Floats  # (nodes,), which the costs and the flat cell are taken at
    costs: Costs
    flat: FlatCell
    demand: Demand


def plan_frame(frame: Frame, history: History, network: Network) -> Plan:
    """For a frame in which something waits."""
    paces = pace_queues(frame.queues, frame.duration_s, 0.0 if frame.modem is None else 1.0)
    active, subcarriers = _active(frame, paces), len(frame.cell.noise_w)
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
    admitted = admit(
        *queues, reach, allowed, rates.bits_per_nat, 2 * len(active.users) <= subcarriers
    )

    is_paced = (paces.pace_bits > 0) & ~admitted.is_out_of_reach
    firm_bits = admitted.pace_bits + admitted.catch_up_bits
    deferrable = pool_deferrable(
        frame.queues, active.queue_flow, len(active.flows), paces, is_paced, firm_bits
    )
    flat, arriving_bits = new_flat_cell(costs), paces.arriving_bits * is_paced
    loads = Loads(active.flows, flat.log_floor, wanted * (wanted <= reach) / subcarriers)
    situation = Situation(
        active.by_flow(firm_bits),
        active.by_flow(arriving_bits),
        active.by_flow(arriving_bits * np.where(is_paced, frame.queues.max_delay_s, 0.0)),
        flat.log_floor.copy(),
        *usual_levels(history, loads, links.max_nats),
        log_markup,
        history.cell.copy(),
        rates.bits_per_nat,
        subcarriers,
        frame.duration_s,
        frame.modem is not None,
    )
    points = choose_points(deferrable, rates.bits_per_nat)
    log_deferred = forecast(network, describe(deferrable, situation, points))
    log_deferred += situation.log_usual[points.flow]
    prices = _prices(frame, links, rates, reach > 0, flat.log_floor, points, log_deferred)
    ramps = value_bits(*queues, admitted, reach > 0, prices)
    demand = sum_ramps(ramps, len(active.flows), links.max_nats)
    radio = links, rates, weights, costs, flat
    return Plan(active, paces, admitted, deferrable, reach, loads, situation, *radio, demand)


def _allowed_nats(
    frame: Frame,
    history: History,
    active: Active,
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


def _active(frame: Frame, paces: Paces) -> Active:
    cell, flow = frame.cell, frame.queues.flow
    is_active = np.bincount(flow // 2, minlength=cell.user_count) > 0
    users = np.flatnonzero(is_active).astype(np.int32)
    flows = np.flatnonzero(is_active.repeat(2)).astype(np.int32)
    nodes = np.concatenate([[0], 1 + users, np.arange(1 + cell.user_count, len(cell.nodes))])
    order = np.lexsort((paces.frames_left, frame.queues.priority, flow)).astype(np.int32)
    return Active(users, flows, nodes, np.searchsorted(flows, flow).astype(np.int32), order)


def _radio(frame: Frame, active: Active) -> tuple[Links, Rates]:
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
    bits, snr = formats.cycles * formats.block_bits[:, -1], formats.snr[:, -1]
    nats = bits[bits > 0] * math.log(2) / (modem.symbols_per_column * columns)
    if not len(nats):
        return 1.0, 1e-3  # No format can be sent.
    return float(np.mean(snr[bits > 0] / np.expm1(np.minimum(nats, 10)))), float(nats.max())


def _downlink_share(wanted_nats: Floats, waiting_nats: Floats) -> Floats:
    nats = np.maximum(wanted_nats, 0.03 * waiting_nats) + 1e-300
    return nats[::2] / (nats[::2] + nats[1::2])


def _prices(
    frame: Frame,
    links: Links,
    rates: Rates,
    is_linked: Bools,
    log_floor: Floats,
    points: Points,
    log_deferred: Floats,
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
        points,
        log_deferred,
        log_floor,
        spare_w,
        subcarriers,
        rates.bits_per_nat,
        links.max_nats,
    )
