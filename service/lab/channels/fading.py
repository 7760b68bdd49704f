"""Fading over time and frequency, of mean power 1: modelled, or replayed from a recording."""

import math
from typing import Protocol

import numpy as np

from service.lab.channels.profiles import PROFILES
from service.numerics.arrays import Complexes, Floats

CHANNEL_MODELS = ("rayleigh", *PROFILES)
RAYS_PER_TAP = 32
LINE_OF_SIGHT_DOPPLER = 0.7  # Of the greatest Doppler shift, as in TR 38.901.


class Fading(Protocol):
    def gains(self, time_s: float) -> Floats:
        """Power gains, shape (links, subcarriers)."""


class ModelledFading:
    """A tapped delay line. Each tap sums rays from all around, which gives Jakes' spectrum.

    The model `rayleigh` instead fades each subcarrier by itself.
    """

    def __init__(
        self,
        model: str,
        links: int,
        subcarriers: int,
        rng: np.random.Generator,
        *,
        bandwidth_hz: float,
        delay_spread_s: float = 300e-9,
        doppler_hz: float = 0.0,
    ) -> None:
        profile = None if model == "rayleigh" else PROFILES[model]
        powers = np.ones(subcarriers) if profile is None else profile.powers
        rays = RAYS_PER_TAP if doppler_hz else 1
        shape = links, len(powers), rays
        unit = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)
        if doppler_hz:  # Rays of equal strength give every link the same mean power over time.
            unit /= np.abs(unit)
        self._amplitudes = np.sqrt(powers / rays)[:, None] * unit
        self._shifts_hz = doppler_hz * np.cos(rng.uniform(0, 2 * math.pi, shape))
        self._tap_responses: Complexes | None = None
        if profile is None:
            return
        delays_s = profile.delays * (profile.unit_s or delay_spread_s)
        frequencies_hz = np.arange(subcarriers) * bandwidth_hz / subcarriers
        self._tap_responses = np.exp(-2j * math.pi * np.outer(delays_s, frequencies_hz))
        if profile.has_line_of_sight:
            phases = np.exp(2j * math.pi * rng.random((links, 1)))
            self._amplitudes[:, 0] = math.sqrt(powers[0]) / rays * phases
            self._shifts_hz[:, 0] = LINE_OF_SIGHT_DOPPLER * doppler_hz

    def gains(self, time_s: float) -> Floats:
        taps = (self._amplitudes * np.exp(2j * math.pi * time_s * self._shifts_hz)).sum(axis=2)
        response = taps if self._tap_responses is None else taps @ self._tap_responses
        gains: Floats = np.abs(response) ** 2
        return gains


class RecordedFading:
    """Replays power gains of shape (snapshots, links, subcarriers), starting over at their end.

    Where more links are asked for than were recorded, distant snapshots stand in for the others.
    """

    def __init__(self, gains: Floats, links: int, interval_s: float) -> None:
        self._gains = gains
        self._interval_s = interval_s
        snapshots, recorded, _ = gains.shape
        lap, self._link = np.divmod(np.arange(links), recorded)
        self._lead = lap * snapshots // math.ceil(links / recorded)

    def gains(self, time_s: float) -> Floats:
        snapshot = math.floor(time_s / self._interval_s + 1e-9) + self._lead
        gains: Floats = self._gains[snapshot % len(self._gains), self._link]
        return gains
