import numpy as np
import pytest

from schemas import supply as wire
from schemas.base import Items, RequestModel
from service.errors import InvalidRequestError
from service.model.supply import Sleep
from service.wire.faults import validate
from service.wire.supply import to_supply, to_supply_answer
from service.wire.users import UserIndex
from tests.support import changed

LEVELS = [{"power_w": 2, "transition_s": 0.006}, {"power_w": 1, "transition_s": 0.05}]
NODE = {"send_w": 5, "receive_w": 6, "idle_w": 4, "sleep": LEVELS}
ASLEEP = [
    {"node": "Relay", "relay": 1, "level": 1, "for_s": 0.4},
    {"node": "user", "user": "bob", "level": 0, "for_s": 0.1},
]
BODY = {"supply": {"relay": NODE, "user": NODE}, "asleep": ASLEEP}
USERS = UserIndex(["ann", "bob"], "users")


class Body(RequestModel):
    supply: wire.Supply | None = None
    asleep: Items[wire.RunningSleep] | None = None


def read(document):
    body = validate(Body, document)
    return to_supply(body.supply, body.asleep, USERS, 2)


def test_nodes_are_the_base_station_then_users_then_relays():
    supply = read(BODY)
    assert supply.asleep_s.tolist() == [0, 0, 0.1, 0, 0.4]
    assert supply.idle_w.tolist() == [0, 4, 4, 4, 4]
    answer = to_supply_answer([Sleep(n, 0, 0.0, 1.0) for n in (0, 2, 3)], np.arange(5.0), USERS)
    assert answer["supply_j"] == {"total": 10, "bs": 0, "users": [1, 2], "relays": [3, 4]}
    named = [(s["node"], s.get("user"), s.get("relay")) for s in answer["sleep"]]
    assert named == [("bs", None, None), ("user", "bob", None), ("relay", None, 0)]


def test_a_short_longest_sleep_only_rules_out_the_deep_level():
    relay = read(changed("supply.relay.max_sleep_s", 0.019, BODY)).relay
    assert (relay.best_level(0.019), relay.best_level(0.05)) == (0, None)


@pytest.mark.parametrize(
    ("path", "value", "named", "cause"),
    [
        ("supply.user.send_w", 3, "supply.user.send_w", "below the 4 W of idle_w"),
        ("supply.user.receive_w", 3, "supply.user.receive_w", "below the 4 W of idle_w"),
        ("supply.user.sleep.1.power_w", 5, "supply.user.sleep[1].power_w", "above the 4 W"),
        ("supply.user.max_sleep_s", 0.005, "supply.user.sleep[0].transition_s", "max_sleep_s"),
        ("supply.user.sleep", LEVELS * 9, "supply.user.sleep", "at most 16"),
        ("supply.burst_share", 0, "supply.burst_share", "above 0"),
        ("supply.burst_share", 35, "supply.burst_share", "at most 1"),
        ("supply", None, "asleep", "needs supply"),
        ("asleep.0.relay", 2, "asleep[0].relay", "the relays are 0 to 1"),
        ("asleep.0.relay", None, "asleep[0].relay", "is required"),
        ("asleep.0.user", "bob", "asleep[0].user", "only with node 'user'"),
        ("asleep.0.level", 2, "asleep[0].level", "levels 0 to 1"),
        ("asleep.1.user", "bobb", "asleep[1].user", "the nearest is 'bob'"),
        ("asleep.1.user", None, "asleep[1].user", "is required"),
        ("asleep.1", ASLEEP[0], "asleep[1]", "same node as asleep[0]"),
        ("asleep.1", {"node": "bs", "level": 0, "for_s": 1}, "asleep[1].level", "has none"),
    ],
)
def test_the_field_and_the_cause_are_named(path, value, named, cause):
    with pytest.raises(InvalidRequestError) as caught:
        read(changed(path, value, BODY))
    assert caught.value.faults[0].path == named
    assert cause in caught.value.faults[0].message
