"""The problem and an answer to it, as plain arrays in SI units.

Arrays over nodes hold the base station, then the users, then the relays.
Arrays over directions hold the downlink, then the uplink.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from service.model.queueing import PeriodicTraffic, Traffic
from service.numerics.arrays import Floats, Ints

DIRECTIONS = ("downlink", "uplink")


@dataclass(frozen=True)
class Flow:
    """One direction of a service. A flow of fixed rate has no traffic, hence no delay."""

    required_rate_bps: float
    traffic: Traffic | PeriodicTraffic | None = None


@dataclass(frozen=True)
class Service:
    id: str
    flows: tuple[Flow | None, Flow | None]
    user: int = 0
    max_delay_s: float | None = None
    delay_percentile: float | None = None
    priority: int = 0  # The lowest is served first.


@dataclass(frozen=True)
class Node:
    """A transmitter. `cap_path` tells the caller which field holds its cap."""

    name: str
    cap_path: str
    max_power_w: float = math.inf
    efficiency: float = 1.0


@dataclass(frozen=True)
class Problem:
    bandwidth_hz: float
    noise_w: Floats  # (subcarriers,)
    bs_gain: Floats  # (relays, subcarriers), linear power gains
    user_gain: Floats  # (users, relays, subcarriers)
    services: tuple[Service, ...]
    nodes: tuple[Node, ...]
    snr_gap: float = 1.0
    max_bits_per_symbol: float = math.inf
    reserved_subcarriers: frozenset[int] = frozenset()  # `bs_gain` is zero on these.

    @property
    def user_count(self) -> int:
        return len(self.user_gain)

    @property
    def bps_per_nat(self) -> float:
        """The rate that one nat per symbol gives on one subcarrier; relaying halves it."""
        return self.bandwidth_hz / (2 * len(self.noise_w) * math.log(2))

    @property
    def max_nats(self) -> float:
        return self.max_bits_per_symbol * math.log(2)

    @functools.cached_property
    def required_rate_bps(self) -> Floats:
        """Shape (services, directions)."""
        rates = [flow.required_rate_bps if flow else 0.0 for s in self.services for flow in s.flows]
        return np.array(rates).reshape(-1, 2)

    @functools.cached_property
    def service_user(self) -> Ints:
        return np.array([service.user for service in self.services], np.int32)

    @functools.cached_property
    def max_power_w(self) -> Floats:
        return np.array([node.max_power_w for node in self.nodes])

    @functools.cached_property
    def power_weights(self) -> Floats:
        """The watts that each node draws for one watt sent."""
        return np.array([1 / node.efficiency for node in self.nodes])


@dataclass(frozen=True)
class Allocation:
    """One row for each subcarrier in use."""

    subcarrier: Ints
    service: Ints
    relay: Ints
    power_w: Floats  # (rows, 3): base station, user, relay
