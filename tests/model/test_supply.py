import math

import numpy as np
import pytest

from service.model.supply import NodeSupply, Sleep, SleepLevel, Supply

LEVELS = (SleepLevel(20, 0.006, 0.072), SleepLevel(0.8, 0.05, 0.8))
STATION = NodeSupply(116, 88, 44, LEVELS)


@pytest.mark.parametrize(
    ("duration_s", "level", "energy_j"),
    [(0.005, None, 0.22), (0.006, 0, 0.192), (0.049, 0, 1.052), (0.05, 1, 0.84), (1, 1, 1.6)],
)
def test_a_pause_takes_its_cheapest_level(duration_s, level, energy_j):
    assert STATION.best_level(duration_s) == level
    assert STATION.pause_j(duration_s) == pytest.approx(energy_j)


def test_a_pause_beyond_the_longest_sleep_is_several():
    brief = NodeSupply(116, 88, 44, LEVELS, max_sleep_s=0.019)
    assert brief.best_level(0.06) is None
    assert brief.pause_j(0.058) == pytest.approx(3 * (0.072 + 20 * 0.019) + 44 * 0.001)
    assert brief.pause_j(0.024) == pytest.approx(2 * 0.072 + 20 * 0.024)


def test_a_sleep_must_earn_its_transition():
    dear = NodeSupply(2, 2, 2, (SleepLevel(1, 0.001, 0.1),))
    assert (dear.best_level(0.09), dear.best_level(0.11), dear.break_even_s) == (None, 0, 0.1)
    assert (STATION.break_even_s, NodeSupply().break_even_s) == (0.006, math.inf)


def test_a_frame_counts_each_state_and_only_new_transitions():
    running = (Sleep(0, 0, 0, 0.002), Sleep(2, 1, 0, 0.5))
    supply = Supply(STATION, NodeSupply(), STATION, 1, 1, running)
    send_s, receive_s = np.array([0.003, 0.001, 0]), np.array([0.001, 0.003, 0])
    ordered = [Sleep(0, 1, 0.007, 0.2)]
    energy_j = supply.frame_j(0.01, send_s, receive_s, np.array([0.1, 0.2, 0]), ordered)
    station_j = 20 * 0.002 + 116 * 0.003 + 88 * 0.001 + 44 * 0.001 + 0.8 * 0.003 + 0.8 + 0.1
    assert energy_j == pytest.approx([station_j, 0.2, 0.008])
    assert supply.asleep_s.tolist() == [0.002, 0, 0.5]
