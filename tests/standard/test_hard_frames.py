"""Single frames at the edges: backlogs, weak links, odd repeats, and the causes of a refusal."""

import pytest

from tests.oracles.standard.capacity import steady_bits
from tests.oracles.standard.fading import drawn_error_rate
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.standard.cells import (
    LONG_SLEEPS,
    SUPPLY,
    best_effort,
    causes,
    cell,
    due,
    exact,
    grants,
    path,
    repeat,
    taken,
    used,
)
from tests.support import changed, codes

WIDE_STEP = 0.9  # Two models of the same fading may settle one step of the MCS apart.


def asleep(node, for_s, level=0, **name):
    return {"asleep": [{"node": node, "level": level, "for_s": for_s} | name]}


@pytest.mark.parametrize("load", [0.85, 1.08, 1.4, 30])
@pytest.mark.parametrize("is_due", [False, True])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_backlog_gets_what_the_link_carries(direction, is_due, load):
    for request, share in ((cell([17], [], blocks=79), WIDE_STEP), (exact(cell([9], [])), 0.98)):
        most = steady_bits(Frame(request), ["u0"], direction)
        bits = round(load * most)
        service = (
            due("file0", 0, bits, direction) if is_due else best_effort(0, direction, bits, 0.03)
        )
        answer = grants(request | {"services": [service]})
        assert taken(answer)["file0"] >= share * min(bits, most)


@pytest.mark.parametrize("users", [2, 3, 7])
def test_uplinks_together_get_no_less_than_one_alone(users):
    request = exact(cell([11] * users, [best_effort(u, "uplink") for u in range(users)], "DDSUU"))
    assert sum(taken(grants(request)).values()) >= steady_bits(Frame(request), ["u0"], "uplink")


@pytest.mark.parametrize(
    ("report", "direction", "margin_db"),
    [
        ({"downlink_cqi": [1]}, "downlink", 0),
        ({"downlink_cqi": [4]}, "downlink", 15),
        ({"downlink_cqi": [15]}, "downlink", 60),
        ({"downlink_sinr_db": [-7.9]}, "downlink", 3),
        ({"uplink_sinr_db": [-24.9]}, "uplink", 0),  # -7.8 dB with its cap on one block.
        ({"uplink_sinr_db": [5]}, "uplink", 40),
    ],
)
@pytest.mark.parametrize("supply", [{}, {"supply": SUPPLY}])
def test_a_link_in_range_gets_the_lowest_mcs_with_its_true_error_rate(
    supply, report, direction, margin_db
):
    request = cell([[report]], [best_effort(0, direction, 500, 0.3)], **supply)
    request["users"][0][f"{direction}_margin_db"] = margin_db
    answer = grants(request)
    assert (set(used(answer, "mcs")), causes(answer)) == ({0}, {})
    for grant in answer["grants"]:
        assert grant["bler"] > 0.1
        assert 0.5 < grant["bler"] / drawn_error_rate(Frame(request), grant) < 2


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("node", [{"node": "user", "user": "u0"}, {"node": "bs"}])
def test_a_node_that_wakes_to_waiting_bits_is_not_sent_back_to_sleep(node, direction):
    request = cell([16], [best_effort(0, direction, 3e5)], supply=SUPPLY)
    assert taken(grants(request | asleep(for_s=0.004, **node)))["file0"] > 0


@pytest.mark.parametrize(("table", "mcs", "bits", "index"), [(2, 13, 9480, 30), (1, 5, 2152, 29)])
def test_a_repeat_from_a_short_slot_keeps_its_size_for_the_handset(table, mcs, bits, index):
    lost = repeat("r", 0, mcs, 30, block_bits=bits)
    request = cell([22], [], "DDD", carrier={"mcs_table": table}, retransmissions=[lost])
    assert used(grants(request), "reserved_mcs") == [index]


@pytest.mark.parametrize("lost", [repeat("r", 0, 3, 300), repeat("r", 0, 3, 9, block_bits=10**7)])
def test_the_cell_does_not_stay_awake_for_a_repeat_that_can_never_go(lost):
    request = cell([20], [{"id": "s", "max_delay_s": 0.2}], supply=LONG_SLEEPS)
    answer = grants(request | {"retransmissions": [lost]})
    assert codes(answer["warnings"]) == ["retransmission_impossible"]
    assert answer["sleep"] == grants(request)["sleep"] != []


@pytest.mark.parametrize(("slots", "direction"), [("DD", "uplink"), ("U", "downlink")])
def test_a_guarantee_is_not_given_up_because_a_short_frame_lacks_its_direction(slots, direction):
    service = changed(f"{direction}.guaranteed_rate_bps", 5e4, best_effort(0, direction))
    assert grants(cell([15], [service], slots))["unserved"] == []


@pytest.mark.parametrize(("slots", "direction"), [("DDSDD", "uplink"), ("UUUUU", "downlink")])
def test_fresh_bits_without_a_slot_are_not_called_late(slots, direction):
    service = best_effort(0, direction, 700) | {"max_delay_s": 0.0025}
    assert causes(grants(cell([15], [service], slots))) == {"file0": "no_subcarriers"}


@pytest.mark.parametrize("node", [{"node": "user", "user": "u0"}, {"node": "bs"}])
def test_best_effort_that_starves_in_a_sleep_is_listed(node):
    request = cell([15], [best_effort(0, bits=5e4, age_s=0.15)], supply=SUPPLY)
    assert causes(grants(request | asleep(for_s=0.3, level=1, **node))) == {"file0": "asleep"}


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("users", [3, 5])
def test_equal_users_get_equal_shares_without_state(users, direction):
    services = [best_effort(user, direction, age_s=0.4) for user in range(users)]
    bits = list(taken(grants(cell([21] * users, services))).values())
    assert min(bits) > 0.8 * max(bits)


@pytest.mark.parametrize("bits", [700, 2500, 4100])
def test_no_block_is_all_padding(bits):
    answer = grants(cell([27], [best_effort(0, bits=bits, age_s=0.09)], blocks=1))
    assert sum(used(answer, "block_bits")[:-1]) < taken(answer)["file0"] == bits


@pytest.mark.parametrize("header_bits", [24, 64])
def test_a_weak_uplinks_blocks_have_room_for_their_headers(header_bits):
    service = due("call", 0, 256, "uplink")
    answer = grants(cell([[path(5, -9)]], [service], carrier={"header_bits": header_bits}))
    assert taken(answer) == {"call": 256}
    assert sum(size - header_bits for size in used(answer, "block_bits")) >= 256
