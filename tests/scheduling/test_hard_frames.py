"""Frames on which a scheduler can collapse, lock a user out, or report the wrong thing."""

import numpy as np
import pytest

from service.scheduling.two_way.allocator import TwoWayAllocator
from tests.scheduling.frames import (
    FRAME_S,
    LONG_SLEEPS,
    MODEM,
    causes,
    frame,
    queued,
    rayleigh,
    taken,
)
from tests.scheduling.loop import Loop, Service
from tests.scheduling.test_promises import CAPS, SETTINGS, steady_bits
from tests.support import codes, schedule

IN_THREE_SETTINGS = pytest.mark.parametrize(
    "given", [pytest.param(SETTINGS[name], id=name) for name in ("shannon", "modem", "supply")]
)


def old_download(user):
    return {"id": "file", "user": f"u{user}", "downlink": {"bits": [50_000], "age_s": [0.2]}}


def user_asleep(for_s):
    sleep = {"node": "user", "user": "u0", "level": 0, "for_s": for_s}
    return {"supply": LONG_SLEEPS, "asleep": [sleep]}


@IN_THREE_SETTINGS
@pytest.mark.parametrize("way", ["downlink", "uplink"])
@pytest.mark.parametrize(("frames_left", "load"), [(None, 1000), (1, 2)])
def test_a_backlog_gets_about_what_its_link_carries(given, way, frames_left, load):
    for gain_db in range(-8, 31, 6):
        gains = rayleigh(1, 12, 2, 3) * 10 ** (gain_db / 10)
        bits = steady_bits(gains, given, way=way)
        backlog = queued("s", 0, load * bits, frames_left=frames_left, direction=way)
        assert taken(schedule(frame(gains, [backlog], **given)))["s"] >= 0.8 * bits


def late_shares_behind_six_weak_relays(given, seed, quiet_frames=0):
    rng = np.random.default_rng(seed)
    users = range(rng.integers(1, 4))
    way = str(rng.choice(["downlink", "uplink"]))
    spread = 10 ** rng.uniform(-0.5, 0.5, (1 + len(users), 1, 1))
    gains = 0.08 * rayleigh(len(users), 12, 6, seed) * spread
    gains[0] *= 100
    given = given | {"radio": CAPS | {"relay_max_power_w": 0.01}}
    services = [Service(f"s{user}", user, way, max_delay_s=0.101) for user in users]
    bits = steady_bits(gains, given, users, way)
    loop = Loop(gains, services, **given)
    if quiet_frames:
        loop.run(3, [(service, 500) for service in services])
        loop.run(quiet_frames)
    from_s = loop.time_s - 1e-3
    loop.run(1, [(service, 0.09 * bits, 100) for service in services])
    loop.run(10)
    return {service.late_share(from_s) for service in services}


@IN_THREE_SETTINGS
@pytest.mark.parametrize("seed", [3, 19, 49, 67, 75, 83])
def test_six_weak_relays_at_their_caps_deliver_a_burst(given, seed):
    assert late_shares_behind_six_weak_relays(given, seed) == {0}


@pytest.mark.parametrize(("setting", "quiet_frames"), [("modem", 1), ("modem and supply", 12)])
@pytest.mark.parametrize("seed", [49, 71, 155, 191, 341])
def test_six_weak_relays_deliver_a_burst_after_a_light_load(setting, quiet_frames, seed):
    assert late_shares_behind_six_weak_relays(SETTINGS[setting], seed, quiet_frames) == {0}


