"""A controller that asks slot by slot, in closed loop."""

import collections

import numpy as np
import pytest

from mtwf._sleeps import still_asleep
from tests.standard.cells import LONG_SLEEPS, SUPPLY, cell, grants

SLOT_S, PATTERN, SLOTS = 0.0005, "DDDSU", 160
DIRECTIONS = ("downlink", "uplink")


def run(arrivals, max_delay_s, **given):
    """`arrivals` has, by slot, the bits of a packet in each direction. Returns each packet's
    delay, and the base station's mean power."""
    queues, delays_s, drawn_j = [collections.deque(), collections.deque()], [], 0.0
    state, asleep = None, []
    for slot in range(SLOTS):
        service = {"id": "s", "user": "u0", "max_delay_s": max_delay_s}
        for direction, queue, bits in zip(
            DIRECTIONS, queues, arrivals.get(slot, (0, 0)), strict=True
        ):
            queue.extend([[bits, slot]] * (bits > 0))
            ages_s = [(slot - arrival) * SLOT_S for _, arrival in queue]
            service[direction] = {"bits": [left for left, _ in queue], "age_s": ages_s}
        request = cell([20], [service], PATTERN[slot % 5], asleep=asleep, **given)
        answer = grants(request, state=state)
        state, asleep = answer["state"], still_asleep(asleep, answer.get("sleep", ()), SLOT_S)
        drawn_j += answer.get("supply_j", {"bs": 0})["bs"]
        for direction, queue in zip(DIRECTIONS, queues, strict=True):
            bits = answer["services"][0][f"{direction}_bits"]
            while queue and bits > 0:
                queue[0][0], bits = queue[0][0] - bits, bits - queue[0][0]
                if queue[0][0] < 1e-6:
                    delays_s.append((slot + 1 - queue.popleft()[1]) * SLOT_S)
    return delays_s, drawn_j / (SLOTS * SLOT_S)


def test_a_trickle_is_in_time_and_the_cell_still_sleeps():
    slots = np.random.default_rng(0).choice(100, 25, replace=False).tolist()
    delays_s, power_w = run(dict.fromkeys(slots, (800, 400)), 0.03, supply=LONG_SLEEPS)
    assert len(delays_s) == 50
    assert max(delays_s) <= 0.03
    assert power_w < SUPPLY["bs"]["idle_w"]


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_burst_is_paced_by_the_slots_of_its_direction(direction):
    """At 80 % of what the 60 ms to its deadline can carry."""
    full = {"id": "s", "user": "u0", direction: {"bits": [1e9], "age_s": [0]}}
    period_bits = grants(cell([20], [full], PATTERN))["services"][0][f"{direction}_bits"]
    bits = [0.8 * 24 * period_bits * (way == direction) for way in DIRECTIONS]
    (delay_s,), _ = run({0: bits}, 0.06)
    assert delay_s <= 0.06
