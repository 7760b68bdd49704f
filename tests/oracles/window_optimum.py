"""A lower bound on the energy of a window through one relay, by Lagrangian duality.

Time sharing makes the problem convex in the window's length. For any prices on the bits and the
caps, the worth of the bits is a bound, once no second of the window can earn more than it costs.
"""

import numpy as np
from scipy import optimize


def least_energy_j(losses_w, bits, radio, awake_w, symbol_hz):
    """`losses_w` is (1 + users, subcarriers), and `bits` (users, 2). `awake_w` is drawn throughout
    the window, and each node radiates for half of it."""
    users, nats = len(bits), bits * np.log(2) / symbol_hz
    caps_w = [radio["bs_max_power_w"], *[radio["user_max_power_w"]] * users]
    caps_w = np.array([*caps_w, radio["relay_max_power_w"]])
    a, b = losses_w[0], losses_w[1:]

    def earned_w(levels, weights):
        """Each subcarrier's most, over its users, their SNRs and the relay's gain."""
        bs, user, relay = weights[0], weights[1:-1, None], weights[-1]
        drive = np.sqrt(a * b) * np.geomspace(0.03, 30, 150)[:, None, None]
        down = bs * (a + a * b / drive) + relay * (b + drive)
        up = user * (b + a * b / drive) + relay * (a + drive)
        gain_w = -relay * drive / 2
        for level, cost in ((levels[:, :1], down / 2), (levels[:, 1:], up / 2)):
            gain_w = gain_w + level * np.log(np.maximum(level / cost, 1))
            gain_w = gain_w - np.maximum(level - cost, 0)
        return np.maximum(gain_w.max(axis=(0, 1)), 0).sum()

    def surplus_w(x):
        prices = x[2 * users :]
        levels = np.exp(x[: 2 * users]).reshape(users, 2)
        return awake_w - prices @ caps_w / 2 - earned_w(levels, 1 + prices)

    def worth_j(x):
        return np.exp(x[: 2 * users]) @ nats.ravel()

    start = np.append(np.full(2 * users, np.log(awake_w / len(a) / 3)), np.zeros(len(caps_w)))
    found = optimize.minimize(
        lambda x: -np.log(worth_j(x)),
        start,
        method="SLSQP",
        bounds=[(-15, 5)] * (2 * users) + [(0, 1000)] * len(caps_w),
        constraints={"type": "ineq", "fun": surplus_w},
        options={"maxiter": 60, "ftol": 1e-5},
    ).x
    while surplus_w(found) < 0:
        found[: 2 * users] -= 0.002
    return worth_j(found)
