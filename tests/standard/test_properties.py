"""Seeded properties of throughput, each against an oracle. `Kind` says which features are on."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest

from tests.oracles import nr
from tests.oracles.standard import plain_schedulers
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.standard.cells import SUPPLY, best_effort, cell, due, grants, path, taken
from tests.standard.controller import Controller, Flow
from tests.standard.random_sites import pick

SUBBAND_BLOCKS = 8


class Kind(NamedTuple):
    direction: str
    repeaters: bool
    subbands: bool
    groups: bool
    sleep: bool

    def __str__(self):
        return "-".join([self.direction, *(n for n in self._fields[1:] if getattr(self, n))])


KINDS = [Kind(way, *on) for way in DIRECTIONS for on in itertools.product([False, True], repeat=4)]
# Any two features meet in all four of their combinations, in each direction.
FEW_KINDS = [kind for kind in KINDS if sum(kind[1:]) in (0, 3)]


def random_links(rng, kind, low_db, high_db):
    """One user's SINRs, by path and subband, for the widest carrier."""
    paths = 3 if kind.repeaters else 1
    return rng.uniform(low_db, high_db, (paths, 1)) + 3 * kind.subbands * rng.normal(
        size=(paths, 35)
    )


def site(kind, links_db, width, services=()):
    subbands = -(-width // SUBBAND_BLOCKS) if kind.subbands else 1
    paths = [
        [path(db[:subbands], relay=n - 1 if n else None) for n, db in enumerate(own)]
        for own in links_db
    ]
    carrier = {"allocation": "groups" if kind.groups else "contiguous"}
    carrier |= {"subband_blocks": SUBBAND_BLOCKS} if kind.subbands else {}
    supply = {"supply": SUPPLY} if kind.sleep else {}
    return cell(paths, list(services), blocks=width, carrier=carrier, **supply)


def assert_never_falls(requests):
    """Beyond one step of the MCS, of the grants that carried the most so far."""
    least = 0
    for request in requests:
        frame, answer = Frame(request), grants(request)
        (bits,) = taken(answer).values()
        assert bits >= least
        shares = [_share_one_step_down(frame, grant) for grant in answer["grants"]]
        least = max(least, bits * min(shares, default=0))
    assert least > 0


def _share_one_step_down(frame, grant):
    if grant["mcs"] == 0:
        return 120 / 193  # As wide as the step above it.
    size = grant["mcs"] - 1, grant["blocks"], frame.elements(grant["slot"])
    return nr.block_bits(frame.table, *size) / grant["block_bits"]


def _backlog(rng, kind):
    return pick(rng, due("s", 0, 1e8, kind.direction), best_effort(0, kind.direction))


def a_better_link_carries_no_fewer_bits(rng, kind):
    links_db, width, service = (
        random_links(rng, kind, -14, -10),
        pick(rng, 24, 106),
        _backlog(rng, kind),
    )
    assert_never_falls(site(kind, [links_db + db], width, [service]) for db in range(0, 46, 2))


def a_longer_queue_carries_no_fewer_bits(rng, kind):
    links_db, width = random_links(rng, kind, 0, 28), pick(rng, 24, 106)
    sizes = np.geomspace(200 * width, 4e4 * width, 24).round()
    queues = ([due("s", 0, bits, kind.direction)] for bits in sizes)
    assert_never_falls(site(kind, [links_db], width, services) for services in queues)


def more_blocks_carry_no_fewer_bits(rng, kind):
    """The carrier stays, since its SINRs are stated at a density that falls with its width."""
    whole = site(kind, [random_links(rng, kind, 0, 28)], 106, [_backlog(rng, kind)])
    reserved = ({"reserved_blocks": list(range(free, 106))} for free in range(8, 107, 7))
    assert_never_falls(whole | {"carrier": whole["carrier"] | own} for own in reserved)


def full_buffers_get_nearly_proportional_fairs_rates(rng, kind):
    users = int(rng.integers(2, 7))
    request = site(kind, [random_links(rng, kind, 2, 28) for _ in range(users)], pick(rng, 24, 51))
    links = plain_schedulers.Links(Frame(request), kind.direction)
    fair_bits = plain_schedulers.proportional_fair_bits(links, frames=5)
    flows = [Flow(f"s{user}", user, kind.direction).add(0, 1e9) for user in range(users)]
    Controller(request, flows).run(20 * 25)
    ratios = [flow.bits(20 * 5) / 20 / bits for flow, bits in zip(flows, fair_bits, strict=True)]
    assert math.prod(ratios) ** (1 / users) >= 0.95


def all_is_in_time_where_earliest_deadline_first_manages(rng, kind):
    """At the highest load that it manages on 90 % of the blocks."""
    users, frame_slots = int(rng.integers(1, 7)), pick(rng, 5, 10, 20)
    request = site(kind, [random_links(rng, kind, 6, 28) for _ in range(users)], pick(rng, 24, 51))
    links = plain_schedulers.Links(Frame(request), kind.direction)
    budgets = rng.choice([30, 60, 100], users).tolist()
    arrivals = sorted(zip(rng.integers(200, size=40), rng.integers(users, size=40), strict=True))
    sizes = 10 ** rng.uniform(0, 1.5, len(arrivals))

    def packets(scale):
        for (slot, user), size in zip(arrivals, sizes, strict=True):
            seen = -(-slot // frame_slots) * frame_slots
            yield f"u{user}", math.ceil(size * scale), seen, slot + budgets[user] - 1

    low, high = 1.0, 1e5
    for _ in range(9):
        scale = math.sqrt(low * high)
        fits = plain_schedulers.is_in_time_by_deadline(links, list(packets(scale)), 0.9)
        low, high = (scale, high) if fits else (low, scale)
    assert low > 1
    flows = [Flow(f"s{u}", u, kind.direction, max_delay_s=n / 2000) for u, n in enumerate(budgets)]
    for (slot, user), (_, bits, *_) in zip(arrivals, packets(low), strict=True):
        flows[user].add(int(slot), bits)
    Controller(request, flows).run(320, frame_slots)
    assert [flow.late() for flow in flows] == [0] * users


PROPERTIES = [
    a_better_link_carries_no_fewer_bits,
    a_longer_queue_carries_no_fewer_bits,
    more_blocks_carry_no_fewer_bits,
    full_buffers_get_nearly_proportional_fairs_rates,
    all_is_in_time_where_earliest_deadline_first_manages,
]


@pytest.mark.parametrize("kind", FEW_KINDS, ids=str)
@pytest.mark.parametrize("check", PROPERTIES)
def test_the_property_holds(check, kind):
    check(np.random.default_rng(FEW_KINDS.index(kind)), kind)
