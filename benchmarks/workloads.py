"""Seeded requests of any size, for the benchmarks and the tests."""

import copy
import itertools
from typing import NamedTuple

import numpy as np

from service.lab.channels.fading import ModelledFading

BANDWIDTH_HZ = 100e6
LOADS = (0.1, 0.5, 2, 6)  # In bit/s/Hz, all services and both directions together.


class Size(NamedTuple):
    subcarriers: int
    relays: int
    services: int
    users: int = 1

    def __str__(self):
        users = f", {self.users} users" if self.users > 1 else ""
        return f"{self.subcarriers} x {self.relays} x {self.services}{users}"


def make_request(size, load=2, *, channel="rayleigh", asymmetric=True, seed=0, **options):
    """Services take 0.3 to 1.7 times an even share; users are up to 10 dB apart in path loss."""
    rng = np.random.default_rng(seed)
    links = (1 + size.users) * size.relays
    fading = ModelledFading(channel, links, size.subcarriers, rng, bandwidth_hz=BANDWIDTH_HZ)
    bs_gain, *user_gains = 1e-10 * fading.gains(0).reshape(-1, size.relays, size.subcarriers)
    shares = rng.uniform(0.3, 1.7, size.services)
    rates_bps = load * BANDWIDTH_HZ * shares / shares.sum()
    downlink = rng.uniform(0.1, 0.9, size.services) if asymmetric else np.full(size.services, 0.5)
    services = [
        {"id": f"s{i}", "downlink": {"rate_bps": r * d}, "uplink": {"rate_bps": r * (1 - d)}}
        for i, (r, d) in enumerate(zip(rates_bps.tolist(), downlink.tolist(), strict=True))
    ]
    channels = {"bs_relay": bs_gain.tolist()}
    if size.users == 1:
        channels["user_relay"] = user_gains[0].tolist()
    else:
        channels["users"] = [
            {"id": f"u{user}", "user_relay": (gain * 10 ** rng.uniform(-1, 0)).tolist()}
            for user, gain in enumerate(user_gains)
        ]
        for index, service in enumerate(services):
            service["user"] = f"u{index % size.users}"
    request = {
        "bandwidth_hz": BANDWIDTH_HZ,
        "noise": {"density_dbm_hz": -174, "figure_db": 7},
        "channels": channels,
        "services": services,
    }
    return request | {"options": options} if options else request


def standard_mix(size, draws=1):
    """Every load, with Rayleigh and TDL-C channels, with symmetric and asymmetric traffic."""
    settings = itertools.product(range(draws), LOADS, ("rayleigh", "tdl-c"), (False, True))
    for seed, (_, load, channel, asymmetric) in enumerate(settings):
        yield make_request(size, load, channel=channel, asymmetric=asymmetric, seed=seed)


def with_caps(request, uncapped_answer, kind, seed=0):
    """Cap each user, or the base station, or the relays, 15 to 30 % below its uncapped use.

    Relays share one cap, which is set by the busiest.
    """
    rng, used = np.random.default_rng(seed), uncapped_answer["node_power"]
    request = copy.deepcopy(request)
    if kind == "user" and "users" in request["channels"]:
        for user, power_w in zip(request["channels"]["users"], used["users_w"], strict=True):
            user["max_power_w"] = power_w * rng.uniform(0.7, 0.85) or None
        return request
    power_w = {"user": used["users_w"][0], "bs": used["bs_w"], "relay": max(used["relays_w"])}[kind]
    request.setdefault("radio", {})[f"{kind}_max_power_w"] = power_w * rng.uniform(0.7, 0.85)
    return request
