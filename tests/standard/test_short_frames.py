"""A controller that asks slot by slot, in closed loop."""

import numpy as np
import pytest

from tests.oracles.standard.capacity import steady_bits
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.standard.cells import LONG_SLEEPS, SIGNALS, SUPPLY, cell, clocked, exact
from tests.standard.controller import Controller, Flow

SITE = exact(cell([20], [], "DDDSU"))
SITES = {"no clock": SITE, "clock": clocked(SITE), "control": clocked(SITE, control={})}


def trickle(site, frame_slots, slots, max_delay_s):
    flows = [Flow(way, 0, way, max_delay_s=max_delay_s) for way in DIRECTIONS]
    for slot in sorted(np.random.default_rng(0).choice(slots, 25, replace=False).tolist()):
        for flow, bits in zip(flows, (800, 400), strict=True):
            flow.add(slot, bits)
    controller = Controller(site | {"supply": LONG_SLEEPS}, flows)
    controller.run(slots + round(2000 * max_delay_s), frame_slots)
    assert [flow.late() for flow in flows] == [0, 0]
    return controller.bs_w()


@pytest.mark.parametrize("site", SITES)
def test_a_trickle_is_in_time_and_the_cell_still_sleeps(site):
    assert trickle(SITES[site], 1, 100, 0.03) < SUPPLY["bs"]["idle_w"]


@pytest.mark.parametrize("frame_slots", [1, 5])
def test_a_short_frame_with_a_clock_sleeps_as_well_as_a_long_one(frame_slots):
    site = clocked(SITE, control={}, signals=SIGNALS)
    assert trickle(site, frame_slots, 400, 0.08) < 1.05 * trickle(site, 20, 400, 0.08)


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_burst_is_paced_by_the_slots_of_its_direction(direction, site):
    """At 80 % of what the 60 ms to its deadline can carry."""
    bits = round(0.8 * 24 * steady_bits(Frame(SITE), ["u0"], direction))
    flow = Flow("s", 0, direction, max_delay_s=0.06).add(0, bits)
    Controller(SITES[site], [flow]).run(120, 1)
    assert flow.late() == 0
