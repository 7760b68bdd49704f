"""One user's bits and SNRs without a modem: water filling on the exact power."""

import math

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.numerics.water_filling import water_fill
from service.scheduling.demand import forgone_by, meeting_level, nats_at
from service.scheduling.transmission import Setting, Transmission, fit_link

ROUNDS = 3
RATE_ALLOWANCE = 1e-10  # So that no rounding error makes the powers carry less than is promised.


@kernel
def fit_rates(
    setting: Setting,
    user: int,
    members: Ints,
    log_level: Floats,
    sent: Transmission,
    may_change_relay: bool,
) -> float:
    """Start from the unit costs in `sent`, and return the user's cost."""
    links, demand, (bits_per_nat, _, _), weights = setting
    count, cost_w = len(members), 0.0
    log_floors, nats = np.empty(count), np.empty(count)
    for round_ in range(ROUNDS):
        cost_w = 0.0
        for direction in range(2):
            flow = 2 * user + direction
            if demand.max_nats[flow] == 0:
                continue
            for i in range(count):
                log_floors[i] = math.log(
                    links.snr_gap[flow] * sent.unit_cost[direction, members[i]]
                )
            if round_ < ROUNDS - 1:  # The last round only spends less on the same bits.
                log_level[flow] = meeting_level(demand, flow, log_floors, count, log_level[flow])
                asked_bits = nats_at(demand, flow, log_level[flow])[0] * bits_per_nat
                sent.bits[flow] = _whole_bits(asked_bits, count * links.max_nats * bits_per_nat)
            sent_nats = sent.bits[flow] / bits_per_nat
            cost_w += forgone_by(demand, flow, sent_nats)
            water_fill(log_floors, count, sent_nats * (1 + RATE_ALLOWANCE), links.max_nats, nats)
            for i in range(count):
                sent.snr[direction, members[i]] = links.snr_gap[flow] * math.expm1(nats[i])
        for n in members:
            cost_w += fit_link(links, weights, sent, n, user, may_change_relay and round_ < 2)
    return cost_w


@kernel
def _whole_bits(asked_bits: float, most_bits: float) -> float:
    """Rounded up, unless it is whole but for a rounding error, or would not fit."""
    whole = np.ceil(asked_bits * (1 - 1e-13))
    return float(min(whole, np.floor(most_bits * (1 - 2 * RATE_ALLOWANCE))))
