"""The proof: a lower bound on the weighted power that holds for any multipliers.

It needs each link's least value over all drives, and that value can have several local minima. But
taken as a function of the pair (drive, 1 / drive), it is a minimum of linear functions: concave and
increasing. The curve of such pairs lies above any chain of its own tangents, so the least value on
the curve is no lower than the least at the chain's corners. Only corners enter the bound. The
search's results merely suggest where to put them.
"""

import math

import numpy as np

from service.model.link import LEAST_DRIVE_W, Link, couplings, snr_costs
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.solver.certified.candidates import DRIVE, VALUE, Candidates
from service.solver.certified.dual_function import Caps, constraint_terms, rate_terms
from service.solver.instance import Instance, link_at
from service.solver.relays import END

FIRST_STRIDE = 0.012
LEAST_STRIDE = 1e-4
ROUNDING_ALLOWANCE = 1e-12

# Rows of the table of terms that `_least_value` reads; each direction has all four.
MULTIPLIER, LOG_MULTIPLIER, MAX_NATS, MAX_SNR = range(4)


@kernel
def prove_bound(
    instance: Instance,
    caps: Caps,
    undominated: Ints,
    multipliers: Floats,
    hints: Candidates,
    slack_w: float,
) -> float:
    """No allocation within the caps has less weighted power than this.

    `undominated` is the complete shortlist at the multipliers' weights. Each subcarrier gives
    away about `slack_w` at most, which trades tightness for time.
    """
    services, users = len(instance.user), undominated.shape[1]
    weights, terms = multipliers[2 * services :], term_table(instance, multipliers)
    first_service = np.zeros(users + 1, np.int32)
    for user in range(users):
        first_service[user + 1] = first_service[user]
        for owner in instance.user:
            first_service[user + 1] += owner == user

    values_w = 0.0
    for n in range(len(undominated)):
        best = hints.best[n]
        aim_w, least_w = min(hints.table[best, VALUE], 0.0), 0.0
        for user in range(users):
            span = first_service[user], first_service[user + 1]
            for place in range(undominated.shape[2]):
                relay = undominated[n, user, place]
                if relay == END or span[0] == span[1]:
                    break
                link = link_at(instance, weights, n, user, relay)
                anchor, stride = max(math.sqrt(max(couplings(link))), LEAST_DRIVE_W), 1.0
                won = relay == hints.relay[best] and span[0] <= hints.service[best] < span[1]
                if won and hints.table[best, VALUE] < 0:
                    anchor, stride = hints.table[best, DRIVE], FIRST_STRIDE
                for side in (1.0, -1.0):
                    corner_w, aim_w = _walk(
                        link, terms, span, instance.snr_gap, anchor, side * stride, aim_w, slack_w
                    )
                    least_w = min(least_w, corner_w)
        values_w += least_w

    terms = np.zeros(len(multipliers))
    bound_w = values_w + constraint_terms(instance, caps, multipliers, terms)
    magnitude_w = -values_w
    for j in range(len(multipliers)):
        magnitude_w += abs(terms[j]) + (0.1 * multipliers[j] if j < 2 * services else 0.0)
    return bound_w - ROUNDING_ALLOWANCE * magnitude_w


@kernel
def term_table(instance: Instance, multipliers: Floats) -> Floats:
    terms = rate_terms(instance, multipliers)
    table = np.empty((2, 4, len(terms)))
    for service in range(len(terms)):
        for direction in range(2):
            multiplier = terms[service, direction, 0]
            table[direction, MULTIPLIER, service] = multiplier
            table[direction, LOG_MULTIPLIER, service] = math.log(
                max(multiplier / instance.snr_gap, 1e-300)
            )
            table[direction, MAX_NATS, service] = terms[service, direction, 1]
            table[direction, MAX_SNR, service] = terms[service, direction, 2]
    return table


@kernel
def least_link_value(
    link: Link, terms: Floats, service: int, snr_gap: float, aim_w: float, slack_w: float
) -> float:
    """Never above the link's least value for this service; near it, where that is below `aim_w`."""
    anchor, least_w = max(math.sqrt(max(couplings(link))), LEAST_DRIVE_W), 0.0
    for side in (1.0, -1.0):
        span = service, service + 1
        corner_w, aim_w = _walk(link, terms, span, snr_gap, anchor, side, aim_w, slack_w)
        least_w = min(least_w, corner_w)
    return least_w


@inline_kernel
def _walk(
    link: Link,
    terms: Floats,
    span: tuple[int, int],
    snr_gap: float,
    drive: float,
    stride: float,
    aim_w: float,
    slack_w: float,
) -> tuple[float, float]:
    """Chain tangents from `drive` to zero (stride > 0) or infinity; a stride of ±1 reaches the end.

    Returns the least value at a corner, and `aim_w` lowered to the least value met on the curve.
    """
    least_w = 0.0
    while True:
        corner_w = _least_value(
            link, terms, span, snr_gap, drive * (1 - stride), (1 + stride) / drive
        )
        if corner_w < aim_w - slack_w and abs(stride) > LEAST_STRIDE:
            probe = drive * (2 - stride) / (2 + stride)
            aim_w = min(aim_w, _least_value(link, terms, span, snr_gap, probe, 1 / probe))
            if corner_w < aim_w - slack_w:
                stride /= 3
                continue
        least_w = min(least_w, corner_w)
        if abs(stride) == 1:
            return least_w, aim_w
        drive *= (1 - stride) / (1 + stride)
        stride = math.copysign(min(5 * abs(stride), 1.0), stride)


@inline_kernel
def _least_value(
    link: Link,
    terms: Floats,
    span: tuple[int, int],
    snr_gap: float,
    drive: float,
    inverse_drive: float,
) -> float:
    """The least value over the services in `span`, each at its best rates for these SNR costs."""
    cost_down, cost_up = snr_costs(link, drive, inverse_drive)
    cost_down, cost_up = max(cost_down, LEAST_DRIVE_W), max(cost_up, LEAST_DRIVE_W)
    log_down = math.log(cost_down)
    log_up = log_down if cost_up == cost_down else math.log(cost_up)
    least_w = 0.0
    for service in range(span[0], span[1]):
        least_w = min(
            least_w,
            _direction_value(terms, 0, service, cost_down, log_down, snr_gap)
            + _direction_value(terms, 1, service, cost_up, log_up, snr_gap),
        )
    return drive + least_w


@inline_kernel
def _direction_value(
    terms: Floats, direction: int, service: int, cost: float, log_cost: float, snr_gap: float
) -> float:
    at = np.uint64(service)  # Unsigned, which spares the test for a negative index.
    multiplier = terms[direction, MULTIPLIER, at]
    power_w = min(max(multiplier - snr_gap * cost, 0.0), cost * terms[direction, MAX_SNR, at])
    nats = min(
        max(terms[direction, LOG_MULTIPLIER, at] - log_cost, 0.0), terms[direction, MAX_NATS, at]
    )
    return float(power_w - multiplier * nats)
