"""The search within one frame: counts and dual prices, whole subcarriers, then exact powers."""

from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Bools, Floats
from service.numerics.clock import OutOfTime
from service.scheduling.two_way import tuning
from service.scheduling.two_way.assignment import Assignment, improve
from service.scheduling.two_way.costs import Costs, Hops, tabulate
from service.scheduling.two_way.counts import FlatCell, recount, take_typical
from service.scheduling.two_way.curves import Curves
from service.scheduling.two_way.dual_prices import estimate_node_w, new_steering, steer
from service.scheduling.two_way.even_split import Split, choose_paths, is_small
from service.scheduling.two_way.formats import Format, TransportBlocks
from service.scheduling.two_way.matching import match
from service.scheduling.two_way.spare_columns import offer_spare_columns
from service.scheduling.two_way.spreading import spread
from service.scheduling.two_way.transmission import Fitting, Transmission, clear


@dataclass(frozen=True)
class Search:
    """The last three are what it works on."""

    hops: Hops
    curves: Curves
    format: Format
    out_of_time: OutOfTime
    costs: Costs
    assignment: Assignment
    sent: Transmission

    @property
    def has_formats(self) -> bool:
        return isinstance(self.format, TransportBlocks)

    def relax(self, flat: FlatCell, weights: Floats) -> Floats:
        """Weights at which the caps about hold, from those that the costs and `flat` are at."""
        hops, costs, curves, assignment = self.hops, self.costs, self.curves, self.assignment
        subcarriers, steering = len(assignment.owner), new_steering(len(weights))
        recount(curves, flat, subcarriers)
        match(costs, curves, flat, assignment)
        rematches = 0
        for step in range(tuning.MOST_PRICE_STEPS):
            self._recount(flat)
            moved = np.abs(flat.counts - assignment.held).sum() / 2 if step else 0
            if moved > tuning.MOVED_SHARE * subcarriers and rematches < tuning.MOST_REMATCHES:
                rematches += 1
                match(costs, curves, flat, assignment)
                self._recount(flat)
            node_w = estimate_node_w(hops, costs, curves, weights, assignment, flat)
            stepped, worst = steer(hops, node_w, weights, steering)
            if worst < tuning.CAP_TOLERANCE:
                break
            is_stale = (weights > hops.own_weights) & (node_w < tuning.STALE_USE * hops.max_power_w)
            if step == 0 and is_stale.any():  # Whatever the clock says, or a state could starve.
                stepped[is_stale] = hops.own_weights[is_stale]
            elif self.out_of_time():
                break
            weights = stepped
            tabulate(hops, weights, costs)
        match(costs, curves, flat, assignment)
        assignment.log_level[:] = flat.log_level
        return weights

    def assign(self, weights: Floats) -> None:
        """With the costs at these weights."""
        is_hurried, is_still = self.out_of_time(), np.ones(len(self.assignment.held), np.bool_)
        improve(self.costs, self.curves, self.assignment, 1 if is_hurried else tuning.PASSES)
        if fading := self.format.fading:
            rounds = 1 if is_hurried else tuning.SWAP_ROUNDS
            given = self.hops, self.costs, self.curves, weights, self.assignment
            self.sent.relay[:] = spread(*given, fading, self.format.target_score, rounds)
            is_still = fading.trust == 1
            self.fit(weights, ~is_still, afresh=False)
        elif self.has_formats and is_small(self.hops):
            offer_spare_columns(self.costs, self.curves, self.assignment)
        if not fading or is_still.any():
            self.fit(weights, is_still, afresh=True)

    def reassign(self, weights: Floats) -> None:
        tabulate(self.hops, weights, self.costs)
        self.assign(weights)

    def fit(self, weights: Floats, is_stale: Bools, *, afresh: bool) -> None:
        given = self.hops, self.curves, self.format.bits_per_nat, weights
        fitting = Fitting(*given, self.assignment, self.sent, is_stale, afresh)
        clear(fitting, self.costs)
        self.format.fit(fitting)

    def split_evenly(self, widened_user: int | None = None) -> Floats:
        """Choose paths without prices, and return the bits that they promise. The widened user
        gets at least one more column than it holds."""
        held = self.assignment.held
        least_columns = (held + 1) * (np.arange(len(held)) == widened_user)
        given = self.hops, self.curves, self.costs.downlink_share, self.has_formats
        nats = choose_paths(Split(*given, least_columns), self.assignment, self.sent.relay)
        return nats * self.format.bits_per_nat

    def fill_columns(self, even_bits: Floats, wanted_bits: Floats, hoped_gain: float) -> Floats:
        """Give a modem the formats for the wanted bits, as far as they fit at `hoped_gain` times
        the SNRs of the even split. Returns their bits."""
        if isinstance(self.format, TransportBlocks):
            columns = np.maximum(self.assignment.held, 1).repeat(2)
            snr = self.hops.snr_gap * np.expm1(even_bits / self.format.bits_per_nat / columns)
            self.format.fill_columns(self.assignment, self.sent, wanted_bits, hoped_gain * snr)
        return self.sent.bits.copy()

    def refit(self, weights: Floats, *, keeps_formats: bool) -> None:
        """Everyone, on the same paths."""
        everyone = np.ones(len(self.assignment.held), np.bool_)
        given = self.hops, self.curves, self.format.bits_per_nat, weights
        fitting = Fitting(*given, self.assignment, self.sent, everyone, False)
        if keeps_formats and isinstance(self.format, TransportBlocks):
            self.format.fit_snrs(fitting)
        else:
            self.fit(weights, everyone, afresh=False)

    def _recount(self, flat: FlatCell) -> None:
        take_typical(self.costs, self.assignment, flat)
        recount(self.curves, flat, len(self.assignment.owner))
