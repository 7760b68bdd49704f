"""Each user's bits and SNRs without a modem: water filling on the exact power."""

import math

import numpy as np

from service.numerics.compiled import kernel
from service.numerics.water_filling import water_fill
from service.scheduling.two_way.curves import meeting_level, nats_at
from service.scheduling.two_way.transmission import Fitting, fit_path

ROUNDS = 3  # Of SNRs for the drives, then drives for the SNRs.
RATE_ALLOWANCE = 1e-10  # So that no rounding error makes the powers carry less than is promised.


@kernel
def fit_rates(fitting: Fitting) -> None:
    """Start from the unit costs that `clear` leaves."""
    for user in np.flatnonzero(fitting.is_stale):
        _fit_user(fitting, int(user))


@kernel
def _fit_user(fitting: Fitting, user: int) -> None:
    hops, curves, bits_per_nat, weights, assignment, sent, _, may_change_relay = fitting
    members, log_level = assignment.members[user, : assignment.held[user]], assignment.log_level
    count = len(members)
    log_floors, nats = np.empty(count), np.empty(count)
    for round_ in range(ROUNDS):
        for direction in range(2):
            link = 2 * user + direction
            if curves.max_nats[link] == 0:
                continue
            for i in range(count):
                log_floors[i] = math.log(hops.snr_gap[link] * sent.unit_cost[direction, members[i]])
            if round_ < ROUNDS - 1:  # The last round only spends less on the same bits.
                log_level[link] = meeting_level(curves, link, log_floors, count, log_level[link])
                asked_bits = nats_at(curves, link, log_level[link])[0] * bits_per_nat
                sent.bits[link] = _whole_bits(asked_bits, count * hops.max_nats * bits_per_nat)
            sent_nats = sent.bits[link] / bits_per_nat
            water_fill(log_floors, count, sent_nats * (1 + RATE_ALLOWANCE), hops.max_nats, nats)
            for i in range(count):
                sent.snr[direction, members[i]] = hops.snr_gap[link] * math.expm1(nats[i])
        for n in members:
            fit_path(hops, weights, sent, n, user, may_change_relay and round_ < 2)


@kernel
def _whole_bits(asked_bits: float, most_bits: float) -> float:
    """Rounded up, unless it is whole but for a rounding error, or would not fit."""
    whole = np.ceil(asked_bits * (1 - 1e-13))
    return float(min(whole, np.floor(most_bits * (1 - 2 * RATE_ALLOWANCE))))
