"""The promises of /schedule, in the same closed loops, on a standard cell."""

import math

import numpy as np
import pytest

from tests.oracles.standard import capacity
from tests.oracles.standard.frame import Frame
from tests.scheduling import test_promises as promises
from tests.scheduling.frames import FRAME_S, frame
from tests.standard.cells import LONG_SLEEPS, SUPPLY, cell, clocked, exact, grants, path, signal

SINR_PER_GAIN = 5e13  # The usual gain then gives 27 dB, and a far user is still in range.
FRAME_SLOTS = 20
CONTROL = {
    "control": {"symbols": 3, "cces_per_slot": 24, "harq_processes": 32},
    "header_bits": 24,
    # In each frame, so that all frames carry the same.
    "signals": [signal("ssb", "downlink", 0, 20, 2, symbols=8), signal("sr", "uplink", 4, 20, 1)],
}
SETTINGS = {
    "no supply": {},
    "supply": {"supply": SUPPLY},
    "long sleeps": {"supply": LONG_SLEEPS},
    "control": {"supply": SUPPLY, "carrier": CONTROL},
    "control and long sleeps": {"supply": LONG_SLEEPS, "carrier": CONTROL},
}
# On /grants, a need that its link cannot meet counts as best effort: see test_hard_loops.py.
PROMISES = [check for check in promises.PROMISES if "hopeless" not in check.__name__]


def standard_cell(request, first_slot=0):
    """Each user's first hop becomes its direct link, and any second a repeater's path."""
    users = request["channels"]["users"]
    sinr_db = [10 * np.log10(SINR_PER_GAIN * np.mean(user["user_relay"], axis=1)) for user in users]
    paths = [[path(own[0]), *(path(db, relay=0) for db in own[1:2])] for own in sinr_db]
    blocks = 2 * len(request["channels"]["bs_relay"][0])
    services = [_in_whole_frames(service) for service in request["services"]]
    standard = exact(cell(paths, services, blocks=blocks, relays=1))
    for user, named in zip(standard["users"], users, strict=True):
        user["id"] = named["id"]
    if "carrier" in request:
        standard = clocked(standard, first_slot=first_slot, **request["carrier"])
    return standard | {name: request[name] for name in ("supply", "asleep") if name in request}


def as_grants(request, state=None, **options):
    """The loops carry only `state`, so the slot clock and the bookings travel with it."""
    first_slot, booked, state = state or (0, [], None)
    standard = standard_cell(request, first_slot) | ({"booked": booked} if booked else {})
    answer = grants(standard, state=state, **options)
    carried = first_slot + FRAME_SLOTS, answer.get("booked", []), answer["state"]
    return answer | {"state": carried}


def steady_bits(gains, given, users=(0,), way="downlink"):
    standard = Frame(standard_cell(frame(gains, [], **given)))
    return capacity.steady_bits(standard, [f"u{user}" for user in users], way)


def _in_whole_frames(service):
    """The loops count bits as arriving at the end of their frame."""
    if (max_delay_s := service.get("max_delay_s")) is None:
        return service
    ((direction, queue),) = ((d, service[d]) for d in ("downlink", "uplink") if d in service)
    frames = [math.floor((max_delay_s - age_s) / FRAME_S + 1e-6) for age_s in queue["age_s"]]
    ages_s = [max(max_delay_s - count * FRAME_S, 0.0) for count in frames]
    return service | {direction: queue | {"age_s": ages_s}}


def assert_kept(check, seed, setting):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(promises, "steady_bits", steady_bits)
        check(as_grants, np.random.default_rng(seed), SETTINGS[setting])


@pytest.mark.parametrize(("seed", "setting"), list(enumerate(SETTINGS)))
@pytest.mark.parametrize("check", PROMISES)
def test_the_promise_holds(check, seed, setting):
    assert_kept(check, seed, setting)
