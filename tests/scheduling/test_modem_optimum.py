import numpy as np
import pytest

from tests.oracles.nr import least_power_w
from tests.scheduling.frames import CYCLES, MODEM, NOISE_W, frame, queued, rayleigh
from tests.support import schedule


def excess_over_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    users, blocks = [(1, 2), (1, 3), (2, 3), (2, 4)][seed % 4]
    gains = rayleigh(users, blocks, 2, seed)
    demands = np.round(10 ** rng.uniform(1.3, 2.9, (users, 2))) * [1, seed % 3 > 0]
    services = [
        queued(f"s{user}", user, CYCLES * down, uplink={"bits": [CYCLES * up], "age_s": [0.1]})
        for user, (down, up) in enumerate(demands.tolist())
    ]
    answer = schedule(frame(gains, services, modem=MODEM))
    assert answer["unserved"] == []
    return answer["total_power_w"] / least_power_w(NOISE_W / gains, demands) - 1


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 9])
def test_on_a_few_blocks_the_power_is_within_2_per_cent_of_exhaustive_search(seed):
    assert -1e-3 < excess_over_exhaustive_search(seed) < 0.02
