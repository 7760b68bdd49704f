"""Each node's power, and the detours that bring a relay back within its cap."""

import math

import numpy as np

from service.model.link import least_power
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, inline_kernel, kernel
from service.scheduling.two_way.costs import Hops, is_alive, path_of, relay_node
from service.scheduling.two_way.transmission import Transmission, sent_powers

DEAREST_DETOUR = 1.5  # Of a path's weighted power. Beyond it, a higher weight is the better cure.


@kernel
def node_powers_w(
    hops: Hops, weights: Floats, owner: Ints, sent: Transmission
) -> tuple[Floats, Floats]:
    """The powers on each subcarrier (subcarriers, 3), and each node's sum."""
    power_w, node_w = np.zeros((len(owner), 3)), np.zeros(len(weights))
    for n in range(len(owner)):
        if sent.snr[0, n] + sent.snr[1, n] > 0:
            _send(hops, weights, sent, n, owner[n], sent.relay[n], power_w, node_w)
    return power_w, node_w


@kernel
def detour(
    hops: Hops, weights: Floats, owner: Ints, sent: Transmission, power_w: Floats, node_w: Floats
) -> None:
    """Relays above their caps pass subcarriers to others, the cheapest to move first."""
    ratio = np.full(len(owner), math.inf)
    for n in range(len(owner)):
        if power_w[n, 2] > 0 and _is_over(hops, node_w, sent.relay[n]):
            ratio[n] = _best_detour(hops, weights, sent, n, owner[n], node_w)[1]
    for n in np.argsort(ratio):
        if ratio[n] < math.inf and _is_over(hops, node_w, sent.relay[n]):
            relay, _ = _best_detour(hops, weights, sent, n, owner[n], node_w)
            _send(hops, weights, sent, n, owner[n], relay, power_w, node_w)


@inline_kernel
def _is_over(hops: Hops, node_w: Floats, relay: int) -> bool:
    node = relay_node(hops, relay)
    return bool(node_w[node] > hops.max_power_w[node])


@inline_kernel
def _send(
    hops: Hops,
    weights: Floats,
    sent: Transmission,
    n: int,
    user: int,
    relay: int,
    power_w: Floats,
    node_w: Floats,
) -> None:
    node_w[relay_node(hops, sent.relay[n])] -= power_w[n, 2]
    bs_w, user_w, relay_w = sent_powers(hops, weights, sent, n, user, relay)
    node_w[0] += bs_w - power_w[n, 0]
    node_w[1 + user] += user_w - power_w[n, 1]
    node_w[relay_node(hops, relay)] += relay_w
    sent.relay[n], power_w[n, 0], power_w[n, 1], power_w[n, 2] = relay, bs_w, user_w, relay_w


@inline_kernel
def _best_detour(
    hops: Hops, weights: Floats, sent: Transmission, n: int, user: int, node_w: Floats
) -> tuple[int, float]:
    """The cheapest relay that has room for the subcarrier, and its power over the present one's."""
    snr, best, least = (sent.snr[0, n], sent.snr[1, n]), as_index(sent.relay[n]), math.inf
    present_w = least_power(path_of(hops, weights, n, user, best), *snr)[0]
    for relay in range(len(hops.bs_root)):
        node = relay_node(hops, relay)
        room_w = hops.max_power_w[node] - node_w[node]
        if room_w > 0 and is_alive(hops, n, user, relay):
            ratio = least_power(path_of(hops, weights, n, user, relay), *snr)[0] / present_w
            is_cheaper = ratio < min(least, DEAREST_DETOUR)
            if is_cheaper and sent_powers(hops, weights, sent, n, user, relay)[2] < room_w:
                best, least = relay, ratio
    return best, least
