"""A search's solution, as the other stages and the answer need it."""

import itertools
from dataclasses import dataclass

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.scheduling.two_way.caps import Solution
from service.scheduling.two_way.costs import Hops
from service.scheduling.two_way.formats import Format
from service.scheduling.two_way.frame import Airtime, Grant, Rows


@dataclass(frozen=True)
class Allocation:
    bits: Floats  # (links,), as are the next two: what its grants have room for
    log_price: Floats  # Of its last bit.
    limit: Ints  # The Cause that kept it from getting more.
    log_dual_price: Floats  # (nodes,)
    is_cut_short: bool
    airtime: Airtime
    format: Format
    _users: Ints  # Those that the solution numbers.
    _hops: Hops
    _solution: Solution

    def rows(self) -> Rows:
        owner, sent, power_w, *_ = self._solution
        used = np.flatnonzero(power_w[:, 2]).astype(np.int32)
        return Rows(
            used, self._users[owner[used]], self.airtime.relays[sent.relay[used]], power_w[used]
        )

    def grants(self, taken_bits: Floats) -> list[Grant]:
        """`taken_bits` is by link."""
        owner, sent, *_ = self._solution
        direction, subcarrier = np.nonzero(sent.snr)
        if not len(subcarrier):
            return []
        link = 2 * owner[subcarrier] + direction
        counts, used = np.bincount(link), subcarrier[np.argsort(link, kind="stable")].tolist()
        granted = np.flatnonzero(counts).astype(np.int32)
        edges = itertools.pairwise([0, *np.cumsum(counts[granted]).tolist()])
        links = 2 * self._users[granted // 2] + granted % 2
        columns = [used[start:stop] for start, stop in edges]
        grants = list(map(Grant, links.tolist(), taken_bits[links].tolist(), columns))
        return self.format.describe(grants, granted, sent, self._hops, self._solution.weights)
