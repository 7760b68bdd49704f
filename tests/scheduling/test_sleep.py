"""When /schedule wakes and sleeps. Each answer is also read by an independent meter."""

import numpy as np
import pytest

from tests.oracles.window_optimum import least_energy_j
from tests.scheduling.frames import (
    FRAME_S,
    LONG_SLEEPS,
    MODEM,
    NOISE_W,
    SUPPLY,
    SYMBOLS,
    causes,
    frame,
    node_supply,
    queued,
    rayleigh,
    taken,
)
from tests.scheduling.loop import Loop, Service
from tests.scheduling.test_promises import CAPS, steady_bits
from tests.support import schedule

WITH_AND_WITHOUT_MODEM = pytest.mark.parametrize("modem", [{}, {"modem": MODEM}])


def mean_w(loop):
    return sum(answer["supply_j"]["total"] for answer in loop.answers) / loop.time_s


def deeply_asleep(loop):
    return {s["relay"] for s in loop.asleep if s["node"] == "relay" and s["level"] == 1}


@WITH_AND_WITHOUT_MODEM
@pytest.mark.parametrize("seed", range(5))
def test_a_sleep_never_makes_a_listed_service_late(modem, seed):
    """Packets come at any time, each of up to half of what the cell carries in one frame."""
    rng, gains = np.random.default_rng(seed), rayleigh(3, 12, 3, seed)
    max_sleep_s = rng.choice([0.019, 0.033, 1], 3)
    supply = {
        k: node | {"max_sleep_s": s}
        for (k, node), s in zip(SUPPLY.items(), max_sleep_s, strict=True)
    } | {"burst_share": 0.35}
    services = [
        Service(f"s{user}", user, way, max_delay_s=rng.choice([0.021, 0.03, 0.045, 0.13, 0.3]))
        for user, way in enumerate(["downlink", "uplink", "downlink"])
    ]
    bits = steady_bits(gains, {"radio": CAPS} | modem, range(3), "uplink") / 2
    loop = Loop(gains, services, radio=CAPS, supply=supply, **modem)
    for _ in range(60):
        for service in services:
            if rng.random() < 0.15:
                service.add(loop.time_s - rng.uniform(0, 0.98 * FRAME_S), bits * rng.random())
        loop.run(1)
    loop.run(30)
    assert [service.late_share() for service in services] == [0] * 3
    assert mean_w(loop) < 0.9 * (2 + 3 * 0.1 + 3 * 0.005), "it must draw less than idling"


@pytest.mark.parametrize("pause", range(8, 13))
def test_a_burst_that_meets_a_sleep_keeps_half_of_its_frames(pause):
    gains, service = rayleigh(1, 12, 1), Service("s", 0, max_delay_s=0.101)
    loop = Loop(gains, [service], radio=CAPS, supply=LONG_SLEEPS)
    loop.run(pause)
    loop.run(1, [(service, 0.09 * 5 * steady_bits(gains, {"radio": CAPS}), 10)])
    loop.run(10)
    assert service.late_share() == 0


@pytest.mark.parametrize(("share", "load"), [(None, 0.9), (0.8, 0.72), (0.35, 1 / 3)])
@pytest.mark.parametrize(("seed", "frames"), list(enumerate([10, 2, 10, 3, 10, 10, 20, 10])))
def test_a_burst_at_any_moment_finds_enough_relays(seed, frames, share, load):
    """Weak links through many relays, so that one of them alone would carry far too little."""
    rng = np.random.default_rng(seed)
    gains = 0.08 * rayleigh(2, 48, 6, seed) * 10 ** rng.uniform(-0.3, 0.3, (3, 6, 1))
    gains[0] *= 100
    radio = CAPS | {"relay_max_power_w": 0.01}
    services = [Service(f"s{u}", u, max_delay_s=frames * FRAME_S + 0.001) for u in range(2)]
    bits = steady_bits(gains, {"radio": radio}, range(2))
    loop = Loop(gains, services, radio=radio, supply=SUPPLY | {"burst_share": share})
    loop.run(20 + seed, [(service, 10) for service in services])
    loop.run(1, [(service, load * bits, frames) for service in services])
    loop.run(frames)
    assert [service.late_share() for service in services] == [0, 0]


@WITH_AND_WITHOUT_MODEM
@pytest.mark.parametrize("seed", range(3))
def test_no_sleep_is_ordered_at_the_cost_of_a_burst_that_has_been_reported(modem, seed):
    """It finds every node awake, and takes 90 % of what they can carry."""
    gains, given = rayleigh(2, 12, 3, seed), {"radio": CAPS} | modem
    services = [Service(f"s{user}", user, max_delay_s=0.101) for user in range(2)]
    bits = steady_bits(gains, given, range(2))
    loop = Loop(gains, services, supply=LONG_SLEEPS, **given)
    loop.run(20, [(service, 10) for service in services])
    loop.asleep = []
    loop.run(1, [(service, 0.09 * bits, 100) for service in services])
    loop.run(10)
    assert [service.late_share() for service in services] == [0, 0]


@pytest.mark.parametrize(
    ("max_delay_s", "share", "level", "duration_s"),
    [(0.28, 0.35, 1, 0.14), (0.28, 0.9, 0, 0.03), (0.28, 1, 0, 0.01), (None, 1, 1, 0.05)],
)
def test_a_sleep_lasts_as_long_as_budget_and_burst_allow(max_delay_s, share, level, duration_s):
    listed = [{"id": "web", "user": "u0", "max_delay_s": max_delay_s}]
    answer = schedule(frame(rayleigh(1, 4), listed, supply=SUPPLY | {"burst_share": share}))
    (sleep,) = (sleep for sleep in answer["sleep"] if sleep["node"] == "bs")
    assert (sleep["level"], sleep["duration_s"]) == (level, pytest.approx(duration_s))


