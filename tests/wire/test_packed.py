import base64
import json
import math
import struct

import pytest

from schemas.examples import ALLOCATE, EVALUATE
from tests.support import allocate, changed, refusal, timeless

BS, USER = ALLOCATE["channels"]["bs_relay"], ALLOCATE["channels"]["user_relay"]
VALUES = [value for row in BS + USER for value in row]


def text(values, code="f", encode=base64.b64encode):
    return encode(struct.pack(f"<{len(values)}{code}", *values)).decode()


def packed(float32, request=ALLOCATE, **channels):
    gains = {"relays": 2, "subcarriers": 3, "float32": float32}
    return request | {"channels": {"unit": "db", "packed": gains} | channels}


def test_every_route_answers_as_it_does_to_lists(http):
    for path, request in [("/allocate", ALLOCATE), ("/evaluate", EVALUATE)]:
        answer = http.post(path, json=packed(text(VALUES), request)).json()
        assert answer["feasible"]
        assert timeless(answer) == timeless(http.post(path, json=request).json())
    batch = http.post("/allocate/batch", json={"requests": [packed(text(VALUES))]}).json()
    assert timeless(batch["results"][0]["result"]) == timeless(allocate(ALLOCATE))


def test_users_follow_in_their_order_and_lines_may_be_broken():
    far = [[value - 9 for value in row] for row in USER]
    request = changed("services.1.user", "far", changed("services.0.user", "near"))
    users = [{"id": "near", "user_relay": USER}, {"id": "far", "user_relay": far}]
    listed = request | {"channels": {"unit": "db", "bs_relay": BS, "users": users}}
    lines = text(VALUES + far[0] + far[1], encode=base64.encodebytes)
    assert lines.count("\n") == 2
    binary = packed(lines, request, users=[{"id": "near"}, {"id": "far"}])
    assert timeless(allocate(binary)) == timeless(allocate(listed))


@pytest.mark.parametrize(
    ("float32", "cause"),
    [
        (text(VALUES[1:]), "holds 44 bytes"),
        (text(VALUES, "d"), "64-bit"),
        ("", "holds 0 bytes"),
        ("*" + text(VALUES)[1:], "not base64"),
        ("é" + text(VALUES)[1:], "not base64"),
        (text(VALUES)[:-1], "not base64"),
    ],
)
def test_bad_text_is_told_the_expected_size(float32, cause):
    problem = refusal(packed(float32))
    assert (problem["status"], problem["errors"][0]["path"]) == (422, "channels.packed.float32")
    assert cause in problem["detail"]
    assert "must hold 48 bytes (64 characters)" in problem["detail"]


@pytest.mark.parametrize(
    ("value", "cause"), [(math.nan, "NaN"), (math.inf, "above the greatest"), (-1, "in dB?")]
)
def test_a_bad_value_is_placed(value, cause):
    problem = refusal(packed(text([1e-11] * 10 + [value, 1e-11]), unit="linear"))
    assert problem["status"] == 422
    assert "channels.user_relay[1][1]" in problem["detail"]
    assert cause in problem["detail"]


@pytest.mark.parametrize(
    ("sizes", "setting"),
    [
        ({"relays": 129}, "MTWF_MAX_RELAYS"),
        ({"subcarriers": 10**18}, "MTWF_MAX_SUBCARRIERS"),
        ({"relays": 128, "subcarriers": 65536}, "MTWF_MAX_GAINS"),
    ],
)
def test_the_limits_hold_before_anything_is_decoded(sizes, setting):
    request = packed("not base64")
    request["channels"]["packed"] |= sizes
    problem = refusal(json.dumps(request).encode())
    assert problem["status"] == 413
    assert setting in problem["detail"]


@pytest.mark.parametrize(
    ("channels", "path"),
    [
        ({"bs_relay": BS}, "channels.bs_relay"),
        ({"user_relay": USER, "users": [{"id": "a"}]}, "channels.user_relay"),
        ({"users": [{"id": "a", "user_relay": USER}]}, "channels.users[0].user_relay"),
    ],
)
def test_a_matrix_beside_it_is_refused(channels, path):
    assert refusal(packed(text(VALUES), **channels))["errors"][0]["path"] == path


@pytest.mark.parametrize("users", [{"users": []}, {"users": None}, {}], ids=str)
def test_without_named_users_the_size_tells_one_user_from_none(users):
    """Generated Java clients send [] for a list that was never set."""
    assert timeless(allocate(packed(text(VALUES), **users))) == timeless(allocate(ALLOCATE))
    no_user = packed(text(VALUES[:6]), **users)
    assert allocate(no_user | {"services": []})["node_power"]["users_w"] == []
    assert "packed holds the base station's gains only" in refusal(no_user)["detail"]
