"""Fading over time and frequency, of mean power 1: modelled, or replayed from a recording."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from service.lab.channels.profiles import PROFILES
from service.numerics.arrays import Floats, Ints

CHANNEL_MODELS = ("rayleigh", *PROFILES)
RAYS_PER_TAP = 32
LINE_OF_SIGHT_DOPPLER = 0.7  # Of the greatest Doppler shift, as in TR 38.901.


class Fading(Protocol):
    def gains(self, time_s: float) -> Floats:
        """Power gains, shape (links, subcarriers)."""

    def sampled(self, time_s: Floats, link: Ints) -> Floats:
        """Each of these links at its own time, shape (len(link), subcarriers)."""


class ModelledFading:
    """A tapped delay line. Each tap sums rays from all around, which gives Jakes' spectrum.

    The model `rayleigh` instead fades each subcarrier by itself. `doppler_hz` may be by link.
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
        doppler_hz: float | Floats = 0.0,
    ) -> None:
        link_doppler_hz = np.broadcast_to(doppler_hz, links)[:, None]
        profile = None if model == "rayleigh" else PROFILES[model]
        powers = np.ones(subcarriers) if profile is None else profile.powers
        rays = RAYS_PER_TAP if link_doppler_hz.any() else 1
        shape = links, len(powers), rays
        unit = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)
        if rays > 1:  # Rays of equal strength give every link the same mean power over time.
            unit /= np.abs(unit)
        amplitudes = np.sqrt(powers / rays)[:, None] * unit
        shifts_hz = link_doppler_hz[..., None] * np.cos(rng.uniform(0, 2 * math.pi, shape))
        self._tap_responses: NDArray[np.complex64] | None = None
        if profile is not None:
            delays_s = profile.delays * (profile.unit_s or delay_spread_s)
            frequencies_hz = np.arange(subcarriers) * bandwidth_hz / subcarriers
            turns = np.outer(delays_s, frequencies_hz)
            self._tap_responses = np.exp(-2j * math.pi * turns).astype(np.complex64)
        if profile is not None and profile.has_line_of_sight:
            phases = np.exp(2j * math.pi * rng.random((links, 1)))
            amplitudes[:, 0] = math.sqrt(powers[0]) / rays * phases
            shifts_hz[:, 0] = LINE_OF_SIGHT_DOPPLER * link_doppler_hz
        # In 32 bits the sines are ten times as quick, and a phase is good to 1° for 50,000 turns.
        self._magnitudes = np.abs(amplitudes[..., 0]).astype(np.float32)
        self._phases = np.angle(amplitudes).astype(np.float32)
        self._shifts_rad_s = (2 * math.pi * shifts_hz).astype(np.float32)

    def gains(self, time_s: float) -> Floats:
        links = np.arange(len(self._phases), dtype=np.int32)
        return self.sampled(np.full(len(links), time_s), links)

    def sampled(self, time_s: Floats, link: Ints) -> Floats:
        phases = self._shifts_rad_s[link]
        phases *= time_s.astype(np.float32)[:, None, None]
        phases += self._phases[link]
        real, imaginary = (np.einsum("ltr->lt", wave(phases)) for wave in (np.cos, np.sin))
        taps = self._magnitudes[link] * (real + 1j * imaginary)
        response = taps if self._tap_responses is None else taps @ self._tap_responses
        gains: Floats = (response.real**2 + response.imag**2).astype(np.float64)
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

    def sampled(self, time_s: Floats, link: Ints) -> Floats:
        snapshot = np.floor(time_s / self._interval_s + 1e-9).astype(int) + self._lead[link]
        gains: Floats = self._gains[snapshot % len(self._gains), self._link[link]]
        return gains
