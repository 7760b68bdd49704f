import pytest

from schemas.examples import ALLOCATE
from tests.support import allocate, changed, codes, example, schedule

FRAME = example("schedule")


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        (
            "users.1.user_relay.0",
            [0] * 8,
            ["users[1].user_relay[0][0] is 0 dB", "'far' and relay 0"],
        ),
        ("users.0.user_relay", [[0], [0]], ["'near'", "never set", "1 more"]),
        ("bs_relay.1.7", 0, ["bs_relay[1][7] is 0 dB", "base station and relay 1"]),
        ("users.0.user_relay.1", [110] * 8, ["is 110 dB", "negate it"]),
    ],
)
def test_a_link_without_loss_is_named(http, field, value, words):
    answer = http.post("/schedule", json=changed(f"channels.{field}", value, FRAME)).json()
    (warning,) = answer["warnings"]
    assert warning["code"] == "implausible_gain"
    assert [word for word in words if word not in warning["message"]] == []


def test_a_cell_of_which_no_gain_was_set():
    unset = changed("channels", {"unit": "db", "bs_relay": [0] * 3, "user_relay": [0] * 3})
    assert "implausible_gain" in codes(allocate(unset)["warnings"])


def test_zero_db_is_plausible_where_reserved_or_where_gains_are_scaled_to_one():
    on_a_guard = changed("channels.user_relay.0.1", 0) | {"reserved_subcarriers": [1]}
    scaled = changed("channels", {"unit": "db", "bs_relay": [0, 2, -3], "user_relay": [0, -1, 4]})
    far_user = changed("channels.user_relay", [-40] * 3, scaled) | {"noise": {"power_w": 1e-6}}
    for request in (on_a_guard, scaled, far_user):
        assert "implausible_gain" not in codes(allocate(request)["warnings"])


@pytest.mark.parametrize("block_count", [2, 273])
def test_wideband_reports_alone_get_advice_that_serves_every_user(http, block_count):
    users = [{"id": name, "user_relay": [[-100]]} for name in "ab"]
    due = {"max_delay_s": 0.01, "downlink": {"bits": [320], "age_s": [0]}}
    frame = FRAME | {
        "bandwidth_hz": block_count * 360e3,
        "channels": {"unit": "db", "bs_relay": [[-90]], "users": users},
        "services": [{"id": name, "user": name} | due for name in "ab"],
    }
    (warning,) = schedule(frame)["warnings"]
    assert warning["code"] == "single_subcarrier"
    assert "repeat each gain of channels.bs_relay" in warning["message"]

    widened = changed("channels.bs_relay", [[-90] * block_count], frame)
    advised = http.post("/schedule", json=widened).json()
    assert advised["warnings"] == advised["unserved"] == []
    assert [service["downlink_bits"] for service in advised["services"]] == [320, 320]


@pytest.mark.parametrize(("bandwidth_hz", "warnings"), [(180e3, []), (20e6, ["single_subcarrier"])])
def test_one_user_may_well_have_one_block(bandwidth_hz, warnings):
    request = ALLOCATE | {
        "bandwidth_hz": bandwidth_hz,
        "channels": {"bs_relay": 1e-11, "user_relay": 1e-11},
        "services": ALLOCATE["services"][1],
    }
    assert codes(allocate(request)["warnings"]) == warnings
