"""What /schedule promises, on seeded cells. Each promise takes the scheduler to judge."""

import numpy as np
import pytest

from tests.oracles.capacity import equal_bits
from tests.scheduling.frames import (
    CYCLES,
    FRAME_S,
    LONG_SLEEPS,
    MODEM,
    NOISE_W,
    SUPPLY,
    SYMBOLS,
    frame,
    queued,
    rayleigh,
    taken,
)
from tests.scheduling.loop import Loop, Service, send_nothing
from tests.support import schedule

CAPS = {"bs_max_power_w": 0.5, "user_max_power_w": 0.05, "relay_max_power_w": 0.2}
SETTINGS = {
    "shannon": {"radio": CAPS},
    "modem": {"radio": CAPS, "modem": MODEM},
    "supply": {"radio": CAPS, "supply": SUPPLY},
    "modem and supply": {"radio": CAPS, "modem": MODEM, "supply": SUPPLY},
    "long sleeps": {"radio": CAPS, "supply": LONG_SLEEPS},
}
PROMISES = []
RELAYS = range(1, 4)


def burst_share(given):
    """The whole cell, unless the request itself asks for less."""
    return given.get("supply", {}).get("burst_share", 1)


def promise(check):
    PROMISES.append(check)
    return check


def cell(rng, users, subcarriers=12):
    relays = int(rng.integers(RELAYS.start, RELAYS.stop))
    gains = rayleigh(users, subcarriers, relays, int(rng.integers(2**31)))
    return gains * 10 ** rng.uniform(-0.5, 0.5, (1 + users, 1, 1))


def direction(rng):
    return str(rng.choice(["downlink", "uplink"]))


def steady_bits(gains, given, users=(0,), way="downlink"):
    """What one frame can carry for each of these users at once, by an independent search."""
    snr_per_w = gains[[0, *(1 + user for user in users)]] / NOISE_W
    cycles = CYCLES if "modem" in given else None
    return equal_bits(snr_per_w, given["radio"], way, SYMBOLS, cycles)


def burst(ask, rng, given, load, users):
    """The late share of one burst for each user, with 100 ms to go."""
    gains, way = cell(rng, users), direction(rng)
    services = [Service(f"s{user}", user, way, max_delay_s=0.101) for user in range(users)]
    bits = steady_bits(gains, given, range(users), way)
    loop = Loop(gains, services, ask, **given)
    loop.run(5, [(service, 500) for service in services])
    loop.run(int(rng.integers(12, 30)))  # So that it meets any part of a sleep.
    from_s = loop.time_s - 1e-3
    loop.run(1, [(service, bits * load / 10, 100) for service in services])
    loop.run(10)
    return np.mean([service.late_share(from_s) for service in services])


@promise
def a_burst_that_a_steady_rate_can_carry_is_delivered(ask, rng, given):
    load = 0.9 * burst_share(given)
    assert burst(ask, rng, given, load, users=int(rng.integers(1, 4))) == 0


@promise
def a_lasting_load_gets_the_whole_cell(ask, rng, given):
    users, way = int(rng.integers(1, 4)), direction(rng)
    gains = cell(rng, users)
    services = [Service(f"s{user}", user, way, max_delay_s=0.101) for user in range(users)]
    bits = 0.9 * steady_bits(gains, given, range(users), way)
    loop = Loop(gains, services, ask, **given)
    loop.run(20, [(service, 10) for service in services])
    loop.run(60, [(service, bits / 4, 4) for service in services])
    loop.run(10)
    assert {service.late_share(0.2 + 0.5) for service in services} == {0}


@promise
def over_capacity_about_the_excess_is_lost(ask, rng, given):
    load = rng.choice([1.05, 1.3, 2.0])
    assert burst(ask, rng, given, load, users=1) <= 1 - burst_share(given) / load + 0.07


