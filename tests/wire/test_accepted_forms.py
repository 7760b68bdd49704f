"""Different spellings of one request give one answer."""

import json
import math

import numpy as np
import pytest

from schemas.examples import ALLOCATE
from tests.support import allocate, changed, timeless


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding(http, encoding):
    request = changed("services.0.id", "语音 é")
    response = http.post(
        "/allocate", content=json.dumps(request, ensure_ascii=False).encode(encoding)
    )
    assert timeless(response.json()) == timeless(allocate(request))


@pytest.mark.parametrize(
    "headers",
    [
        {"Content-Type": "application/x-www-form-urlencoded"},
        {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAA"},
    ],
    ids=["curl", "java"],
)
def test_the_headers_that_clients_send_by_default(http, headers):
    response = http.post("/allocate", content=json.dumps(ALLOCATE), headers=headers)
    assert timeless(response.json()) == timeless(allocate(ALLOCATE))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("channels.unit", "dB"),
        ("queue_model", "IPP"),
        ("options.algorithm", "Certified"),
        ("options.seed", 0.0),
        ("options.population", None),
        ("services.1.downlink", []),
        ("radio", None),
        ("noise", {"subcarrier_power_w": [3e-16] * 3}),
    ],
)
def test_equal_values(field, value):
    assert timeless(allocate(changed(field, value))) == timeless(allocate(ALLOCATE))


def test_matlabs_flat_list_and_bare_object():
    row, service = [1e-11, 2e-11, 3e-11], ALLOCATE["services"][0]
    flat = ALLOCATE | {"channels": {"bs_relay": row, "user_relay": row}, "services": service}
    nested = ALLOCATE | {
        "channels": {"bs_relay": [row], "user_relay": [row]},
        "services": [service],
    }
    assert timeless(allocate(flat)) == timeless(allocate(nested))


@pytest.mark.parametrize(("unit", "decibels_a_decade"), [("linear", 10), ("amplitude", 20)])
def test_units_agree_and_minus_infinity_db_is_a_dead_link(unit, decibels_a_decade):
    in_db = changed("channels.bs_relay.1.0", -math.inf)
    channels = {
        name: (10 ** (np.array(in_db["channels"][name]) / decibels_a_decade)).tolist()
        for name in ("bs_relay", "user_relay")
    }
    converted = allocate(in_db | {"channels": channels | {"unit": unit}})
    assert allocate(in_db)["total_power_w"] == pytest.approx(converted["total_power_w"], rel=1e-9)


def test_noise_as_a_density():
    by_density = allocate(changed("noise", {"density_dbm_hz": -173, "figure_db": 3}))
    by_power = allocate(changed("noise", {"power_w": 1e-20 * 15000}))
    assert by_density["total_power_w"] == pytest.approx(by_power["total_power_w"], rel=1e-9)
