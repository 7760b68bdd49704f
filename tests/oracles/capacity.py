"""What the paper's network can carry in one direction, shown by a schedule that carries it.

A local search gives each subcarrier a user and a relay, with every node's cap spread evenly. SLSQP
then moves the powers. The bits follow from the forward equations, so the result is never too high.
"""

import itertools
import math

import numpy as np
from scipy import optimize

from tests.oracles import nr

MODEM_GAP = 1.6  # Only steers the search.
STARTED_SUBCARRIERS = 48  # In all starts together: a wide band has no poor local optima.


def equal_bits(snr_per_w, radio, direction, symbols, cycles=None):
    """The bits that every user can get at once. `snr_per_w` is (1 + users, relays, subcarriers).

    Each subcarrier has so many `symbols` at Shannon's rate, or is one block of a modem's `cycles`.
    """
    network = _Network(snr_per_w, radio, direction, has_modem=cycles is not None)
    rng, choices = np.random.default_rng(0), network.users * network.relays
    starts = rng.integers(
        choices, size=(math.ceil(STARTED_SUBCARRIERS / network.columns), network.columns)
    )
    found = map(network.climb, starts[:4])
    choice = max(found, key=lambda choice: network.score(choice[None])[0])
    choice, columns = choice[choice < choices], np.flatnonzero(choice < choices)
    owner, snr = choice // network.relays, network.best_snrs(choice, columns)
    own = [snr[owner == user] for user in range(network.users)]
    if cycles is None:
        return math.floor(symbols * min(np.log2(1 + snrs).sum() for snrs in own))
    return cycles * min(map(_block_bits, own))


class _Network:
    """A choice is user * relays + relay for each subcarrier, or one more than the last for none."""

    def __init__(self, snr_per_w, radio, direction, has_modem):
        self.users, (self.relays, self.columns) = len(snr_per_w) - 1, snr_per_w.shape[1:]
        self.is_uplink, self.has_modem = direction == "uplink", has_modem
        sender_w = radio["user_max_power_w" if self.is_uplink else "bs_max_power_w"]
        hops = np.tile(snr_per_w[0], (self.users, 1)), np.concatenate(snr_per_w[1:])
        first, second = hops[::-1] if self.is_uplink else hops
        none = np.zeros((1, self.columns))
        self.first = np.vstack([first * sender_w, none])  # Each hop's SNR at its whole cap.
        self.second = np.vstack([second * radio["relay_max_power_w"], none])

    def climb(self, choice):
        """Change one subcarrier, or swap the users or the relays of two, while that helps."""
        options, rows = self.users * self.relays + 1, np.arange(self.columns)
        pairs = np.array(
            [(0, 0), *((m, n) for m, n in itertools.combinations(rows, 2) if n - m < 12)]
        )
        while True:
            moved = np.tile(choice, (self.columns, options, 1))
            moved[rows, :, rows] = np.arange(options)
            swapped, user = np.tile(choice, (len(pairs), 1)), choice // self.relays
            changed = [moved.reshape(-1, self.columns)]
            for part in (choice, user * self.relays):
                step, other = part[pairs[:, 1]] - part[pairs[:, 0]], swapped.copy()
                other[np.arange(len(pairs))[:, None], pairs] += np.outer(step, [1, -1])
                changed.append(np.minimum(other, options - 1))
            tried = np.vstack([choice, *changed])
            scores = self.score(tried)
            if scores.max() <= scores[0] * (1 + 1e-9):
                return choice
            choice = tried[scores.argmax()]

    def score(self, choices):
        """A soft minimum of the users' rates, since the powers can still even them out."""
        user, relay = np.divmod(choices, self.relays)
        is_on, columns = user < self.users, np.arange(self.columns)
        first = self.first[choices, columns] / _sharers(user * self.is_uplink, is_on)
        second = self.second[choices, columns] / _sharers(relay, is_on)
        rates = self._rates(user, first * second / (first + second + 1))
        return ((rates + 1e-3) ** -8).sum(axis=0) ** -0.125

    def best_snrs(self, choice, columns):
        user, relay = np.divmod(choice, self.relays)
        nodes = np.concatenate([self.relays + user * self.is_uplink, relay])
        is_same = nodes[:, None] == nodes
        at_cap = np.concatenate([self.first[choice, columns], self.second[choice, columns]])

        def snrs(log_shares):
            shares = np.exp(log_shares)
            first, second = np.split(at_cap * shares / (shares @ is_same), 2, axis=-1)
            return first * second / (first + second + 1)

        def surplus(x):
            return self._rates(user, snrs(x[..., 1:])) - x[..., 0]

        start = np.zeros(1 + len(nodes))
        steps = 1e-6 * np.eye(len(start))
        found = optimize.minimize(
            lambda x: (-x[0], -np.eye(len(x))[0]),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, None)] + [(-6, 6)] * len(nodes),
            constraints={
                "type": "ineq",
                "fun": surplus,
                "jac": lambda x: (surplus(x + steps) - surplus(x)[:, None]) / 1e-6,
            },
            options={"ftol": 1e-4},
        )
        return snrs(found.x[1:])

    def _rates(self, user, snr):
        """By user. A modem's block fares about as well as the harmonic mean of its SNRs."""
        is_own = np.array([np.broadcast_to(user, snr.shape) == u for u in range(self.users)])
        if not self.has_modem:
            return (is_own * np.log1p(snr)).sum(axis=-1)
        count, inverse = is_own.sum(axis=-1), (is_own / (snr + 1e-30)).sum(axis=-1)
        return count * np.minimum(np.log1p(count / (inverse + 1e-30) / MODEM_GAP), 5.2)


def _sharers(node, is_on):
    """For each subcarrier of each row: how many of the row's are sent by the same node."""
    places = node + (node.max() + 1) * np.arange(len(node))[:, None]
    return np.maximum(np.bincount(places.ravel(), is_on.ravel())[places], 1)


def _block_bits(snrs):
    """Of the highest MCS in table 2 that loses at most 1 % of its blocks."""
    for mcs in range(27 if len(snrs) else -1, -1, -1):
        bits = nr.block_bits(2, mcs, len(snrs))
        is_possible = bits < 144 * np.log2(1 + snrs).sum()
        if is_possible and nr.error_rate(2, mcs, bits, snrs) <= 0.01:
            return bits
    return 0
