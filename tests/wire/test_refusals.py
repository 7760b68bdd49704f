import json
import math

import pytest

from schemas.examples import ALLOCATE, EVALUATE
from tests.support import changed, refusal

LINEAR = changed("channels", {"bs_relay": [[1e-11] * 3] * 2, "user_relay": [[2e-11] * 3] * 2})
TWO_USERS = [{"id": name, "user_relay": [[1e-11] * 3] * 2} for name in "ab"]


@pytest.mark.parametrize(
    ("field", "value", "path", "cause"),
    [
        ("channels.bs_relay.1", [1, 2], "channels.bs_relay[1]", "ragged"),
        ("channels.user_relay", [[1, 2]] * 2, "channels.user_relay", "is 2 x 2 but"),
        ("channels.user_relay", [[1, 2]] * 3, "channels.user_relay", "transposed"),
        ("channels.bs_relay", [[]], "channels.bs_relay", "empty"),
        ("channels.bs_relay.1.2", math.nan, "channels.bs_relay[1][2]", "NaN"),
        ("channels.bs_relay.1.2", math.inf, "channels.bs_relay[1][2]", "above the greatest"),
        ("channels.bs_relay.1.2", None, "channels.bs_relay[1][2]", "dead link"),
        ("channels.bs_relay.1.2", True, "channels.bs_relay[1][2]", "must be a number"),
        ("channels.user_relay.0.1", -100, "channels.user_relay[0][1]", "in dB?"),
        ("channels.bs_relay.0.0", "1+2j", "channels.bs_relay[0][0]", "|h|²"),
        ("channels.bs_relay.0.0", [1, 2], "channels.bs_relay[0][0]", "|h|²"),
        ("channels.bs_relay.0.0", {"re": 1, "im": 2}, "channels.bs_relay[0][0]", "|h|²"),
        ("channels.users", TWO_USERS, "channels", "exactly one"),
        (
            "channels",
            {"bs_relay": [[1] * 3] * 2, "users": TWO_USERS},
            "services[0].user",
            "required",
        ),
        ("services.1.user", "nobody", "services[1].user", "not the id of a user"),
        ("services.1.id", "call", "services[1].id", "repeated"),
        ("services.0.max_delay_s", None, "services[0].max_delay_s", "required"),
        ("services.0.delay_percentile", 0.98, "services[0].delay_percentile", "send 98"),
        ("services.0.uplink.rate_bps", 5, "services[0].uplink", "fixed rate"),
        ("services.0.uplink.mean_idle_s", None, "services[0].uplink", "together"),
        ("services.1.uplink.rate_bps", 1e-12, "services[1].uplink", "too little"),
        ("bandwidth_hz", 0.045, "bandwidth_hz", "MHz"),
        ("bandwidth_hz", math.nan, "bandwidth_hz", "NaN"),
        ("bandwidth_hz", "45000", "bandwidth_hz", "must be a number"),
        ("bandwith_hz", 1, "bandwith_hz", "did you mean bandwidth_hz?"),
        ("noise", {"power_w": -125}, "noise.power_w", "dBm"),
        ("noise", {"subcarrier_power_w": [1, 1]}, "noise.subcarrier_power_w", "2 values for 3"),
        ("noise.density_dbm_hz", -174, "noise", "exactly one"),
        ("radio.user_efficiency", 35, "radio.user_efficiency", "at most 1"),
        ("options.algorithm", "best", "options.algorithm", "'certified'"),
        ("channels.bs_relay", None, "channels.bs_relay", "is required"),
        ("channels.user_relay", [1, 2], "channels.user_relay", "wideband report is one column"),
        ("channels.user_relay", [[1]] * 3, "channels.user_relay", "is 3 x 1 but"),
        ("channels", {"bs_relay": [[1] * 3] * 2, "users": []}, "services", "must be empty"),
        ("reserved_subcarriers", [0, 3], "reserved_subcarriers[1]", "0 to 2"),
        ("reserved_subcarriers", [-1], "reserved_subcarriers[0]", "at least 0"),
        ("services.0.priority", 128, "services[0].priority", "at most 127"),
        ("services.0.delay_percentile", 0, "services[0].delay_percentile", "at least 1"),
        ("services.0.uplink.period_s", 1, "services[0].uplink", "no packet_rate_hz"),
        ("services.1.uplink.period_s", 1, "services[1].uplink", "fixed rate"),
        ("services.1.uplink", {"period_s": 1}, "services[1].uplink", "mean_packet_bits"),
        ("options.on_overload", "shed", "options.on_overload", "'drop'"),
        ("subcarriers", [1], "subcarriers", "/evaluate"),
    ],
)
def test_a_bad_field_is_named_with_its_cause(field, value, path, cause):
    problem = refusal(changed(field, value, LINEAR))
    assert (problem["status"], problem["code"]) == (422, "invalid_request")
    assert problem["errors"][0]["path"] == path
    assert cause in problem["errors"][0]["message"]


@pytest.mark.parametrize("algorithm", ["certified", "mtwf"])
def test_more_active_services_than_usable_subcarriers(algorithm):
    request = changed("channels.bs_relay", [[1e-11, 0, 0]] * 2, LINEAR)
    problem = refusal(request | {"options": {"algorithm": algorithm}})
    assert (problem["status"], problem["code"]) == (422, "infeasible")
    assert "'call', 'meter'" in problem["detail"]
    assert "only 1 are usable" in problem["detail"]


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("index", 3, "out of range"),
        ("index", 0, "used twice"),
        ("relay", 2, "out of range"),
        ("service", "fax", "not the id"),
        ("bs_power_w", -1, "at least 0"),
    ],
)
def test_a_bad_row_to_evaluate_is_named(field, value, cause):
    problem = refusal(changed(f"subcarriers.1.{field}", value, EVALUATE), "evaluate")
    assert problem["errors"][0]["path"] == f"subcarriers[1].{field}"
    assert cause in problem["detail"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b"@request.json", "curl -d @FILE"),
        (b"{'a': 1}", "double quotes"),
        (b'{"a": [1+2j, 3]}', "complex"),
        (b'{"a": "caf\xe9"}', "not UTF-8"),
        (b'{"noise": 1, "noise": 2}', "twice"),
        (json.dumps(ALLOCATE).encode()[:-9], "line 1"),
    ],
)
def test_malformed_json(body, cause):
    problem = refusal(body)
    assert (problem["status"], problem["code"]) == (400, "malformed_json")
    assert cause in problem["detail"]


def test_a_refusal_stays_short_however_much_is_wrong():
    request = ALLOCATE | {"x" * 5000 + str(number): "y" * 5000 for number in range(50)}
    problem = refusal(request)
    assert len(problem["errors"]) == 20
    assert len(json.dumps(problem)) < 6000
