"""The short way to a request, against the long way, which is Pydantic's own with every check."""

import copy
import json

import numpy as np
import pytest

from schemas.examples import ALLOCATE, EVALUATE, GRANTS, SCHEDULE
from schemas.grants import GrantsRequest
from schemas.requests import AllocateRequest, EvaluateRequest
from schemas.schedule import ScheduleRequest
from service.errors import MalformedJsonError
from service.settings import Limits
from service.wire.decoding import decode_json
from service.wire.faults import validate
from service.wire.reading import read_plain, read_request

LIMITS = Limits()
NODE = {"send_w": 2, "receive_w": 2, "idle_w": 1, "sleep": [{"power_w": 0}], "antennas": []}
SIGNAL = {"name": "a:b", "direction": "downlink", "slot": 0, "blocks": 2}
CARRIER = {"pattern": "DU", "signals": [SIGNAL], "power_range_by_modulation_db": [6, 3, 0, 0]}
FULL = GRANTS | {"carrier": GRANTS["carrier"] | CARRIER, "supply": {"bs": NODE}}
FULL |= {"asleep": [], "booked": None, "options": {"drop_if_late": True}}
CASES = [
    (AllocateRequest, ALLOCATE),
    (EvaluateRequest, EVALUATE),
    (ScheduleRequest, SCHEDULE),
    (GrantsRequest, FULL),
]
ODD = [None, [], {}, 0, 1, 2.0, 0.5, -1, 2**70, True, "", "Uplink", "db", [1], [[1]], [[]], [None]]


def places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize(("model", "document"), CASES)
def test_what_the_short_way_takes_the_long_way_reads_alike(model, document):
    def is_taken():
        body = json.dumps(document).encode()
        if request := read_plain(model, body, LIMITS):
            assert repr(request) == repr(validate(model, decode_json(body, LIMITS)))
        return request is not None

    document, taken = copy.deepcopy(document), []
    assert is_taken()
    for holder, key in list(places(document)):
        own = holder[key]
        for holder[key] in (*ODD, [own]):
            taken.append(is_taken())
        holder[key] = own
    assert 0.05 < np.mean(taken) < 0.5


@pytest.mark.parametrize(
    "members",
    [
        '"relays":1,"relays":1',
        r'"options":{"state":"a","state":"\u003a"}',
        '"options":{"state":"","state":"' + "a" * 10_000 + '"}',
    ],
    ids=["plain", "with an escaped colon", "in a long body"],
)
def test_a_repeated_field_is_refused(members):
    rest = {name: GRANTS[name] for name in ("carrier", "radio", "users", "services")}
    body = f"{{{members},{json.dumps(rest)[1:]}".encode()
    with pytest.raises(MalformedJsonError, match="twice"):
        read_request(GrantsRequest, body, LIMITS)
