"""What the search must add to its costs, since it sees every subcarrier as whole and by itself."""

import functools
import math

import numpy as np

from service.numerics.arrays import Floats
from service.scheduling import tuning
from service.scheduling.two_way.costs import NO_MARKUP
from service.scheduling.two_way.frame import Fading

GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


def search_markups(
    fading: Fading | None, last_share: float, users: int, subcarriers: int
) -> tuple[Floats, Floats]:
    """The `log_narrow` and `markup` of the costs."""
    markup = NO_MARKUP
    if fading:
        markup = 1 + tuning.COMB_DEPTH * (1 - fading.trust[:, None]) * _combs(users, subcarriers)
    if last_share < 1:
        markup = markup if fading else np.ones((users, subcarriers))
        # Once for a short group's lesser noise, and once so that it goes to a user with few bits.
        markup[:, -1] /= last_share**2
    return narrow_margins(fading, users), markup


def narrow_margins(fading: Fading | None, users: int) -> Floats:
    return np.zeros((users, 1)) if fading is None else fading.log_narrow


@functools.lru_cache(maxsize=16)
def _combs(users: int, subcarriers: int) -> Floats:
    """From 0 to 1. A user's low values are spread over the band, and are no other user's."""
    return np.asarray(
        np.add.outer(np.arange(users) / users, GOLDEN_SECTION * np.arange(subcarriers)) % 1
    )
