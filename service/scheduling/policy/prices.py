"""The price that a link's bits can expect if they wait, from the prices of earlier frames."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, kernel
from service.scheduling import tuning
from service.scheduling.network import LinkCosts
from service.scheduling.policy.history import History


@kernel
def expected_prices(history: History, costs: LinkCosts, likely_bits: Floats) -> Floats:
    """By link. Bursts last, so the price to come rises with the present load."""
    load, cell_load = _loads(costs, likely_bits)
    log_price, age_s = np.empty(len(load)), history.age_s[0]
    offset = tuning.START_OFFSET * math.exp(-age_s / tuning.START_S)
    offset += tuning.CELL_LOAD_SLOPE * (cell_load - history.usual_load[0]) * (age_s > 0)
    for direction in range(2):
        pooled_sum = pooled_nats = senders = 0.0
        for link in range(direction, len(load), 2):
            pooled_sum += history.log_usual_price[link] * history.sent_nats[link]
            pooled_nats += history.sent_nats[link]
            senders += history.sent_nats[link] > 0
        for link in range(direction, len(load), 2):
            log_first = costs.log_first_price[link]
            if pooled_nats == 0:
                log_price[link] = log_first + min(tuning.START_OFFSET + cell_load, costs.most_nats)
                continue
            share, nats = tuning.POOLED_WEIGHT / senders, history.sent_nats[link]
            usual = nats * history.log_usual_price[link] + share * pooled_sum
            usual = usual / (nats + share * pooled_nats) + tuning.FIRST_PRICE_SLOPE * log_first
            log_price[link] = usual + offset + tuning.OWN_LOAD_SLOPE * load[link]
    return log_price


@kernel
def note_prices(
    history: History, costs: LinkCosts, likely_bits: Floats, bits: Floats, log_price: Floats
) -> float:
    """Add what each link paid for its bits. Returns the cell's load."""
    least, most = tuning.NOTED_PRICE_RANGE
    for link in range(len(bits)):
        if bits[link] > 0:
            log_first, nats = costs.log_first_price[link], bits[link] / costs.bits_per_nat
            noted = min(max(log_price[link] - log_first, least), most)
            noted += (1 - tuning.FIRST_PRICE_SLOPE) * log_first
            history.sent_nats[link] += nats
            error = noted - history.log_usual_price[link]
            history.log_usual_price[link] += error * nats / history.sent_nats[link]
    return _loads(costs, likely_bits)[1]


@hot_kernel
def note_load(history: History, frame_s: float, cell_load: float) -> None:
    """Once for every frame, since it also ages the prices."""
    kept = math.exp(-frame_s / tuning.PRICE_MEMORY_S)
    for link in range(len(history.sent_nats)):
        history.sent_nats[link] *= kept
    history.age_s[0] = kept * history.age_s[0] + frame_s
    history.usual_load[0] += (cell_load - history.usual_load[0]) * frame_s / history.age_s[0]


@kernel
def _loads(costs: LinkCosts, likely_bits: Floats) -> tuple[Floats, float]:
    """In nats for each column: each link's, and the cell's, in which a user counts once."""
    load, cell_load = np.zeros(len(likely_bits)), 0.0
    for link, bits in enumerate(likely_bits):
        load[link] = bits * (bits <= costs.most_bits[link]) / (costs.bits_per_nat * costs.columns)
        cell_load += max(load[link - 1], load[link]) * (link % 2)
    return load, cell_load
