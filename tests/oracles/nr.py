"""NR's block sizes and error rates once more, one value at a time. Only the tables are shared."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import optimize, special

from service.model.nr_tables import MCS_TABLES, SMALL_BLOCK_BITS

Z_10, Z_1 = -special.ndtri([0.1, 0.01])


@functools.cache
def block_bits(table, mcs, blocks, elements=144, layers=1):
    scheme = MCS_TABLES[table][mcs]
    rate = Fraction(scheme.code_rate_x1024) / 1024
    bits = min(156, elements) * blocks * layers * rate * scheme.modulation_order
    if bits <= 3824:
        step = 2 ** max(3, int(bits).bit_length() - 7)
        return next(size for size in SMALL_BLOCK_BITS if size >= bits // step * step)
    step = 2 ** (int(bits - 24).bit_length() - 6)
    total = max(3840, math.floor((bits - 24) / step + Fraction(1, 2)) * step) + 24
    pieces = -(-total // 3816) if rate <= 0.25 else -(-total // 8424) if total > 8448 else 1
    return -(-total // (8 * pieces)) * 8 * pieces - 24


def code_rate(table, mcs, bits, elements):
    """With the CRCs, on so many resource elements in all."""
    scheme = MCS_TABLES[table][mcs]
    return Fraction(_coded_bits(scheme, bits), scheme.modulation_order * elements)


def error_rate(table, mcs, bits, snrs, margin_db=0, elements=144):
    """Each SNR is that of so many resource elements. Rows of `snrs` are tries of their own."""
    points_db = _points_db(table, mcs, bits, elements * np.shape(snrs)[-1])
    if points_db[0] == math.inf:
        return 1.0
    effective_db = 10 * np.log10(_effective(table, mcs, snrs)) - margin_db
    db_10, db_1 = points_db
    return special.ndtr(-Z_10 - (effective_db - db_10) * (Z_1 - Z_10) / (db_1 - db_10))


def needed_snr(table, mcs, bits, elements, bler):
    """On a flat channel of so many resource elements in all. Infinite if no code fits them."""
    db_10, db_1 = _points_db(table, mcs, bits, elements)
    if db_10 == math.inf:
        return math.inf
    return 10 ** ((db_10 + (db_1 - db_10) * (-special.ndtri(bler) - Z_10) / (Z_1 - Z_10)) / 10)


def least_power_w(losses_w, block_demands):
    """Exhaustive search, at 1 % of errors in table 2, over assignments, relays and MCSs.

    `losses_w` is (1 + users, relays, blocks); `block_demands` the bits of each cycle (users, 2).
    """
    users, blocks = len(block_demands), losses_w.shape[2]
    alone_w = {
        (user, held): _alone_w(losses_w[0], losses_w[1 + user], held, block_demands[user])
        for user in range(users)
        for held in _subsets(range(blocks))
    }
    return min(
        sum(
            alone_w.get((u, tuple(np.flatnonzero(np.equal(owners, u)))), math.inf)
            for u in range(users)
        )
        for owners in itertools.product(range(users + 1), repeat=blocks)
    )


def _alone_w(bs_w, user_w, held, demands):
    """With equal weights the best relay depends only on the sum of the SNRs, so it is a minimum."""
    choices = [list(_grants(held, bits)) if bits else [((), 0, 0)] for bits in demands]
    least_w = math.inf
    for grants in itertools.product(*choices):
        columns = [n for used, _, _ in grants for n in used]
        if set(columns) != set(held):
            continue
        split = len(grants[0][0])

        def log_power(log_snr, columns=columns):
            snr = np.bincount(columns, np.exp(log_snr), bs_w.shape[1])
            power_w = (bs_w + user_w) * snr + 2 * np.sqrt(bs_w * user_w * snr * (1 + snr))
            return math.log(power_w.min(axis=0).sum())

        def surplus(log_snr, grants=grants, split=split):
            parts = zip(np.split(np.exp(log_snr), [split]), grants, strict=True)
            return [
                _effective(2, mcs, snrs) / need - 1 for snrs, (used, mcs, need) in parts if used
            ]

        start = np.log([need for used, _, need in grants for _ in used])
        found = optimize.minimize(
            log_power,
            start,
            method="SLSQP",
            constraints={"type": "ineq", "fun": surplus},
            bounds=[(x - 8, x + 3) for x in start],
        )
        least_w = min(
            least_w, math.exp(found.fun if min(surplus(found.x)) > -1e-5 else log_power(start))
        )
    return least_w


def _grants(held, bits):
    """On each subset of the blocks, the two MCSs of least SNR that carry the bits."""
    for used in _subsets(held):
        sizes = [(mcs, block_bits(2, mcs, len(used))) for mcs in range(len(MCS_TABLES[2]))]
        needs = sorted(
            (10 ** (_points_db(2, m, size, 144 * len(used))[1] / 10), m)
            for m, size in sizes
            if size >= bits
        )
        yield from ((used, mcs, need) for need, mcs in needs[:2])


def _subsets(items):
    return [s for size in range(1, len(items) + 1) for s in itertools.combinations(items, size)]


def _effective(table, mcs, snrs):
    beta = MCS_TABLES[table][mcs].eesm_beta
    return -beta * (np.logaddexp.reduce(-np.transpose(snrs) / beta) - math.log(np.shape(snrs)[-1]))


def _coded_bits(scheme, bits):
    total, longest = bits + (16 if bits <= 3824 else 24), 8448
    if scheme.code_rate_x1024 <= 256:
        longest = 3840
    return int(total if total <= longest else total + 24 * -(-total // (longest - 24)))


@functools.cache
def _points_db(table, mcs, bits, elements):
    """The SNRs of 10 % and 1 % of errors, by their distance from Shannon's at the real rate."""
    scheme, rate = MCS_TABLES[table][mcs], code_rate(table, mcs, int(bits), elements)
    if rate > Fraction(95, 100):
        return math.inf, math.inf

    def shannon_db(rate):
        return 10 * math.log10(2 ** (scheme.modulation_order * rate) - 1)

    known = {
        shannon_db(m.code_rate_x1024 / 1024): np.array([m.snr_db_100_bits, m.snr_db_2000_bits])
        for m in MCS_TABLES[1] + MCS_TABLES[2]
        if m.modulation_order == scheme.modulation_order
    }
    here = shannon_db(rate)
    below, above = [x for x in sorted(known) if x <= here], [x for x in sorted(known) if x > here]
    if not below:
        points = known[above[0]] + here - above[0]
    elif not above:
        slope = (known[below[-1]] - known[below[-2]])[1, 0] / (below[-1] - below[-2])
        points = known[below[-1]] + slope * (here - below[-1])
    else:
        share = (here - below[-1]) / (above[0] - below[-1])
        points = (1 - share) * known[below[-1]] + share * known[above[0]]
    length = np.clip(_coded_bits(scheme, bits), 40, 2000)
    return np.polyval(np.polyfit([100**-0.5, 2000**-0.5], points, 1), length**-0.5)
