"""A cell's true gains over time. Only its users move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.client import Document
from service.lab.channels.fading import Fading, ModelledFading
from service.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Channel:
    """A link joins an end, which is the base station or else 1 + a user, to a relay."""

    gains: Floats  # (ends, relays, subcarriers); with fading, the means, in one column.
    fading: Fading | None = None
    doppler_hz: Floats | None = None  # (users,), where a model sets it.

    @property
    def is_still(self) -> bool:
        return self.fading is None

    def gains_at(self, time_s: float) -> Floats:
        if self.fading is None:
            return self.gains
        return self.gains * self.fading.gains(time_s).reshape(*self.gains.shape[:2], -1)

    def links_at(self, time_s: Floats, end: Ints, relay: Ints) -> Floats:
        """Each of these links at its own time: (links, subcarriers)."""
        gains: Floats = self.gains[end, relay]
        if self.fading is None:
            return gains
        return gains * self.fading.sampled(time_s, end * self.gains.shape[1] + relay)


def modelled_channel(
    mean_gains: Floats,
    model: str,
    subcarriers: int,
    rng: np.random.Generator,
    doppler_hz: Sequence[float],
    **profile: float,
) -> Channel:
    """The users take the values of `doppler_hz` in turn. `mean_gains` is (ends, relays, 1)."""
    ends, relays, _ = mean_gains.shape
    user_hz = np.resize(np.array(doppler_hz, float), ends - 1)
    link_hz = np.append(0, user_hz).repeat(relays)
    fading = ModelledFading(model, ends * relays, subcarriers, rng, doppler_hz=link_hz, **profile)
    channel = Channel(mean_gains, fading, user_hz)
    return channel if user_hz.any() else Channel(channel.gains_at(0.0))


def with_gains(scenario: Document, gains: Floats) -> Document:
    """The scenario on other linear gains: the base station's matrix, then each user's."""
    bs_gain, *user_gains = gains.tolist()
    channels: Document = {"bs_relay": bs_gain}
    if users := scenario["channels"].get("users"):
        pairs = zip(users, user_gains, strict=True)
        channels["users"] = [user | {"user_relay": gain} for user, gain in pairs]
    else:
        channels["user_relay"] = user_gains[0]
    return scenario | {"channels": channels}
