"""Closed loops at the edges: many calls, hopeless needs, guarantees and lasting overload."""

import numpy as np
import pytest

from tests.oracles.standard.capacity import steady_bits
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.standard.cells import SUPPLY, cell, clocked, exact
from tests.standard.controller import Controller, Flow

SUPPLIES = pytest.mark.parametrize("supply", [{}, {"supply": SUPPLY}], ids=["no supply", "supply"])


def frame_bits(site, direction="downlink", user="u0"):
    return steady_bits(Frame(site), [user], direction)


def every(flow, period, bits, stop, start=0, count=1):
    for slot in range(start, stop, period):
        flow.add(slot, bits, count)
    return flow


def test_a_full_uplink_never_slows_as_its_sinr_rises():
    rates = []
    for sinr_db in range(-9, 36, 3):
        flow = Flow("s", 0, "uplink").add(0, 1e9)
        Controller(cell([sinr_db], [], blocks=79), [flow]).run(100)
        rates.append(flow.bits(40))
    assert rates == sorted(rates)
    assert rates[0] > 0


@SUPPLIES
def test_calls_that_take_most_of_the_grants_are_all_in_time(supply):
    """54 of the 64 uplink grants in each 20 ms, were each packet sent alone."""
    rng, users = np.random.default_rng(0), 54
    site = cell(rng.uniform(5, 25, users).tolist(), [], **supply)
    flows = [Flow(f"c{user}", user, "uplink", max_delay_s=0.04) for user in range(users)]
    for flow in flows:
        every(flow, 40, 296, 320, int(rng.integers(40)))
    Controller(site, flows).run(400)
    assert sum(flow.late() for flow in flows) == 0


@SUPPLIES
def test_more_calls_than_grants_share_their_blocks_in_time(supply):
    """Only by sending two packets of a call in one grant do 96 calls fit."""
    rng, users = np.random.default_rng(1), 96
    site = cell(rng.uniform(8, 25, users).tolist(), [], blocks=106, **supply)
    flows = [Flow(f"c{user}", user, "uplink", max_delay_s=0.055) for user in range(users)]
    for flow in flows:
        every(flow, 40, 296, 320, int(rng.integers(40)))
    Controller(site, flows).run(440)
    assert sum(flow.late() for flow in flows) == 0


@SUPPLIES
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_need_that_its_link_cannot_meet_counts_as_best_effort(direction, supply):
    site = exact(cell([-2, 20], [], **supply))
    far = Flow("far", 0, direction, max_delay_s=0.05, priority=1)
    every(far, 20, frame_bits(site, direction), 800, count=5)
    near = Flow("near", 1, direction).add(0, 1e9)
    Controller(site, [far, near]).run(800)
    assert near.bits(200) > 0.4 * 30 * frame_bits(site, direction, "u1")
    assert far.bits(200) > 0.3 * 30 * frame_bits(site, direction)


@SUPPLIES
def test_a_hopeless_need_takes_nothing_from_one_that_can_be_met(supply):
    site = exact(cell([-2, 20], [], **supply))
    far = every(Flow("far", 0, max_delay_s=0.05, priority=1), 20, frame_bits(site), 600, count=20)
    near = Flow("near", 1, max_delay_s=0.05, priority=99)
    every(near, 20, round(0.8 * frame_bits(site, user="u1")), 500)
    Controller(site, [far, near]).run(600)
    assert near.late() == 0


@pytest.mark.parametrize("has_clock", [False, True])
def test_in_frames_of_one_slot_a_guarantee_takes_only_its_rate(has_clock):
    site = exact(cell([19, 19], []))
    most = frame_bits(site)
    rate = {"guaranteed_rate_bps": 0.25 * most * 100}
    stream = Flow("stream", 0, queue=rate, priority=10).add(0, 1e9)
    video = every(Flow("video", 1, priority=20, max_delay_s=0.03), 5, round(0.65 * most / 4), 340)
    Controller(clocked(site) if has_clock else site, [stream, video]).run(400, 1)
    assert video.late() == 0
    assert stream.bits(0, 340) >= 0.97 * 0.25 * most * 17


@SUPPLIES
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_at_twice_its_capacity_a_link_still_fills_with_bits_that_are_in_time(direction, supply):
    site = exact(cell([18], [], **supply))
    most = frame_bits(site, direction)
    flow = every(Flow("s", 0, direction, max_delay_s=0.03), 1, round(most / 10 / 25), 600, count=25)
    Controller(site, [flow]).run(600)
    in_time = [p.bits for p in flow.packets if 200 < p.done <= min(600, p.arrival + 60)]
    assert sum(in_time) > 0.9 * 20 * most


@pytest.mark.parametrize("priorities", [4, 60])
def test_in_overload_priorities_are_strict_however_many_there_are(priorities):
    site = exact(cell([20] * 60, []))
    bits = round(frame_bits(site) / 25)
    flows = [
        Flow(f"s{u}", u, max_delay_s=0.01, priority=1 + u * priorities // 60) for u in range(60)
    ]
    Controller(site, [flow.add(0, bits) for flow in flows]).run(20)
    served = [flow.fields["priority"] for flow in flows if not flow.late()]
    assert len(served) >= 22
    assert max(served) <= min(flow.fields["priority"] for flow in flows if flow.late())
