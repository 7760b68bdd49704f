"""Whatever the request, `schedule` gets an answer that the forward equations bear out."""

import base64
import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from service.wire.schedules import SCHEDULE_STATE
from service.wire.state import to_keys
from tests.scheduling.frames import MODEM, frame, node_supply, queued, rayleigh, taken
from tests.support import codes, schedule


@st.composite
def hard_frames(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    users, relays, subcarriers = (draw(st.integers(1, most)) for most in (6, 4, 40))
    decades = draw(st.sampled_from([(-12, -10), (-15, -8), (-30, 6)]))
    gains = 10 ** rng.uniform(*decades, (1 + users, relays, subcarriers))
    gains *= rng.random(gains.shape) >= draw(st.sampled_from([0, 0.3, 0.8]))
    bits_decades, services = draw(st.sampled_from([(1, 4), (2, 5), (-3, 12)])), []
    for index in range(draw(st.integers(0, 12))):
        service = {
            "id": f"s{index}",
            "user": f"u{rng.integers(users)}",
            "priority": int(rng.integers(1, 128)),
        }
        service["weight"] = 10 ** rng.choice([0, rng.uniform(-6, 6)])
        if rng.random() < 0.8:
            service["max_delay_s"] = rng.uniform(0.001, 0.12)
        for direction in ("downlink", "uplink"):
            entries = rng.integers(0, 4)
            age_s = sorted(rng.uniform(0, 0.08, entries).tolist(), reverse=True)
            service[direction] = {
                "bits": (10 ** rng.uniform(*bits_decades, entries)).tolist(),
                "age_s": age_s,
                "guaranteed_rate_bps": 10 ** rng.uniform(-3, 12) * (rng.random() < 0.2),
            }
        services.append(service)
    radio = {
        f"{node}_max_power_w": 10 ** rng.uniform(-5, 1)
        for node in ("bs", "user", "relay")
        if rng.random() < 0.7
    }
    radio |= draw(
        st.sampled_from([{}, {"snr_gap_db": 3, "max_bits_per_symbol": 6}, {"user_efficiency": 0.2}])
    )
    request = frame(gains, services, radio=radio, reserved_subcarriers=[0] * draw(st.booleans()))
    if draw(st.booleans()):
        request["modem"] = {
            "subcarrier_spacing_hz": draw(st.sampled_from([15000, 30000])),
            "mcs_table": draw(st.integers(1, 2)),
            "data_elements_per_block": draw(st.sampled_from([1, 144, 168])),
            "target_bler": draw(st.sampled_from([1e-6, 0.01, 0.5])),
            "margin_db": draw(st.sampled_from([-10, 0, 3])),
            "link_margins": [{"user": "u0", "uplink_db": rng.uniform(-5, 10)}],
        }
        if subcarriers > 3 and draw(st.booleans()):
            blocks = request["modem"]["resource_blocks"] = 4 * subcarriers - draw(st.integers(1, 3))
            request["bandwidth_hz"] = 12 * request["modem"]["subcarrier_spacing_hz"] * blocks
    if draw(st.booleans()):
        speeds = enumerate(10 ** rng.uniform(-1, 3, rng.integers(users + 1)))
        request["motion"] = [{"user": f"u{user}", "doppler_hz": hz} for user, hz in speeds]
    if draw(st.booleans()):
        request |= any_supply(rng, users, relays)
    return request


def any_supply(rng, users, relays):
    supply = {
        kind: node_supply(10 ** rng.uniform(-6, 3), max_sleep_s=rng.choice([0.007, 0.019, 1]))
        for kind in ("bs", "user", "relay")
        if rng.random() < 0.8
    }
    nodes = [{"node": "bs"}, *({"node": "user", "user": f"u{u}"} for u in range(users))]
    nodes += [{"node": "relay", "relay": relay} for relay in range(relays)]
    asleep = [
        node
        | {"level": int(rng.integers(2)), "for_s": rng.choice([0.01, 10 ** rng.uniform(-5, -1)])}
        for node in nodes
        if node["node"] in supply and rng.random() < 0.3
    ]
    return {"supply": supply | {"burst_share": rng.choice([0.05, 0.35, 0.9, 1])}, "asleep": asleep}


@settings(max_examples=600)
@given(request=hard_frames(), time_limit_s=st.sampled_from([None, None, None, 1e-9]))
def test_every_valid_frame_gets_a_schedule_that_holds(request, time_limit_s):
    answer = schedule(request, time_limit_s=time_limit_s)
    again = schedule(request, state=answer["state"], time_limit_s=time_limit_s)

    assert "state_ignored" not in codes(again["warnings"])
    assert 0 <= answer.get("lower_bound_w", 0) <= answer["total_power_w"]


DUE = frame(
    rayleigh(3, 24),
    [queued(f"s{user}", user, 20_000) for user in range(3)],
    radio={"bs_max_power_w": 1, "user_max_power_w": 0.2, "relay_max_power_w": 0.5},
)


@given(state=st.text() | st.binary().map(lambda data: base64.b64encode(data).decode()))
def test_a_state_that_is_none_is_passed_over(state):
    answer = schedule(DUE, state=state)
    assert set(taken(answer).values()) == {20_000}
    assert codes(answer["warnings"]) == ["state_ignored"] * bool(state)


@settings(max_examples=200)
@given(
    numbers=st.lists(st.floats(width=32) | st.floats(0, 50, width=32), min_size=1, max_size=40),
    has_modem=st.booleans(),
)
def test_any_numbers_in_a_state_leave_the_deadlines_met(numbers, has_modem):
    keys = to_keys(["u0", "u1", "u2"], 2, [])
    history, values = SCHEDULE_STATE.to_history(None, keys, []), itertools.cycle(numbers)
    for field in history:
        field[:] = list(itertools.islice(values, len(field)))
    state = SCHEDULE_STATE.to_text(history, keys)

    answer = schedule(DUE | ({"modem": MODEM} if has_modem else {}), state=state)

    assert set(taken(answer).values()) == {20_000}
    assert "state_ignored" not in codes(answer["warnings"])


@given(other=hard_frames())
def test_the_state_of_another_cell_leaves_the_deadlines_met(other):
    assert set(taken(schedule(DUE, state=schedule(other)["state"])).values()) == {20_000}