@IN_THREE_SETTINGS
@pytest.mark.parametrize("need", ["deadline", "guarantee"])
@pytest.mark.parametrize("load", [1.5, 6])
def test_a_need_beyond_its_link_shares_the_cell_as_best_effort(given, need, load):
    """Half of the time for each is a fair share that any scheduler can give."""
    gains = rayleigh(2, 12, 2, 3)
    gains[1] *= 0.03
    far_bits, near_bits = (steady_bits(gains, given, [user]) for user in range(2))
    fields = {"max_delay_s": 0.05}
    if need == "guarantee":
        fields = {"guaranteed_rate_bps": load * far_bits / FRAME_S}
    far, near = Service("far", 0, priority=1, **fields), Service("near", 1)
    loop = Loop(gains, [far, near], **given)
    loop.run(1, [(near, 1e9)])
    loop.run(30, [(far, load * far_bits / 4, 4)])
    assert np.mean(near.frame_bits[10:]) > 0.45 * near_bits
    assert np.mean(far.frame_bits[10:]) > 0.45 * far_bits
    assert set(far.causes[10:]) == {"power_cap"}


@pytest.mark.parametrize("margin_db", [30, 40])
@pytest.mark.parametrize("frames_left", [None, 1])
def test_a_margin_that_would_lock_its_user_out_is_passed_over(margin_db, frames_left):
    margins = {"link_margins": [{"user": "u0", "downlink_db": margin_db}]}
    services = [queued("s", 0, 5000, frames_left=frames_left)]
    gains = rayleigh(1, 12, 2, 3)
    answer = schedule(frame(gains, services, radio=CAPS, modem=MODEM | margins))
    assert (taken(answer), codes(answer["warnings"])) == ({"s": 5000}, ["field_not_used"])

    for_all = schedule(frame(gains, services, radio=CAPS, modem=MODEM | {"margin_db": margin_db}))
    assert (causes(for_all), for_all["warnings"]) == ({"s": "power_cap"}, [])


def test_overdue_best_effort_is_served_in_the_frame_in_which_its_user_wakes():
    services = [old_download(0), queued("other", 1, 5000)]
    request = frame(rayleigh(2, 12), services, radio=CAPS, **user_asleep(0.004))
    answer = schedule(request)
    assert (answer["unserved"], taken(answer)["file"] > 0) == ([], True)


def test_a_user_that_wakes_too_late_for_the_window_is_awake_for_the_next():
    services = [queued("s", 0, 50_000, frames_left=20), queued("other", 1, 5000, frames_left=20)]
    request = frame(rayleigh(2, 12), services, radio=CAPS, **user_asleep(0.004))
    answer = schedule(request)
    assert taken(answer)["s"] == 0
    own = [sleep for sleep in answer["sleep"] if sleep.get("user") in ("u0", None)]
    assert max(s["start_s"] + s["duration_s"] for s in own if s["node"] != "relay") <= FRAME_S


@pytest.mark.parametrize("node", [{"node": "bs"}, {"node": "user", "user": "u0"}])
def test_overdue_best_effort_behind_a_sleep_is_listed(node):
    asleep = [node | {"level": 0, "for_s": 0.03}]
    request = frame(rayleigh(1, 4), [old_download(0)], supply=LONG_SLEEPS, asleep=asleep)
    assert causes(schedule(request)) == {"file": "asleep"}


def test_a_guarantee_that_can_be_made_up_later_is_not_listed():
    stream = queued("stream", 0, 5000, frames_left=20)
    stream["downlink"]["guaranteed_rate_bps"] = 10_000
    services = [stream, queued("other", 1, 5000)]
    answer = schedule(frame(rayleigh(2, 12), services, **user_asleep(0.02)))
    assert (taken(answer)["stream"], answer["unserved"]) == (0, [])


def test_the_searches_of_an_overloaded_frame_do_not_grow_with_its_priorities(monkeypatch):
    searches, allocate = [], TwoWayAllocator.allocate
    monkeypatch.setattr(TwoWayAllocator, "allocate", lambda *a: searches.append(1) or allocate(*a))
    services = [queued(f"s{n}", n % 12, 4000, priority=1 + n) for n in range(120)]
    sent = list(taken(schedule(frame(rayleigh(12, 48), services, radio=CAPS))).values())
    first_short = sent.index(next(bits for bits in sent if bits < 4000))
    assert 4000 * first_short > 0.9 * sum(sent), "the cell goes to the highest priorities"
    assert len(searches) <= 12