@pytest.mark.parametrize(("share", "codes"), [(1, ["no_sleep_fits"]), (0.5, [])])
def test_a_frame_that_is_too_short_for_a_sleep_gets_a_warning(share, codes):
    listed = [{"id": "game", "user": "u0", "max_delay_s": 0.03}]
    request = frame(rayleigh(1, 4), listed, supply=SUPPLY | {"burst_share": share})
    answer = schedule(request | {"frame_s": 0.005})
    assert [warning["code"] for warning in answer["warnings"]] == codes
    assert any(sleep["node"] == "bs" for sleep in answer["sleep"]) == (not codes)


@WITH_AND_WITHOUT_MODEM
def test_a_load_that_would_just_rule_out_every_sleep_is_sent_in_fewer_frames(modem):
    """A sleep takes 6 ms of a frame's 10, and the load over half of the time."""
    gains, service = rayleigh(1, 12, 2), Service("s", 0, max_delay_s=0.2)
    bits = 0.6 * steady_bits(gains, {"radio": CAPS} | modem)
    loop = Loop(gains, [service], radio=CAPS, supply=SUPPLY, **modem)
    loop.run(100, [(service, bits / 2, 2)])
    answers = loop.answers[20:]
    assert np.mean([answer["active_s"] for answer in answers]) > 0.004
    assert np.mean([any(s["node"] == "bs" for s in a["sleep"]) for a in answers]) > 0.3
    assert service.late_share(to_s=0.8) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_window_for_due_bits_takes_within_a_tenth_of_the_least_energy(seed):
    gains, bs = rayleigh(3, 32, 1, seed), {"send_w": 3, "receive_w": 3, "idle_w": 0}
    bits = np.array([[8000 * (1 + user), 3000] for user in range(3)])
    services = [
        queued(f"s{user}", user, down, uplink={"bits": [up], "age_s": [0.1]})
        for user, (down, up) in enumerate(bits.tolist())
    ]

    answer = schedule(frame(gains, services, radio=CAPS, supply={"bs": bs}))

    bound_j = least_energy_j(NOISE_W / gains[:, 0], bits, CAPS, 3, SYMBOLS / FRAME_S)
    assert answer["unserved"] == []
    assert bound_j <= answer["supply_j"]["total"] < 1.1 * bound_j


@WITH_AND_WITHOUT_MODEM
def test_with_no_cost_for_being_awake_the_bits_are_paced_as_without_a_supply(modem):
    request = frame(rayleigh(2, 16), [queued("s", 0, 400_000, frames_left=10)], **modem)
    free = {"bs": {"send_w": 5, "receive_w": 5, "idle_w": 5}}
    answer = schedule(request | {"supply": free})
    assert (answer["active_s"], answer["sleep"]) == (FRAME_S, [])
    assert answer["subcarriers"] == schedule(request)["subcarriers"]


def test_spare_relays_sleep_deeply_and_a_surge_finds_them():
    gains = 2e-12 * np.random.default_rng(0).uniform(0.5, 1.5, (5, 4, 24))
    radio = {"bs_max_power_w": 20, "user_max_power_w": 1, "relay_max_power_w": 0.02}
    services = [Service(f"s{user}", user, max_delay_s=0.2) for user in range(4)]
    bits = 0.7 * steady_bits(gains, {"radio": radio}, range(4))
    assert bits > 1.3 * steady_bits(gains[:, :1], {"radio": radio}, range(4))
    services.append(Service("game", 0, max_delay_s=0.03))
    supply = SUPPLY | {"relay": node_supply(0.3), "burst_share": 0.1}
    loop = Loop(gains, services, radio=radio, supply=supply)
    loop.run(42, [(services[-1], 100)])
    assert len(deeply_asleep(loop)) >= 2
    loop.run(70, [(service, bits / 4, 4) for service in services[:4]])
    loop.run(20)
    assert max(service.late_share() for service in services) <= 0.02


def test_a_users_only_relay_stays_ready_for_it():
    gains = rayleigh(2, 12, 3)
    gains[1, 2] = gains[2, :2] = 0
    busy, quiet = (Service(f"s{user}", user, max_delay_s=0.03) for user in range(2))
    loop = Loop(gains, [busy, quiet], radio=CAPS, supply=LONG_SLEEPS)
    for _ in range(5):
        loop.run(17, [(busy, 1000)])
        loop.run(1, [(quiet, 1000)])
    loop.run(3)
    assert (busy.late_share(), quiet.late_share()) == (0, 0)
    assert 2 not in deeply_asleep(loop)


@pytest.mark.parametrize(
    "node", [{"node": "bs"}, {"node": "user", "user": "u0"}, {"node": "relay", "relay": 1}]
)
def test_due_bits_go_once_their_node_wakes_and_are_reported_if_it_does_not(node):
    gains = rayleigh(2, 8)
    gains[1, 0] = 0
    request = frame(gains, [queued("s", 0, 2000), queued("other", 1, 2000)], supply=SUPPLY)

    in_time = schedule(request | {"asleep": [node | {"level": 0, "for_s": 0.007}]})
    too_late = schedule(request | {"asleep": [node | {"level": 0, "for_s": 0.02}]})

    assert (in_time["start_s"], taken(in_time)) == (0.007, {"s": 2000, "other": 2000})
    assert causes(too_late)["s"] == "asleep"
