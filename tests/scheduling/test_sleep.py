"""When /schedule wakes and sleeps. Each answer is also read by an independent meter."""

import numpy as np
import pytest

from tests.scheduling.frames import (
    FRAME_S,
    MODEM,
    SUPPLY,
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
    }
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


@pytest.mark.parametrize("seed", range(8))
def test_a_burst_of_a_third_of_the_cell_finds_enough_relays(seed):
    """Weak links through many relays, so that one of them alone would carry far too little."""
    rng = np.random.default_rng(seed)
    gains = 0.02 * rayleigh(2, 12, 6, seed) * 10 ** rng.uniform(-0.3, 0.3, (3, 6, 1))
    gains[0] *= 100
    radio = CAPS | {"relay_max_power_w": 0.01}
    services = [Service(f"s{user}", user, max_delay_s=0.101) for user in range(2)]
    bits = steady_bits(gains, {"radio": radio}, range(2))
    loop = Loop(gains, services, radio=radio, supply=SUPPLY)
    loop.run(20 + seed, [(service, 10) for service in services])
    loop.run(1, [(service, bits / 3, 10) for service in services])
    loop.run(10)
    assert [service.late_share() for service in services] == [0, 0]


@WITH_AND_WITHOUT_MODEM
@pytest.mark.parametrize("seed", range(3))
def test_no_sleep_is_ordered_at_the_cost_of_a_burst_that_has_been_reported(modem, seed):
    """It finds every node awake, and takes 90 % of what they can carry."""
    gains, given = rayleigh(2, 12, 3, seed), {"radio": CAPS} | modem
    services = [Service(f"s{user}", user, max_delay_s=0.101) for user in range(2)]
    bits = steady_bits(gains, given, range(2))
    loop = Loop(gains, services, supply=SUPPLY, **given)
    loop.run(20, [(service, 10) for service in services])
    loop.asleep = []
    loop.run(1, [(service, 0.09 * bits, 100) for service in services])
    loop.run(10)
    assert [service.late_share() for service in services] == [0, 0]


def test_a_long_budget_allows_a_deep_sleep():
    listed = [{"id": "web", "user": "u0", "max_delay_s": 0.28}]
    answer = schedule(frame(rayleigh(1, 4), listed, supply=SUPPLY))
    (sleep,) = (sleep for sleep in answer["sleep"] if sleep["node"] == "bs")
    assert (sleep["level"], sleep["duration_s"]) == (1, pytest.approx(0.14))


@pytest.mark.parametrize("seed", range(3))
def test_a_window_for_due_bits_takes_within_a_quarter_of_the_least_energy(seed):
    """Against a search over lengths, each of them a short frame without a supply."""
    gains, bs = rayleigh(3, 32, 1, seed), {"send_w": 3, "receive_w": 3, "idle_w": 0}
    both = {"uplink": {"bits": [3000], "age_s": [0.1]}}
    services = [queued(f"s{user}", user, 8000 * (1 + user), **both) for user in range(3)]

    def energy_j(active_s):
        due = [service | {"max_delay_s": 0.1 + active_s} for service in services]
        answer = schedule(frame(gains, due, radio=CAPS) | {"frame_s": active_s})
        return np.inf if answer["unserved"] else active_s * (3 + answer["total_power_w"] / 2)

    answer = schedule(frame(gains, services, radio=CAPS, supply={"bs": bs}))

    assert answer["unserved"] == []
    assert answer["supply_j"]["total"] < 1.25 * min(map(energy_j, np.geomspace(1e-3, 1e-2, 30)))


@WITH_AND_WITHOUT_MODEM
def test_with_no_cost_for_being_awake_the_bits_are_paced_as_without_a_supply(modem):
    request = frame(rayleigh(2, 16), [queued("s", 0, 400_000, frames_left=10)], **modem)
    free = {"bs": {"send_w": 5, "receive_w": 5, "idle_w": 5}}
    answer = schedule(request | {"supply": free})
    assert (answer["active_s"], answer["sleep"]) == (FRAME_S, [])
    assert answer["subcarriers"] == schedule(request)["subcarriers"]


def test_spare_relays_sleep_deeply_and_a_surge_finds_them():
    gains = 2e-12 * np.random.default_rng(0).uniform(0.5, 1.5, (5, 8, 24))
    radio = {"bs_max_power_w": 20, "user_max_power_w": 1, "relay_max_power_w": 0.02}
    services = [Service(f"s{user}", user, max_delay_s=0.2) for user in range(4)]
    bits = 0.7 * steady_bits(gains, {"radio": radio}, range(4))
    assert bits > 1.3 * steady_bits(gains[:, :1], {"radio": radio}, range(4))
    services.append(Service("game", 0, max_delay_s=0.03))
    loop = Loop(gains, services, radio=radio, supply=SUPPLY | {"relay": node_supply(0.3)})
    loop.run(40, [(services[-1], 100)])
    assert len(deeply_asleep(loop)) >= 2
    loop.run(70, [(service, bits / 4, 4) for service in services[:4]])
    loop.run(20)
    assert max(service.late_share() for service in services) <= 0.02


def test_a_users_only_relay_stays_ready_for_it():
    gains = rayleigh(2, 12, 3)
    gains[1, 2] = gains[2, :2] = 0
    busy, quiet = (Service(f"s{user}", user, max_delay_s=0.03) for user in range(2))
    loop = Loop(gains, [busy, quiet], radio=CAPS, supply=SUPPLY)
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