@promise
def a_user_is_back_to_normal_soon_after_a_fade(ask, rng, given):
    gains, way = cell(rng, 2), direction(rng)
    fading, other = (Service(f"s{user}", user, way, max_delay_s=0.08) for user in range(2))
    bits = 0.5 * steady_bits(gains, given, range(2), way)
    loop = Loop(gains, [fading, other], ask, discards=rng.random() < 0.5, **given)
    arrivals = [(fading, bits / 2, 2), (other, bits / 2, 2)]
    loop.run(10, arrivals)
    loop.gains[1] *= 10 ** -rng.uniform(3, 6)
    loop.run(15, arrivals)
    loop.gains[1] = gains[1]
    loop.run(60, arrivals)
    loop.run(8)
    assert fading.late_share(0.1, 0.2) > 0, "the fade must be deep enough"
    assert fading.late_share(0.25 + 0.45) == 0
    assert other.late_share(0.25 + 0.45) == 0


@promise
def users_that_come_and_go_are_served_in_time(ask, rng, given):
    gains = cell(rng, 4)
    services = [Service(f"s{u}", u, direction(rng), max_delay_s=0.05) for u in range(4)]
    bits = 0.3 * steady_bits(gains, given, range(4), "uplink")
    loop = Loop(gains, services, ask, **given)
    for _ in range(4):
        loop.absent = set(rng.choice(4, rng.integers(4), replace=False).tolist())
        loop.run(6, [(s, bits * rng.random()) for s in services if s.user not in loop.absent])
        loop.run(5)
    assert {service.late_share() for service in services if service.packets} == {0}


@promise
def no_state_denies_service_while_the_cell_has_room(ask, rng, given):
    gains, way = cell(rng, 2), direction(rng)
    flooded = [Service("s0", 0, way, max_delay_s=0.03), Service("s1", 1, way)]
    loop = Loop(gains * 10 ** rng.uniform(-2, 3), flooded, ask, **given)
    loop.run(15, [(service, 10 ** rng.uniform(4, 7)) for service in flooded])
    bits = steady_bits(gains, given, range(2), way) // 2
    services = [queued("s0", 0, bits, direction=way), queued("s1", 1, 1e6, frames_left=None)]
    sent = taken(ask(frame(gains, services, **given), state=loop.state))
    hurried = ask(frame(gains, services[:1], **given), state=loop.state, time_limit_s=1e-9)
    assert (sent["s0"], taken(hurried)["s0"]) == (bits, bits)
    assert sent["s1"] > 0


@promise
def a_hopeless_user_takes_no_power_that_others_need(ask, rng, given):
    gains, way = cell(rng, 2), direction(rng)
    bits = steady_bits(gains, given, [1], way)
    gains[1] *= 10 ** -rng.uniform(2, 6)
    far = Service("far", 0, way, max_delay_s=0.05, priority=1)
    near = Service("near", 1, way, max_delay_s=0.05, priority=99)
    loop = Loop(gains, [far, near], ask, **given)
    loop.run(20, [(far, 30 * bits), (near, 0.8 * bits)])
    loop.run(10, [(far, 30 * bits)])
    assert near.late_share() == 0
    assert {answer["total_power_w"] for answer in loop.answers[-4:]} == {0}
    assert "power_cap" in far.causes[-4:]


@promise
def removing_lower_priorities_rescues_no_due_bits(ask, rng, given):
    served = 0
    for _ in range(12):
        users = int(rng.integers(1, 5))
        gains, services = cell(rng, users, int(rng.integers(2, 16))), []
        for index in range(5):
            bits = np.round(10 ** rng.uniform(2, 4.8, 3)).tolist()
            queue = {"bits": bits[int(rng.random() < 0.8) :], "age_s": [0.11, 0.1, 0.05]}
            queue["age_s"] = queue["age_s"][-len(queue["bits"]) :]
            owner = {"id": f"s{index}", "user": f"u{rng.integers(users)}", "priority": 1 + index}
            services.append(owner | {"max_delay_s": 0.11, direction(rng): queue})
        in_all = taken(ask(frame(gains, services, **given)))
        for index, service in enumerate(services[:-1]):
            due_bits = sum((service.get("downlink") or service["uplink"])["bits"][:-1])
            served += in_all[service["id"]] >= due_bits
            if in_all[service["id"]] < due_bits:
                without = taken(ask(frame(gains, services[: index + 1], **given)))
                assert without[service["id"]] < due_bits
    assert served


