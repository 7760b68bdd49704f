"""The energy that nodes draw from their supplies, awake and asleep.

A node draws `send_w` plus its radiated power over its efficiency while it sends, `receive_w` while
it only receives, a level's `power_w` while it sleeps, and otherwise `idle_w`. Each sleep costs its
level's `transition_j` once, at its start.

Arrays over nodes hold the base station, then the users, then the relays.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats


class SleepLevel(NamedTuple):
    power_w: float
    transition_s: float
    transition_j: float


class Sleep(NamedTuple):
    """`start_s` counts from the start of the frame; `level` indexes the node's `levels`."""

    node: int
    level: int
    start_s: float
    duration_s: float


@dataclass(frozen=True)
class NodeSupply:
    """The figures of one kind of node. The defaults are of one that pays only for radiating."""

    send_w: float = 0.0
    receive_w: float = 0.0
    idle_w: float = 0.0
    levels: tuple[SleepLevel, ...] = ()
    max_sleep_s: float = 1.0

    def best_level(self, duration_s: float) -> int | None:
        """The cheapest level for one sleep of this length; None if none fits and beats idling."""
        return self._one_pause(duration_s)[1] if duration_s <= self.max_sleep_s else None

    def pause_j(self, duration_s: float) -> float:
        """The least that a pause costs. One beyond `max_sleep_s` is cut into several sleeps."""
        if duration_s <= self.max_sleep_s:
            return self._one_pause(duration_s)[0]
        whole, rest_s = divmod(duration_s, self.max_sleep_s)
        longest_first_j = whole * self._one_pause(self.max_sleep_s)[0] + self._one_pause(rest_s)[0]
        return min(longest_first_j, (whole + 1) * self._one_pause(duration_s / (whole + 1))[0])

    @functools.cached_property
    def break_even_s(self) -> float:
        """The length beyond which a sleep beats idling; infinite if none ever does."""
        lengths_s = (
            max(level.transition_s, level.transition_j / (self.idle_w - level.power_w))
            for level in self.levels
            if level.power_w < self.idle_w
        )
        return min((s for s in lengths_s if s <= self.max_sleep_s), default=math.inf)

    def _one_pause(self, duration_s: float) -> tuple[float, int | None]:
        least_j, best = self.idle_w * duration_s, None
        for index, (power_w, transition_s, transition_j) in enumerate(self.levels):
            energy_j = transition_j + power_w * duration_s
            if transition_s <= duration_s and energy_j < least_j:
                least_j, best = energy_j, index
        return least_j, best


@dataclass(frozen=True)
class Supply:
    """A cell's supplies, and the sleeps that are still running when a frame starts."""

    bs: NodeSupply
    user: NodeSupply
    relay: NodeSupply
    user_count: int
    relay_count: int
    running: tuple[Sleep, ...] = ()  # What is left of each, from 0 s; at most one for a node.

    @functools.cached_property
    def nodes(self) -> tuple[NodeSupply, ...]:
        return (self.bs, *(self.user,) * self.user_count, *(self.relay,) * self.relay_count)

    @functools.cached_property
    def send_w(self) -> Floats:
        return np.array([node.send_w for node in self.nodes])

    @functools.cached_property
    def receive_w(self) -> Floats:
        return np.array([node.receive_w for node in self.nodes])

    @functools.cached_property
    def idle_w(self) -> Floats:
        return np.array([node.idle_w for node in self.nodes])

    @functools.cached_property
    def asleep_s(self) -> Floats:
        """When each node wakes; 0 for one that is awake."""
        asleep_s = np.zeros(len(self.nodes))
        for sleep in self.running:
            asleep_s[sleep.node] = sleep.duration_s
        return asleep_s

    def frame_j(
        self,
        frame_s: float,
        send_s: Floats,
        receive_s: Floats,
        amplifier_j: Floats,
        ordered: Iterable[Sleep] = (),
    ) -> Floats:
        """What each node draws in a frame. `amplifier_j` is its radiated energy over its
        efficiency, and `receive_s` leaves out any time in which it also sends."""
        energy_j = self.send_w * send_s + self.receive_w * receive_s + amplifier_j
        idle_s = frame_s - send_s - receive_s
        for sleeps, is_new in ((self.running, False), (ordered, True)):
            for node, level, start_s, duration_s in sleeps:
                power_w, _, transition_j = self.nodes[node].levels[level]
                asleep_s = min(duration_s, frame_s - start_s)
                idle_s[node] -= asleep_s
                energy_j[node] += power_w * asleep_s + is_new * transition_j
        return energy_j + self.idle_w * np.maximum(idle_s, 0.0)
