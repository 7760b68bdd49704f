"""Find the prices that give the best bound: Newton's method on a dual that is cooled in stages."""

import math
from collections.abc import Iterator

import numpy as np

from service.arrays import Floats, Ints
from service.solver.instance import Instance
from service.solver.market import Caps, Quote, open_market, quote
from service.solver.newton import newton_step
from service.solver.relays import shortlist_relays
from service.solver.search import OutOfTime

COOLING = 0.25
# Trust radii, in the logarithm of a price. A colder dual bends more sharply.
FIRST_RADIUS = 0.5
RADIUS_PER_HEAT = 3.0
LEAST_RADIUS_PER_HEAT = 0.03
# All stages but the last look at an even sample of about this many subcarriers, or more.
LEAST_SAMPLE = 64
SAMPLE_PER_SERVICE = 8
LEAST_HEAT = 1e-7
MAX_STAGES = 60
MAX_STEPS_PER_STAGE = 25
MAX_CAP_MARKUP = 1e12
SHORTLIST_LENGTH = 8
# While caps move the weights, relays this close to undominated stay in the market.
RELAY_MARGIN = 1.3
# On so few subcarriers an answer's weights can end far from the dual's, so every relay stays.
FEW_SUBCARRIERS = 16


class PriceSearch:
    """`heat` is the temperature relative to the demands' worth per open subcarrier."""

    def __init__(
        self,
        instance: Instance,
        caps: Caps,
        order: Ints,
        prices: Floats,
        out_of_time: OutOfTime,
        shortlist: Ints | None = None,
    ) -> None:
        self._instance, self._caps, self._order = instance, caps, order
        self._out_of_time = out_of_time
        self.prices = prices
        self._rate_prices = instance.demand_nats.size
        self._lowest = np.concatenate([np.zeros(self._rate_prices), caps.weights])
        self._highest = np.full(len(prices), math.inf)
        markup = np.where(caps.max_power_w < math.inf, MAX_CAP_MARKUP, 1.0)
        self._highest[self._rate_prices :] = markup * caps.weights
        self._open_market(shortlist)
        stride = len(order) // max(LEAST_SAMPLE, SAMPLE_PER_SERVICE * len(instance.user))
        self._sample = order[stride // 2 :: stride].copy() if stride > 1 else order
        # An open subcarrier carries about a nat or more, so at low load most stay off.
        self._likely_open = min(len(order), len(instance.user) + float(instance.demand_nats.sum()))
        self._quoted: Floats | None = None
        self._temperature = math.inf

    @property
    def weights(self) -> Floats:
        return self.prices[self._rate_prices :]

    def stages(self, heat: float, accuracy: float) -> Iterator[None]:
        """Cool until the value is within `accuracy` (relative) of the best; yield at each stage."""
        guess, radius = None, FIRST_RADIUS
        for _ in range(MAX_STAGES):
            worth_w = self._worth_w()
            self._temperature = heat * worth_w / self._likely_open
            current = self._settle(self._better_of(guess), radius, heat, accuracy)
            yield
            if self._out_of_time():
                return
            guess, radius = None, FIRST_RADIUS
            if self._refresh_market() or self._has_rescaled(worth_w):
                continue  # The ground has moved, so this heat has not been tried yet.
            enough_w = accuracy * current.value
            if current.blur > enough_w and heat > LEAST_HEAT:
                cooling = min(max(COOLING, 0.7 * enough_w / max(current.blur, 1e-300)), 0.5)
                heat *= cooling
                guess = self._step(current, FIRST_RADIUS, (cooling - 1) * current.warming)[0]
            elif self._sample is not self._order:
                self._sample, self._quoted = self._order, None
            else:
                return
            radius = min(RADIUS_PER_HEAT * heat, FIRST_RADIUS)

    def tabulate(self) -> Quote:
        """Bring the market's table up to date for every subcarrier."""
        if self._quoted is not self.prices or self._sample is not self._order:
            self._sample = self._order
            self._quote(self.prices)
        return self._latest

    def _better_of(self, guess: Floats | None) -> Quote:
        """Start a stage from the extrapolated prices, unless they are plainly off."""
        if guess is None:
            return self._quote(self.prices)
        before = self._latest
        guessed = self._quote(guess)
        if guessed.value >= before.value - before.blur:
            self.prices = guess
            return guessed
        return self._quote(self.prices)

    def _settle(self, current: Quote, radius: float, heat: float, accuracy: float) -> Quote:
        """Climb at one temperature, within a trust radius, until little is left to gain."""
        worth_w = self._worth_w()
        for _ in range(MAX_STEPS_PER_STAGE):
            _, gain_w = self._step(current, FIRST_RADIUS)
            enough_w = max(0.03 * current.blur, 0.5 * accuracy * current.value)
            if (gain_w < enough_w and not self._breaks_a_cap(current)) or self._out_of_time():
                break
            trial, expected_w = self._step(current, radius)
            tried = self._quote(trial)
            gained_w = tried.smoothed - current.smoothed
            if gained_w > 0.7 * expected_w:
                radius = min(2.5 * radius, 2.0)
            elif not gained_w > 0.1 * expected_w:
                moved = np.abs(trial - self.prices) / np.maximum(self.prices, 1e-300)
                radius = min(radius, 2 * moved.max()) / 4
            if gained_w > 0:
                self.prices, current = trial, tried
                if self._has_rescaled(worth_w) or self._has_drifted():
                    break
            if radius < LEAST_RADIUS_PER_HEAT * heat:
                break  # At a kink, where a link jumps from one local minimum to another.
        self._latest = current
        return current

    def _has_rescaled(self, worth_w: float) -> bool:
        return not 0.5 < self._worth_w() / worth_w < 2

    def _step(self, at: Quote, radius: float, shift: Floats | None = None) -> tuple[Floats, float]:
        gradient = at.gradient if shift is None else at.gradient + shift
        return newton_step(self.prices, self._lowest, self._highest, gradient, at.curvature, radius)

    def _quote(self, prices: Floats) -> Quote:
        self._quoted = prices
        self._latest = quote(
            self._instance, self._caps, self.market, self._sample, prices, self._temperature
        )
        return self._latest

    def _worth_w(self) -> float:
        return float(self.prices[: self._rate_prices] @ self._instance.demand_nats.ravel())

    def _breaks_a_cap(self, at: Quote) -> bool:
        """A weak node's cap can be far from kept while its price hardly shows in the value."""
        if not self._caps.priced:
            return False
        excess_w = at.gradient[self._rate_prices :]
        return bool((excess_w > 0.2 * self.weights * self._caps.max_power_w).any())

    def _has_drifted(self) -> bool:
        if not self._caps.priced or len(self._order) <= FEW_SUBCARRIERS:
            return False
        drift = self.weights / self._market_weights
        return bool(drift.max() > RELAY_MARGIN * drift.min())

    def _refresh_market(self) -> bool:
        drifted = self._has_drifted()
        if drifted:
            self._open_market(None)
            self._quoted = None
        return drifted

    def _open_market(self, shortlist: Ints | None) -> None:
        if shortlist is None:
            margin = RELAY_MARGIN if len(self._order) > FEW_SUBCARRIERS else math.inf
            length = min(self._instance.bs_loss.shape[1], SHORTLIST_LENGTH)
            shortlist = shortlist_relays(self._instance, self.weights, margin, length)
        self.shortlist, self._market_weights = shortlist, self.weights
        self.market = open_market(self._instance, shortlist)
