"""A lower bound on the supply power of two-way relays, for given mean rates on a still channel.

At any moment the cell either rests, or works through some set of relays in one or both directions.
Give each flow's bits a price. Then no schedule draws less than the worth of its mean rates, plus
the least that any such state draws beyond the worth of what it carries. Caps are priced likewise.
Any prices give a true bound, and a search raises it. It leaves out deadlines, transitions, the
users' own draw above their deepest sleep, and the noise that a relay forwards.
"""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from service.lab.emulator.experiment import Experiment
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.slotted.limit import slotted_limit_w
from service.lab.emulator.slotted.run import SlottedRuns
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats

MOST_RELAYS = 10  # Every set of them is tried.
SMOOTHINGS, STEPS = (0.03, 0.006, 0.001), 40  # The search's, in shares of the whole cell's draw.
MODES = np.array([[1.0, 0], [0, 1], [1, 1]])  # Which directions are sent.


def supply_limit_w(experiment: Experiment, outcome: Outcome) -> float | None:
    """For the rates that `outcome` carried."""
    if experiment.slotted:
        return slotted_limit_w(SlottedRuns(experiment), outcome)
    if (
        experiment.standard
        or not experiment.channel.is_still
        or experiment.relay_count > MOST_RELAYS
    ):
        return None
    rate_bps = np.zeros((experiment.problem.user_count, 2))
    for flow in outcome.flows:
        rate_bps[flow.user, DIRECTIONS.index(flow.direction)] += flow.carried_bps
    dual = _Dual(experiment, rate_bps)
    point = dual.start()
    for smoothing in SMOOTHINGS if rate_bps.any() else ():
        options, bounds = {"maxfun": STEPS, "maxiter": STEPS}, [(-30, 30)] * len(point)
        point = minimize(
            dual.loss, point, (smoothing,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x
    return dual.best_w


class _Dual:
    """A point holds logarithms: each flow's water level in W, then the prices of the caps.

    Those are by number of relays awake and kind of node, relative to that kind's own weight.
    """

    def __init__(self, experiment: Experiment, rate_bps: Floats) -> None:
        problem, relays = experiment.problem, experiment.relay_count
        supplies, users = experiment.node_supplies, problem.user_count
        rest_w = [min([s.idle_w, *(level.power_w for level in s.sleep)]) for s in supplies]
        bs, relay = supplies[0], supplies[-1]
        self._sets = (np.arange(1, 2**relays)[:, None] >> np.arange(relays)) & 1 == 1
        self._sizes = self._sets.sum(axis=1)
        halves_w = np.where(MODES > 0, [bs.send_w, bs.receive_w], bs.idle_w).mean(axis=1)
        relay_w = (relay.send_w + relay.receive_w) / 2 - rest_w[-1]
        # Each node sends for half of the window. Doubling all else spares those halves below.
        self._awake_w = 2 * (halves_w[:, None] - rest_w[0] + relay_w * self._sizes)
        self._rest_w = self.best_w = float(sum(rest_w))
        self._scale_w = float(self._awake_w.max()) or 1.0
        gains = np.maximum(experiment.gains_at(0.0).astype(float), 1e-30 * problem.noise_w)
        self._root_loss = np.sqrt(problem.snr_gap * problem.noise_w / gains).astype(np.float32)
        self._nats, self._max_nats = rate_bps / problem.bps_per_nat, problem.max_nats
        self._weights = problem.power_weights[[0, 1, -1]]
        caps_w = problem.max_power_w[0], problem.max_power_w[1 : 1 + users], problem.max_power_w[-1]
        self._caps_w = np.array(
            [(caps_w[0], caps_w[1].sum(), count * caps_w[2]) for count in range(1, relays + 1)]
        )
        self._is_capped = self._caps_w < math.inf
        self._caps_w[~self._is_capped] = 0

    def start(self) -> Floats:
        level_w = self._scale_w / (10 * self._root_loss.shape[2])
        return np.append(np.full(self._nats.size, math.log(level_w)), np.zeros(self._caps_w.size))

    def loss(self, point: Floats, smoothing: float) -> tuple[float, Floats]:
        """Minus the bound, with its minimum over the states softened, and the gradient."""
        level_w = np.exp(point[: self._nats.size]).reshape(-1, 2) * (self._nats > 0)
        prices = np.exp(point[self._nats.size :]).reshape(-1, 3) * self._weights * self._is_capped
        excess_w, responses = self._awake_w.copy(), []
        for size, price in enumerate(prices, 1):
            responses.append(self._respond(level_w, self._weights + price))
            own = self._sizes == size
            worth_w = responses[-1][0][:, None] * self._sets[own, :, None]
            excess_w[:, own] -= (
                worth_w.max(axis=2).sum(axis=2, dtype=float) + price @ self._caps_w[size - 1]
            )
        rates_w, excess_w = float((level_w * self._nats).sum()), np.append(excess_w, 0)
        self.best_w = max(self.best_w, self._rest_w + (rates_w + float(excess_w.min())) / 2)
        share = softmax(-excess_w / (smoothing * self._scale_w))
        least = int(excess_w.argmin())
        soft_w = excess_w[least] + smoothing * self._scale_w * math.log(share[least])
        by_level, by_price = self._nats.copy(), np.zeros_like(prices)
        for state in np.flatnonzero(share[:-1] > 1e-5).tolist():
            mode, chosen = divmod(state, len(self._sets))
            size = self._sizes[chosen] - 1
            nats, power_w = self._use(responses[size], mode, chosen)
            by_level -= share[state] * nats
            by_price[size] += share[state] * (power_w - self._caps_w[size])
        gradient = np.append(by_level * level_w, by_price * prices)
        return -(rates_w + soft_w) / self._scale_w, -gradient / self._scale_w

    def _respond(self, level_w: Floats, weights: Floats) -> tuple[Floats, ...]:
        """By mode, relay and subcarrier: the best user's worth, and that user. Then for `_use`."""
        bs, user, relay = np.sqrt(weights).tolist()
        near, far = self._root_loss[0], self._root_loss[1:]
        root_cost = np.stack([bs * near + relay * far, user * far + relay * near])
        levels_w = level_w.T[:, :, None, None].astype(np.float32)
        ratio = np.clip(levels_w / root_cost**2, 1, math.exp(min(self._max_nats, 80)))
        nats = np.log(ratio)
        worth_w = levels_w * nats - root_cost**2 * (ratio - 1)
        by_mode = np.stack([*worth_w, worth_w.sum(axis=0)])
        return by_mode.max(axis=1), by_mode.argmax(axis=1), nats, root_cost * (ratio - 1), weights

    def _use(self, response: tuple[Floats, ...], mode: int, chosen: int) -> tuple[Floats, Floats]:
        """What a state carries for each flow, and what each kind of node sends."""
        worth_w, best_user, all_nats, all_drive, weights = response
        n = np.arange(worth_w.shape[2])
        relay = np.where(self._sets[chosen, :, None], worth_w[mode], -1).argmax(axis=0)
        user = best_user[mode, relay, n].astype(int)
        nats, (down, up) = (
            a[:, user, relay, n] * MODES[mode, :, None] for a in (all_nats, all_drive)
        )
        near, far = self._root_loss[0, relay, n], self._root_loss[1 + user, relay, n]
        power_w = np.array([down @ near, up @ far, down @ far + up @ near]) / np.sqrt(weights)
        return np.column_stack([np.bincount(user, own, len(self._nats)) for own in nats]), power_w
