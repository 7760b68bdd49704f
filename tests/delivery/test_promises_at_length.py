"""The promises of both routes for frames, in every setting and on many more cells."""

import numpy as np
import pytest

from tests.scheduling import test_promises as promises
from tests.standard import test_promises as standard

pytestmark = [
    pytest.mark.parametrize("check", promises.PROMISES),
    pytest.mark.parametrize("seed", range(8)),
]


@pytest.mark.parametrize("setting", promises.SETTINGS)
def test_schedule_keeps_the_promise(check, seed, setting):
    check(promises.schedule, np.random.default_rng(seed), promises.SETTINGS[setting])


@pytest.mark.parametrize("setting", standard.SETTINGS)
def test_grants_keeps_the_promise(check, seed, setting, monkeypatch):
    monkeypatch.setattr(promises, "schedule", standard.as_grants)
    check(standard.as_grants, np.random.default_rng(seed), standard.SETTINGS[setting])
