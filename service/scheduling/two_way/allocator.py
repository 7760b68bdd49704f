"""The paper's network as the policy sees it: what its links cost, and grants for a demand."""

import math

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.queues import Cause
from service.scheduling.two_way import tuning
from service.scheduling.two_way.allocation import Allocation
from service.scheduling.two_way.assignment import new_assignment
from service.scheduling.two_way.capacity import capacities
from service.scheduling.two_way.caps import keep_caps
from service.scheduling.two_way.costs import new_costs, tabulate
from service.scheduling.two_way.counts import new_flat_cell
from service.scheduling.two_way.curves import sum_segments
from service.scheduling.two_way.formats import Format, format_of
from service.scheduling.two_way.frame import Airtime, Frame
from service.scheduling.two_way.hops import hops_of, nodes_of
from service.scheduling.two_way.network import Backlog, Demand, LinkCosts
from service.scheduling.two_way.policy.history import History
from service.scheduling.two_way.policy.needs import BEST_EFFORT_RANK
from service.scheduling.two_way.search import Search
from service.scheduling.two_way.transmission import new_transmission
from service.scheduling.two_way.window import Window, plan_window, sample_columns, window_costs

UNCAPPED_SNR = 100  # What best effort is sent at, where no cap limits it.


class TwoWayAllocator:
    """It numbers only the awake users for which something waits, their links and their nodes."""

    def __init__(
        self,
        frame: Frame,
        airtime: Airtime,
        history: History,
        out_of_time: OutOfTime,
        backlog: Backlog,
    ) -> None:
        cell, self._airtime, self._out_of_time = frame.cell, airtime, out_of_time
        is_active = airtime.is_awake & (backlog.waiting_bits[::2] + backlog.waiting_bits[1::2] > 0)
        self._cell, self._users = cell, np.flatnonzero(is_active).astype(np.int32)
        self._links = links = np.flatnonzero(is_active.repeat(2)).astype(np.int32)
        self._nodes = nodes_of(cell, self._users, airtime.relays)
        self._format = format_of(frame, links, airtime.relays)
        # A level is in watts for a nat on a subcarrier, and a node sends for half of the time.
        self._log_level_per_price = math.log(self._format.bits_per_nat / (frame.duration_s / 2))
        self._whole_bits_per_nat = self._format.bits_per_nat
        if airtime.start_s > 0:
            longest_s = frame.duration_s - airtime.start_s
            self._format = self._format.shortened(longest_s, rounds_up=False)
        self._hops = hops = hops_of(cell, self._users, airtime.relays, self._format)
        markup = np.exp(history.log_dual_price[self._nodes] * (hops.max_power_w < math.inf))
        self._first_weights = hops.own_weights * markup
        waiting_bits = backlog.waiting_bits[links]
        bits = np.maximum(backlog.likely_bits[links], 0.03 * waiting_bits) + 1e-300
        downlink_share, fading = bits[::2] / (bits[::2] + bits[1::2]), self._format.fading
        log_narrow = fading.log_narrow if fading else None
        self._table = new_costs(hops, downlink_share, log_narrow, self._format.last_share)
        tabulate(hops, hops.own_weights, self._table)
        self._flat, self._tabulated_at = new_flat_cell(self._table), hops.own_weights
        self._planned: tuple[Floats, Window] | None = None
        self._shared_bits = backlog.shared_bits
        self._paced_bits = (backlog.likely_bits + backlog.shared_bits)[links]
        self._fixed_s: float | None = None  # The window's length, where that is not its bits'.
        self.costs = self._link_costs(waiting_bits, backlog.steady_bits[links])

    def allocate(self, demand: Demand) -> Allocation:
        """If required bits stay behind while others go in their place, try with the required ones
        worth more, and then without the others."""
        if self._airtime.awake_w > 0:
            best = self._in_a_window(demand)
        else:
            best = self._search(demand, self._format, self._first_weights)
        if (best.bits >= demand.required_bits).all() or self._out_of_time():
            return best
        is_required = demand.rank < BEST_EFFORT_RANK
        required = _part(demand, is_required)
        short_bits = _short_bits(best, required.required_bits)
        if not 0 < short_bits < np.maximum(best.bits - required.required_bits, 0.0).sum():
            return best
        rise = tuning.PRIORITY_STEP * is_required
        firmer = demand._replace(log_low=demand.log_low + rise, log_high=demand.log_high + rise)
        for retried in (firmer, required):
            other = self._search(retried, best.format, self._first_weights)
            is_short, was_short = (a.bits < required.required_bits for a in (other, best))
            if is_short.sum() < was_short.sum() and was_short[is_short].all():
                best = other
            if (best.bits >= required.required_bits).all() or self._out_of_time():
                break
        return best

    def _in_a_window(self, demand: Demand) -> Allocation:
        """That of least energy, or a longer one if it leaves bits behind that cannot wait."""
        longest, bits = self._format, np.bincount(demand.link, demand.bits, len(self.costs.limit))
        window = self._window(np.minimum(bits[self._links], self._paced_bits))
        weights = window.weights if window.share < 1 else self._first_weights
        active_s = self._fixed_s or window.share * longest.active_s
        fitted = longest.shortened(active_s, rounds_up=not self._airtime.may_wait)
        if fitted.active_s == 0:  # Too little for a cycle, and it can wait.
            return self._search(_part(demand, demand.link < 0), longest, weights)
        best = self._search(demand, fitted, weights)
        wanted_bits = np.minimum(demand.required_bits + self._shared_bits, np.floor(bits + 1e-6))
        short_share = _short_bits(best, wanted_bits) / max(float(wanted_bits.sum()), 1e-300)
        least = tuning.LEAST_STRETCH + short_share
        for factor in (least,) * (least < tuning.WINDOW_STRETCHES[0]) + tuning.WINDOW_STRETCHES:
            if _short_bits(best, wanted_bits) == 0 or fitted.active_s >= longest.active_s:
                break
            fitted = longest.shortened(factor * fitted.active_s, rounds_up=True)
            longer = self._search(demand, fitted, weights)
            best = min(best, longer, key=lambda allocation: _short_bits(allocation, wanted_bits))
        return best

    def _search(self, demand: Demand, grant_format: Format, weights: Floats) -> Allocation:
        hops, table, flat, links = self._hops, self._table, self._flat, self._links
        scale = grant_format.bits_per_nat, self._log_level_per_price
        curves = sum_segments(demand, links, *scale, hops.max_nats)
        if weights.tobytes() != self._tabulated_at.tobytes():
            tabulate(hops, weights, table)
            flat = new_flat_cell(table)
        self._tabulated_at = weights[:0]
        state = table, new_assignment(*table.opening.shape), new_transmission(hops)
        search = Search(hops, curves, grant_format, self._out_of_time, *state)
        weights = search.relax(flat, weights)
        search.assign(weights)
        can_finish = self._shared_bits <= self.costs.most_bits
        wanted_bits = demand.required_bits + self._shared_bits * can_finish
        solution = keep_caps(search, weights, wanted_bits[links], self._airtime.awake_w)

        log_dual_price = np.zeros(len(self._cell.nodes))
        log_dual_price[self._nodes] = np.log(weights / hops.own_weights)
        return Allocation(
            self._by_link(solution.sent.bits),
            self._by_link(solution.log_level - self._log_level_per_price),
            self._by_link(self._limits(solution.weights), Cause.ASLEEP).astype(np.int32),
            log_dual_price,
            self._out_of_time(),
            self._airtime,
            grant_format,
            self._users,
            self._hops,
            solution,
        )

    def _pace(
        self, waiting_bits: Floats, steady_bits: Floats, most_bits: Floats
    ) -> tuple[Window, bool]:
        """The window to plan on, and whether bits gain by waiting. One that is too long for a sleep
        to follow is cut back, if the steady rates allow. Otherwise the rest of the frame would be
        spent idling, so all that waits goes now, and later frames can sleep."""
        window = self._window(np.minimum(self._paced_bits, most_bits))
        whole, sleep_by_s = self._format, self._airtime.sleep_by_s
        longest_s = whole.shortened(sleep_by_s, rounds_up=False).active_s if sleep_by_s > 0 else 0.0
        longest_share = longest_s / whole.active_s
        if not 0 < longest_share < min(window.share, 1):
            return window, window.share < 1
        least_bits = steady_bits + self._shared_bits[self._links]
        window = self._window(np.minimum(least_bits, most_bits))
        if window.share * tuning.WINDOW_STRETCHES[0] < longest_share:  # It may turn out too short.
            self._fixed_s = longest_s
            return window, True
        self._paced_bits = waiting_bits
        return self._window(np.minimum(waiting_bits, most_bits)), False

    def _window(self, bits: Floats) -> Window:
        if self._planned is None or np.abs(self._planned[0] - bits).sum() > 1e-3 * bits.sum():
            subcarriers, airtime = len(self._cell.noise_w), self._airtime
            columns = sample_columns(subcarriers)
            sample = hops_of(self._cell, self._users, airtime.relays, self._format, columns)
            nats = bits / self._format.bits_per_nat
            costs = window_costs(sample, nats)
            self._planned = bits, plan_window(sample, costs, subcarriers, nats, airtime.awake_w)
        return self._planned[1]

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
        # Of a whole frame, or a late waking would make its links seem hopeless.
        most_bits = most_nats * self._whole_bits_per_nat
        has_hope = most_bits >= tuning.HOPELESS_SHARE * steady_bits
        log_efficient, has_spare_time = np.full(len(most_bits), -math.inf), False
        if self._airtime.awake_w > 0:
            window, has_spare_time = self._pace(waiting_bits, steady_bits, most_bits * has_hope)
            log_efficient = window.log_level
        if len(self._airtime.relays) < len(self._cell.bs_gain) and not most_nats.all():
            has_path = (self._cell.bs_gain * self._cell.user_gain[self._users]).any(axis=(1, 2))
            limit[(most_nats == 0) & has_path.repeat(2)] = Cause.ASLEEP
        return LinkCosts(
            self._by_link(flat.log_floor - self._log_level_per_price),
            self._by_link(sure_nats * bits_per_nat),
            self._by_link(most_bits),
            self._by_link(limit, Cause.ASLEEP).astype(np.int32),
            self._by_link(log_efficient - self._log_level_per_price),
            log_dearest - self._log_level_per_price,
            (full_w * (1 + math.log1p(full_w / band_w)) + self._airtime.awake_w)
            * self._format.active_s
            / 2,
            bits_per_nat,
            hops.max_nats,
            columns,
            gains_by_pacing=has_spare_time,  # A user's two directions share its subcarriers.
        )

    def _limits(self, weights: Floats) -> Ints:
        is_priced, users = weights > 1.001 * self._hops.own_weights, len(self._users)
        is_capped = is_priced[1 : 1 + users] | is_priced[0] | is_priced[1 + users :].any()
        is_weak = self.costs.most_bits[self._links] < self.costs.bits_per_nat
        is_capped = is_capped.repeat(2) | is_weak
        return np.where(is_capped, Cause.POWER_CAP, Cause.NO_SUBCARRIERS).astype(np.int32)

    def _by_link(self, values: Floats | Ints, elsewhere: float = 0.0) -> Floats:
        """From the search's numbering to the cell's."""
        by_link = np.full(2 * self._cell.user_count, float(elsewhere))
        by_link[self._links] = values
        return by_link


def _part(demand: Demand, is_kept: Bools) -> Demand:
    """These segments alone, all of them required."""
    link, bits = demand.link[is_kept], demand.bits[is_kept]
    return demand._replace(
        link=link,
        bits=bits,
        log_low=demand.log_low[is_kept],
        log_high=demand.log_high[is_kept],
        rank=demand.rank[is_kept],
        required_bits=np.bincount(link, bits, len(demand.required_bits)).astype(np.float64),
    )


def _short_bits(allocation: Allocation, wanted_bits: Floats) -> float:
    return float(np.maximum(wanted_bits - allocation.bits, 0.0).sum())
