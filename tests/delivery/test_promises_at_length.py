"""The promises of /schedule, in every setting and on many more cells."""

import numpy as np
import pytest

from tests.scheduling import test_promises as promises

pytestmark = [
    pytest.mark.parametrize("check", promises.PROMISES),
    pytest.mark.parametrize("seed", range(8)),
]


@pytest.mark.parametrize("setting", promises.SETTINGS)
def test_schedule_keeps_the_promise(check, seed, setting):
    check(promises.schedule, np.random.default_rng(seed), promises.SETTINGS[setting])
