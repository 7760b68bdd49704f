"""The price that a link's bits can expect if they wait, from the prices of earlier frames."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, kernel
from service.scheduling.two_way import tuning
from service.scheduling.two_way.network import LinkCosts
from service.scheduling.two_way.policy.history import History


@kernel
def expected_prices(history: History, costs: LinkCosts, likely_bits: Floats) -> Floats:
    """By link. Without a history, that of sending the likely bits at one rate on all columns."""
    log_price = np.empty(len(likely_bits))
    offset = tuning.START_OFFSET * math.exp(-history.age_s[0] / tuning.START_S)
    for direction in range(2):
        pooled_sum = pooled_nats = senders = 0.0
        for link in range(direction, len(log_price), 2):
            pooled_sum += history.log_usual_price[link] * history.sent_nats[link]
            pooled_nats += history.sent_nats[link]
            senders += history.sent_nats[link] > 0
        if pooled_nats == 0:
            rise = min(tuning.START_OFFSET + _column_nats(costs, likely_bits), costs.most_nats)
            log_price[direction::2] = costs.log_first_price[direction::2] + rise
            continue
        for link in range(direction, len(log_price), 2):
            share, nats = tuning.POOLED_WEIGHT / senders, history.sent_nats[link]
            usual = nats * history.log_usual_price[link] + share * pooled_sum
            log_price[link] = usual / (nats + share * pooled_nats) + offset
            log_price[link] += tuning.FIRST_PRICE_SLOPE * costs.log_first_price[link]
    return log_price


@hot_kernel
def note_prices(history: History, costs: LinkCosts, bits: Floats, log_price: Floats) -> None:
    """Add what each link paid for its bits."""
    least, most = tuning.NOTED_PRICE_RANGE
    for link in range(len(bits)):
        if bits[link] > 0:
            log_first, nats = costs.log_first_price[link], bits[link] / costs.bits_per_nat
            noted = min(max(log_price[link] - log_first, least), most)
            noted += (1 - tuning.FIRST_PRICE_SLOPE) * log_first
            history.sent_nats[link] += nats
            error = noted - history.log_usual_price[link]
            history.log_usual_price[link] += error * nats / history.sent_nats[link]


@hot_kernel
def _column_nats(costs: LinkCosts, likely_bits: Floats) -> float:
    """A user's two directions share its columns, and a hopeless link takes none."""
    total = 0.0
    for down in range(0, len(likely_bits), 2):
        total += max(
            likely_bits[down] * (likely_bits[down] <= costs.most_bits[down]),
            likely_bits[down + 1] * (likely_bits[down + 1] <= costs.most_bits[down + 1]),
        )
    return total / (costs.bits_per_nat * costs.columns)
