"""The promises of /schedule, in the same closed loops, on a standard cell."""

import math

import numpy as np
import pytest

from tests.scheduling import test_promises as promises
from tests.scheduling.frames import FRAME_S
from tests.standard.cells import LONG_SLEEPS, SUPPLY, cell, grants, path

SINR_PER_GAIN = 5e13  # The usual gain then gives 27 dB, and a far user is still in range.


def as_grants(request, **options):
    """Each user's first hop becomes its direct link, and any second a repeater's path."""
    users = request["channels"]["users"]
    sinr_db = [10 * np.log10(SINR_PER_GAIN * np.mean(user["user_relay"], axis=1)) for user in users]
    paths = [[path(own[0]), *(path(db, relay=0) for db in own[1:2])] for own in sinr_db]
    blocks = 2 * len(request["channels"]["bs_relay"][0])
    standard = cell(
        paths, [_in_whole_frames(s) for s in request["services"]], blocks=blocks, relays=1
    )
    for user, named in zip(standard["users"], users, strict=True):
        user["id"] = named["id"]
    answer = grants(
        standard | {n: request[n] for n in ("supply", "asleep") if n in request}, **options
    )
    return answer | {"total_power_w": sum(grant["power_w"] for grant in answer["grants"])}


def _in_whole_frames(service):
    """The loops count bits as arriving at the end of their frame."""
    if (max_delay_s := service.get("max_delay_s")) is None:
        return service
    ((direction, queue),) = ((d, service[d]) for d in ("downlink", "uplink") if d in service)
    frames = [math.floor((max_delay_s - age_s) / FRAME_S + 1e-6) for age_s in queue["age_s"]]
    ages_s = [max(max_delay_s - count * FRAME_S, 0.0) for count in frames]
    return service | {direction: queue | {"age_s": ages_s}}


SETTINGS = {
    "no supply": {},
    "supply": {"supply": SUPPLY},
    "long sleeps": {"supply": LONG_SLEEPS},
}


@pytest.fixture(autouse=True)
def _capacities_are_the_standard_cells(monkeypatch):
    monkeypatch.setattr(promises, "schedule", as_grants)


@pytest.mark.parametrize(("seed", "setting"), list(enumerate(SETTINGS)))
@pytest.mark.parametrize("check", promises.PROMISES)
def test_the_promise_holds(check, seed, setting):
    check(as_grants, np.random.default_rng(seed), SETTINGS[setting])
