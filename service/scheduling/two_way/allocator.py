"""The paper's network as the policy sees it: what its links cost, and grants for a demand."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.driver import Backlog
from service.scheduling.network import Cause, Demand, LinkCosts
from service.scheduling.two_way.assignment import new_assignment
from service.scheduling.two_way.capacity import capacities
from service.scheduling.two_way.caps import Solution, keep_caps
from service.scheduling.two_way.costs import Hops, loss_roots, new_costs, tabulate
from service.scheduling.two_way.counts import new_flat_cell
from service.scheduling.two_way.curves import sum_segments
from service.scheduling.two_way.formats import Format, format_of
from service.scheduling.two_way.frame import Frame, Grant, Rows
from service.scheduling.two_way.search import Search
from service.scheduling.two_way.transmission import new_transmission

CAP_ALLOWANCE = 1e-11  # Covers another order of summing the powers.
UNCAPPED_SNR = 100  # What best effort is sent at, where no cap limits it.


@dataclass(frozen=True)
class Allocation:
    bits: Floats  # (links,), as are the next two
    log_price: Floats
    limit: Ints
    log_dual_price: Floats  # (nodes,)
    is_cut_short: bool
    _users: Ints  # Those that the solution numbers.
    _format: Format
    _solution: Solution

    def rows(self) -> Rows:
        owner, sent, power_w, *_ = self._solution
        used = np.flatnonzero(power_w[:, 2]).astype(np.int32)
        return Rows(used, self._users[owner[used]], sent.relay[used], power_w[used])

    def grants(self, taken_bits: Floats) -> list[Grant]:
        """`taken_bits` is by link."""
        owner, sent, *_ = self._solution
        direction, subcarrier = np.nonzero(sent.snr)
        if not len(subcarrier):
            return []
        link = 2 * owner[subcarrier] + direction
        counts, used = np.bincount(link), subcarrier[np.argsort(link, kind="stable")].tolist()
        granted = np.flatnonzero(counts).astype(np.int32)
        edges = itertools.pairwise([0, *np.cumsum(counts[granted]).tolist()])
        links = 2 * self._users[granted // 2] + granted % 2
        columns = [used[start:stop] for start, stop in edges]
        grants = list(map(Grant, links.tolist(), taken_bits[links].tolist(), columns))
        return self._format.describe(grants, granted, sent)


class TwoWayAllocator:
    """It numbers only the users for which something waits, their links and their nodes."""

    def __init__(
        self, frame: Frame, log_dual_price: Floats, out_of_time: OutOfTime, backlog: Backlog
    ) -> None:
        cell, self._out_of_time = frame.cell, out_of_time
        is_active = backlog.waiting_bits[::2] + backlog.waiting_bits[1::2] > 0
        self._users = users = np.flatnonzero(is_active).astype(np.int32)
        self._links = links = np.flatnonzero(is_active.repeat(2)).astype(np.int32)
        relays = np.arange(1 + cell.user_count, len(cell.nodes))
        self._nodes = nodes = np.concatenate([[0], 1 + users, relays])
        self._link_count, self._node_count = len(backlog.waiting_bits), len(cell.nodes)
        self._format = format_of(frame, links)
        self._hops = Hops(
            loss_roots(cell.noise_w, cell.bs_gain[None], np.zeros(1, np.int32))[0],
            loss_roots(cell.noise_w, cell.user_gain, users),
            self._format.snr_gap,
            self._format.max_nats,
            cell.power_weights[nodes],
            cell.max_power_w[nodes] * (1 - CAP_ALLOWANCE),
        )
        self._log_dual_price = log_dual_price[nodes] * (self._hops.max_power_w < math.inf)
        self._sending_s = frame.duration_s / 2  # Each node sends for one half of a relay cycle.
        self._log_level_per_price = math.log(self._format.bits_per_nat / self._sending_s)
        waiting_bits = backlog.waiting_bits[links]
        bits = np.maximum(backlog.likely_bits[links], 0.03 * waiting_bits) + 1e-300
        self._table = new_costs(self._hops, bits[::2] / (bits[::2] + bits[1::2]))
        tabulate(self._hops, self._hops.own_weights, self._table)
        self._flat = new_flat_cell(self._table)
        self.costs = self._link_costs(waiting_bits, backlog.steady_bits[links])

    def allocate(self, demand: Demand) -> Allocation:
        hops, table, flat, links = self._hops, self._table, self._flat, self._links
        scale = self._format.bits_per_nat, self._log_level_per_price
        curves = sum_segments(demand, links, *scale, hops.max_nats)
        weights = hops.own_weights * np.exp(self._log_dual_price)
        if self._log_dual_price.any():
            tabulate(hops, weights, table)
            flat = new_flat_cell(table)
        state = table, new_assignment(*table.opening.shape), new_transmission(hops)
        search = Search(hops, curves, self._format, self._out_of_time, *state)
        weights = search.relax(flat, weights)
        search.assign(weights)
        solution = keep_caps(search, weights, demand.required_bits[links])

        log_dual_price = np.zeros(self._node_count)
        log_dual_price[self._nodes] = np.log(weights / hops.own_weights)
        return Allocation(
            self._by_link(solution.sent.bits),
            self._by_link(solution.log_level - self._log_level_per_price),
            self._by_link(self._limits(solution.weights)).astype(np.int32),
            log_dual_price,
            self._out_of_time(),
            self._users,
            self._format,
            solution,
        )

    def _link_costs(self, waiting_bits: Floats, steady_bits: Floats) -> LinkCosts:
        hops, flat, bits_per_nat = self._hops, self._flat, self._format.bits_per_nat
        wanted_nats = np.maximum(steady_bits, np.minimum(waiting_bits, bits_per_nat)) / bits_per_nat
        sure_nats, most_nats, limit = capacities(hops, flat, wanted_nats)
        floors = flat.log_floor[(most_nats > 0) & (waiting_bits > 0)].tolist() or [0.0]
        caps_w, users = (hops.own_weights * hops.max_power_w).tolist(), len(self._users)
        senders_w, relays_w = caps_w[0] + max(caps_w[1 : 1 + users]), sum(caps_w[1 + users :])
        # No nat can cost more than all caps together, nor much more than filling a subcarrier.
        log_dearest = min(math.log(senders_w + relays_w), max(floors) + hops.max_nats + 3)
        columns = hops.bs_root.shape[1]
        band_w = columns * math.exp(sum(floors) / len(floors))  # For an SNR of 1 throughout.
        full_w = 2 * min(senders_w, relays_w)
        full_w = full_w if full_w < math.inf else UNCAPPED_SNR * band_w
        return LinkCosts(
            self._by_link(flat.log_floor - self._log_level_per_price),
            self._by_link(sure_nats * bits_per_nat),
            self._by_link(most_nats * bits_per_nat),
            self._by_link(limit).astype(np.int32),
            np.full(self._link_count, -math.inf),
            log_dearest - self._log_level_per_price,
            full_w * self._sending_s * (1 + math.log1p(full_w / band_w)),
            bits_per_nat,
            hops.max_nats,
            columns,
        )

    def _limits(self, weights: Floats) -> Ints:
        is_priced, users = weights > 1.001 * self._hops.own_weights, len(self._users)
        is_capped = is_priced[1 : 1 + users] | is_priced[0] | is_priced[1 + users :].any()
        limits = np.where(is_capped, Cause.POWER_CAP.value, Cause.NO_SUBCARRIERS.value)
        return limits.repeat(2).astype(np.int32)

    def _by_link(self, values: Floats | Ints) -> Floats:
        """From the search's numbering to the cell's."""
        by_link = np.zeros(self._link_count)
        by_link[self._links] = values
        return by_link
