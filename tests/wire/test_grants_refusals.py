import json
import time

import pytest

from schemas.examples import GRANTS
from service.settings import Limits
from service.workers.job import Job
from service.workers.runner import run_job
from tests.standard.cells import grants
from tests.support import changed, codes, refusal, timeless

PATH, NAMED_PATH = "users.1.paths.1", "users[1].paths[1]"
SUBBANDS = changed("carrier.subband_blocks", 16, GRANTS)
LOST = GRANTS["retransmissions"][0]


@pytest.mark.parametrize(
    ("path", "value", "named", "cause"),
    [
        (
            "carrier.slots",
            "DDXU",
            "carrier.slots",
            "slot 2 is 'X'; the letters are D, U, S, F and -",
        ),
        ("carrier.slots", "", "carrier.slots", "at least 1 character"),
        ("carrier.resource_blocks", 276, "carrier.resource_blocks", "at most 275"),
        ("carrier.subcarrier_spacing_hz", 30, "carrier.subcarrier_spacing_hz", "fits is 30000"),
        ("carrier.subband_blocks", 274, "carrier.subband_blocks", "more than the carrier's 273"),
        ("carrier.reserved_blocks", [0, 273], "carrier.reserved_blocks[1]", "are 0 to 272"),
        ("radio.bs_max_power_w", None, "radio.bs_max_power_w", "must be a number"),
        ("radio.relay_max_power_w", None, "radio.relay_max_power_w", "is required"),
        ("relays", 0, f"{NAMED_PATH}.relay", "the cell has no relays"),
        ("users.1.id", "near", "users[1].id", "must be unique"),
        (f"{PATH}.relay", None, NAMED_PATH, "repeats the direct link from paths[0]"),
        (f"{PATH}.uplink_sinr_db", [1] * 17, f"{NAMED_PATH}.uplink_sinr_db", "of 16 make 18"),
        (f"{PATH}.uplink_sinr_db", [float("nan")], f"{NAMED_PATH}.uplink_sinr_db[0]", "at most"),
        (f"{PATH}.downlink_cqi", [3], f"{NAMED_PATH}.downlink_cqi", "give only one"),
        ("users.0.paths.0.downlink_cqi", [16], "users[0].paths[0].downlink_cqi[0]", "at most 15"),
        ("users.0.paths.0.downlink_cqi", [3, 3], "users[0].paths[0].downlink_cqi", "has 2 values"),
        ("services.1.user", "fur", "services[1].user", "the nearest is 'far'"),
        ("services.1.user", None, "services[1].user", "is required"),
        ("retransmissions", [LOST, LOST], "retransmissions[1].id", "must be unique"),
        ("retransmissions.0.mcs", 28, "retransmissions[0].mcs", "table 2 has 0 to 27"),
        ("retransmissions.0.user", "gone", "retransmissions[0].user", "not the id of a user"),
        (
            "asleep",
            [{"node": "user", "user": "x", "level": 0, "for_s": 1}],
            "asleep[0].user",
            "not the id",
        ),
        ("frame_s", 0.01, "frame_s", "belongs to /schedule"),
    ],
)
def test_the_field_and_the_cause_are_named(path, value, named, cause):
    problem = refusal(changed(path, value, SUBBANDS), "grants")
    assert (problem["status"], problem["errors"][0]["path"]) == (422, named)
    assert cause in problem["errors"][0]["message"]


def test_subband_reports_need_the_size_of_a_subband():
    problem = refusal(changed(f"{PATH}.uplink_sinr_db", [1] * 18, GRANTS), "grants")
    assert "set carrier.subband_blocks" in problem["detail"]


@pytest.mark.parametrize(
    ("name", "enough"),
    [
        ("slots", 20),
        ("grants_users", 2),
        ("grants_services", 2),
        ("gains", 6),
        ("queue_entries", 2),
    ],
)
def test_the_limits_hold(name, enough):
    body = json.dumps(GRANTS).encode()
    within, beyond = (
        run_job(Job("grants", body, Limits(**{f"max_{name}": n}), time.monotonic()))
        for n in (enough, enough - 1)
    )
    assert (within.status, beyond.status) == (200, 413)
    assert f"MTWF_MAX_{name.upper()}".encode() in beyond.body


def test_the_spellings_of_the_other_routes_are_accepted():
    request = GRANTS
    for path, value in {
        "carrier.slots": "dddsu" * 4,
        "carrier.resource_blocks": 273.0,
        "carrier.allocation": "Contiguous",
        "carrier.reserved_blocks": [],
        "users.0.paths": {"downlink_cqi": 12, "uplink_sinr_db": 9, "relay": None},
        "retransmissions": LOST | {"direction": "DOWNLINK"},
    }.items():
        request = changed(path, value, request)
    reply = run_job(Job("grants", json.dumps(request).encode(), Limits(), time.monotonic()))
    assert timeless(json.loads(reply.body)) == timeless(grants(GRANTS))


def test_a_damaged_state_and_unused_fields_get_warnings():
    answer = grants(changed("radio.snr_gap_db", 3, GRANTS), state="x")
    assert codes(answer["warnings"]) == ["field_not_used", "state_ignored"]