@promise
def best_effort_is_shared_by_weight_over_time(ask, rng, given):
    """Equal channels, on which proportional fairness gives rates in step with the weights."""
    users, subcarriers = [(8, 6), (5, 2), (3, 24)][rng.integers(3)]
    weights = rng.choice([1.0, 2.0], users)
    services = [Service(f"s{u}", u, weight=weight) for u, weight in enumerate(weights.tolist())]
    loop = Loop(np.full((1 + users, 2, subcarriers), 1e-11), services, ask, **given)
    loop.run(1, [(service, 1e9) for service in services])
    loop.run(80)
    bits = np.array([sum(service.frame_bits[10:]) for service in services])
    assert bits.sum() > 0.6 * 70 * steady_bits(loop.gains, given)
    assert bits / weights == pytest.approx(bits.sum() / weights.sum(), rel=0.2)


@promise
def a_far_user_is_not_starved_by_near_ones(ask, rng, given):
    gains = cell(rng, 4, 3)
    gains[1] *= 0.01
    services = [Service(f"s{user}", user) for user in range(4)]
    loop = Loop(gains, services, ask, **given)
    loop.run(1, [(service, 1e9) for service in services])
    loop.run(60)
    assert sum(services[0].frame_bits[20:]) > 0.4 * 40 / 4 * steady_bits(gains, given)


@promise
def a_small_packet_goes_within_100_ms(ask, rng, given):
    users = int(rng.integers(2, 9))
    downloads = [Service(f"s{user}", user, weight=100) for user in range(1, users)]
    ping = Service("ping", int(rng.integers(2)), direction(rng), weight=0.01)
    loop = Loop(cell(rng, users, int(rng.integers(3, 12))), [ping, *downloads], ask, **given)
    loop.run(1, [(service, 1e9) for service in downloads])
    for _ in range(3):
        loop.run(1, [(ping, 672)])
        loop.run(10)
    assert max(packet.done_s - packet.arrival_s for packet in ping.packets) <= 0.1


@promise
def late_bits_get_all_of_an_idle_cell(ask, rng, given):
    gains, way = cell(rng, 1) * 10 ** rng.uniform(-2, 1), direction(rng)
    bits = 0.8 * steady_bits(gains, given, way=way)
    late = queued("late", 0, bits, frames_left=0, direction=way)
    padding = 0.02 * ("modem" in given)  # A few bits are not worth the next MCS.
    assert taken(ask(frame(gains, [late], **given)))["late"] >= (1 - padding) * bits > 0


@promise
def a_guaranteed_rate_is_served_at_its_priority(ask, rng, given):
    gains = cell(rng, 2)
    bits = steady_bits(gains, given, range(2))
    rate_bps = bits / FRAME_S * rng.uniform(0.01, 0.6)
    stream = Service("stream", 0, guaranteed_rate_bps=rate_bps, priority=10)
    flood = Service("flood", 1, max_delay_s=0.03, priority=20)
    loop = Loop(gains, [stream, flood], ask, **given)
    loop.run(1, [(stream, 1e9)])
    loop.run(10, [(flood, 2 * bits)])
    loop.gains[1] *= 1e-6
    loop.run(5, [(flood, 2 * bits)])
    loop.gains[1] = gains[1]
    loop.run(45, [(flood, 2 * bits)])
    assert sum(stream.frame_bits) >= 0.99 * rate_bps * loop.time_s


@pytest.mark.parametrize(("seed", "setting"), list(enumerate(SETTINGS)))
@pytest.mark.parametrize("check", PROMISES)
def test_the_promise_holds(check, setting, seed):
    check(schedule, np.random.default_rng(seed), SETTINGS[setting])


@pytest.mark.parametrize(("seed", "setting"), list(enumerate(["shannon", "modem and supply"])))
@pytest.mark.parametrize("check", PROMISES)
def test_the_promise_holds_with_six_relays(check, setting, seed, monkeypatch):
    monkeypatch.setitem(globals(), "RELAYS", range(6, 7))
    check(schedule, np.random.default_rng(seed), SETTINGS[setting])


@pytest.mark.parametrize("check", PROMISES)
def test_an_empty_schedule_breaks_the_promise(check):
    with pytest.raises(AssertionError):
        check(send_nothing, np.random.default_rng(0), SETTINGS["shannon"])
