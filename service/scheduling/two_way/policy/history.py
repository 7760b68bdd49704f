"""What one frame leaves for the next. Zero everywhere stands for no history."""

import math
from typing import Literal, NamedTuple

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel
from service.scheduling.two_way import tuning

Scope = Literal["link", "node", "path", "queue", "cell"]


class History(NamedTuple):
    log_usual_price: Floats  # The mean price, less the part that the link's first price explains.
    sent_nats: Floats  # Of late: that mean's weight.
    best_effort_bits: Floats  # Sent of late, for proportional fairness.
    mean_bps: Floats  # All that the link has carried.
    owed_bits: Floats  # How far the queue is behind its guaranteed rate.
    log_dual_price: Floats  # The cap's, as a factor on the node's energy: the search's start.
    mean_gain: Floats  # Of a moving user's path, over the band and over its fades,
    fades_seen: Floats  # and how many of those the user's means rest on.
    age_s: Floats  # Nears PRICE_MEMORY_S.


# What each field has one number for, and the range to which a stored one is held.
FIELDS: dict[str, tuple[Scope, float, float]] = {
    "log_usual_price": ("link", -200, 200),
    "sent_nats": ("link", 0, 1e30),
    "best_effort_bits": ("link", 0, 1e15),
    "mean_bps": ("link", 0, 1e15),
    "owed_bits": ("queue", 0, 1e15),
    "log_dual_price": ("node", 0, 40),
    "mean_gain": ("path", 0, 1e30),
    "fades_seen": ("node", 0, 1e4),
    "age_s": ("cell", 0, 40),
}


@hot_kernel
def note_frame(history: History, frame_s: float, bits: Floats, best_effort_bits: Floats) -> None:
    """Add a frame in which each link carried these bits."""
    fairly_kept = math.exp(-frame_s / tuning.FAIRNESS_MEMORY_S)
    kept = math.exp(-frame_s / tuning.RATE_MEMORY_S)
    prices_kept = math.exp(-frame_s / tuning.PRICE_MEMORY_S)
    history.age_s[0] = prices_kept * history.age_s[0] + frame_s
    for link in range(len(bits)):
        history.sent_nats[link] *= prices_kept
        past_bits = history.best_effort_bits[link] + best_effort_bits[link]
        history.best_effort_bits[link] = fairly_kept * past_bits
        history.mean_bps[link] += (1 - kept) * (bits[link] / frame_s - history.mean_bps[link])
