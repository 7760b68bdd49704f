"""The relays that must wake with the cell, so that a burst on any listed link finds enough."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import hot_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.costs import Hops, relay_node

ALL_BUT_UNCAPPED_W = 1e30


class _Paths(NamedTuple):
    """Inverse SNRs, were the sender and the relay each to spread its cap over the whole band."""

    first_hop: Floats  # (links, relays, sampled subcarriers)
    second_hop: Floats
    mean_snr: Floats  # (links, relays)


@kernel
def choose_reserve(sample: Hops, subcarriers: int, is_awake: Bools, rate_share: Floats) -> Bools:
    """Of the awake relays. `sample` has the sleeping ones too: each link's `rate_share` is of its
    rate through them all."""
    paths = _list_paths(sample, subcarriers)
    links, is_ready = len(paths.mean_snr), is_awake.copy()
    everyone, least_nats = np.ones(len(is_awake), np.bool_), np.empty(links)
    for link in range(links):
        promised = rate_share[link] * _burst_nats(paths, link, everyone)
        least_nats[link] = min(promised, _burst_nats(paths, link, is_awake))
    greatest_share = np.zeros(len(is_awake))
    for snr in paths.mean_snr:
        greatest_share = np.maximum(greatest_share, snr / (snr.sum() + 1e-300))
    for relay in np.argsort(greatest_share):  # First those on which no link depends much.
        if is_ready[relay] and is_ready.sum() > 1:
            is_ready[relay] = False
            for link in range(links):
                if _burst_nats(paths, link, is_ready) < least_nats[link]:
                    is_ready[relay] = True
                    break
    return is_ready


@kernel
def _list_paths(sample: Hops, subcarriers: int) -> _Paths:
    users, relays, columns = sample.user_root.shape
    first, second = np.empty((2, 2 * users, relays, columns))
    mean_snr = np.zeros((2 * users, relays))
    for link in range(2 * users):
        noise = subcarriers * sample.snr_gap[link]
        sender_w = min(sample.max_power_w[(1 + link // 2) * (link % 2)], ALL_BUT_UNCAPPED_W)
        for relay in range(relays):
            relay_w = min(sample.max_power_w[relay_node(sample, relay)], ALL_BUT_UNCAPPED_W)
            for n in range(columns):
                roots = sample.bs_root[relay, n], sample.user_root[link // 2, relay, n]
                first[link, relay, n] = noise * roots[link % 2] ** 2 / sender_w
                second[link, relay, n] = noise * roots[1 - link % 2] ** 2 / relay_w
                mean_snr[link, relay] += 1 / (first[link, relay, n] + second[link, relay, n])
        # Without this, ample caps would make any relay seem as good as the best.
        excess = max(mean_snr[link].max() / (columns * tuning.GREATEST_BURST_SNR), 1.0)
        for relay in range(relays):
            for n in range(columns):
                first[link, relay, n] *= excess
                second[link, relay, n] *= excess
    return _Paths(first, second, mean_snr)


@hot_kernel
def _burst_nats(paths: _Paths, link: int, is_ready: Bools) -> float:
    """Each subcarrier takes its best relay, and the relays that share the band pool their caps."""
    total = best = 1e-300
    for relay, snr in enumerate(paths.mean_snr[link]):
        total, best = total + snr * is_ready[relay], max(best, snr * is_ready[relay])
    nats, own_share = 0.0, best / total
    for n in range(paths.first_hop.shape[2]):
        least = math.inf
        for relay in range(len(is_ready)):
            if is_ready[relay]:
                hops = paths.first_hop[link, relay, n], paths.second_hop[link, relay, n]
                least = min(least, hops[0] + own_share * hops[1])
        nats += math.log1p(1 / least)
    return nats * (nats > 1e-12)
