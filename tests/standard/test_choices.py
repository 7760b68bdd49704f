"""What the allocator chooses, on cells small enough to see the right answer."""

import pytest

from tests.oracles.standard.frame import Frame
from tests.oracles.standard.meter import supply_j
from tests.standard.cells import (
    SUPPLY,
    best_effort,
    causes,
    cell,
    due,
    grants,
    path,
    repeat,
    taken,
    used,
)
from tests.support import codes


def test_an_idle_cell_sends_nothing():
    for request in (cell([], []), cell([], [], supply=SUPPLY), cell([10], [due("s", 0, 0)], "-")):
        assert grants(request)["grants"] == []


def test_with_a_supply_the_bits_are_bunched_and_without_one_they_are_spread():
    request = cell([8], [due("s", 0, 20_000)], carrier={"power_range_db": 30})
    supplied = request | {"supply": SUPPLY}
    spread, bunched = grants(request), grants(supplied)
    assert taken(spread) == taken(bunched) == {"s": 20_000}
    assert len(bunched["grants"]) <= 5 < 8 <= len(spread["grants"])
    assert sum(used(spread, "power_w")) < sum(used(bunched, "power_w"))
    assert bunched["supply_j"]["total"] < 0.8 * sum(supply_j(Frame(supplied), spread))


@pytest.mark.parametrize(("direct_db", "relay"), [(24, None), (-2, 0)])
def test_a_repeater_is_used_only_where_it_earns_its_power(direct_db, relay):
    request = cell([[path(direct_db), path(25, relay=0)]], [due("s", 0, 2000)], supply=SUPPLY)
    assert set(used(grants(request), "relay")) == {relay}


def test_a_weak_uplink_narrows_its_grant_and_uses_every_slot():
    request = cell([-12], [best_effort(0, "uplink")], blocks=273)
    answer = grants(request)
    assert used(answer, "slot") == [4, 9, 14, 19]
    assert all(g["blocks"] < 60 and g["power_w"] > 0.18 for g in answer["grants"])


@pytest.mark.parametrize("supply", [{}, {"supply": SUPPLY}])
@pytest.mark.parametrize(("left_s", "slots"), [(0.0026, {4}), (0.005, {4, 9}), (0.0024, None)])
def test_a_deadline_within_the_frame_goes_by_the_slots_of_its_direction(supply, left_s, slots):
    answer = grants(cell([20], [due("s", 0, 9000, "uplink", left_s)], **supply))
    assert causes(answer) == ({} if slots else {"s": "no_subcarriers"})
    assert taken(answer) == {"s": 9000}
    assert not slots or set(used(answer, "slot")) <= slots


def test_bits_that_miss_their_slot_are_reported():
    answer = grants(cell([20], [due("s", 0, 50_000, "uplink", 0.0026)]))
    assert causes(answer) == {"s": "power_cap"}


def test_a_frame_of_one_slot_serves_its_direction_and_lets_the_other_wait():
    services = [due("down", 0, 4000, left_s=0.0005), due("up", 0, 4000, "uplink", 0.02)]
    answer = grants(cell([20], services, "D"))
    assert (taken(answer), causes(answer)) == ({"down": 4000, "up": 0}, {})


def test_without_power_control_every_grant_has_the_even_density():
    request = cell([30, 5], [due("a", 0, 900), due("b", 1, 900)], carrier={"power_range_db": 0})
    densities = [Frame(request).density(grant) for grant in grants(request)["grants"]]
    assert densities == pytest.approx([1] * len(densities)) != []


@pytest.mark.parametrize("allocation", ["contiguous", "groups"])
def test_users_get_their_own_good_subbands(allocation):
    paths = [[path([-20, -20, 25, -20])], [path([25, -20, -20, -20])]]
    carrier = {"subband_blocks": 16, "allocation": allocation}
    request = cell(paths, [due("a", 0, 8000), due("b", 1, 8000)], "D", 64, carrier)
    for service in request["services"]:
        service["downlink"]["age_s"] = [0.0995]
    answer = grants(request)
    held = {g["user"]: {b // 16 for b in Frame(request).blocks_of(g)} for g in answer["grants"]}
    assert (held, taken(answer)) == ({"u0": {2}, "u1": {0}}, {"a": 8000, "b": 8000})


@pytest.mark.parametrize(("table", "cqi", "mcs"), [(2, 2, 1), (2, 9, 15), (2, 15, 27), (1, 7, 11)])
def test_a_full_buffer_gets_the_scheme_of_its_cqi(table, cqi, mcs):
    request = cell([[{"downlink_cqi": [cqi]}]], [best_effort(0)], "DD", 273, {"mcs_table": table})
    assert [(g["mcs"], g["blocks"]) for g in grants(request)["grants"]] == [(mcs, 273)] * 2


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        ([], "no_link"),
        ([{"downlink_cqi": [0]}], "no_link"),
        ([{"uplink_sinr_db": [20.0]}], "no_link"),
        ([path(-float("inf"))], "no_link"),
        ([path(-30)], "power_cap"),
    ],
)
def test_a_user_out_of_range_is_no_refusal(paths, cause):
    answer = grants(cell([paths, 20], [due("far", 0, 900), due("near", 1, 900)]))
    assert (causes(answer), taken(answer)) == ({"far": cause}, {"far": 0, "near": 900})


def test_a_sleeping_repeater_is_used_only_once_it_wakes():
    request = cell([[path(20, relay=0)]], [due("s", 0, 900)], supply=SUPPLY)
    sleep = {"node": "relay", "relay": 0, "level": 0}
    answer = grants(request | {"asleep": [sleep | {"for_s": 0.003}]})
    assert taken(answer) == {"s": 900}
    assert min(used(answer, "slot")) >= 6
    assert causes(grants(request | {"asleep": [sleep | {"for_s": 0.02}]})) == {"s": "asleep"}


def test_a_moving_user_gets_a_wider_margin():
    request = cell([[path([20, 14, 18, 16])]], [best_effort(0)], "D", 64, {"subband_blocks": 16})
    still = taken(grants(request))["file0"]
    request["users"][0] |= {"doppler_hz": 100, "report_age_s": 0.01}
    assert 0.4 * still < taken(grants(request))["file0"] < 0.9 * still


@pytest.mark.parametrize(("priority", "first"), [(20, "r"), (21, None)])
def test_a_repeat_goes_before_new_bits_of_its_priority_but_not_of_a_higher(priority, first):
    services = [due("s", 1, 900, left_s=0.0005, priority=20)]
    lost = [repeat("r", 0, 5, 20, priority=priority)]
    request = cell(
        [20, 20], services, "D", carrier={"max_grants_per_slot": 1}, retransmissions=lost
    )
    answer = grants(request)
    assert used(answer, "retransmission") == [first]
    assert codes(answer["warnings"]) == ([] if first else ["retransmission_not_placed"])


def test_a_repeat_counts_on_its_earlier_try():
    """Alone it would be lost at this SINR, but not once it is added to the first try."""
    request = cell([7], [], "D", 273, retransmissions=[repeat("r", 0, 6, 273)])
    (grant,) = grants(request)["grants"]
    assert grants(cell([7], [best_effort(0)], "D", 273))["grants"][0]["mcs"] < 6
    assert grant["bler"] < 0.1


@pytest.mark.parametrize(
    "lost",
    [
        repeat("r", 0, 5, 52),
        repeat("r", 0, 5, 9, "uplink"),
        repeat("r", 1, 27, 9),
        repeat("r", 0, 5, 9) | {"block_bits": 10**6},
    ],
)
def test_a_repeat_that_cannot_be_placed_costs_nothing(lost):
    request = cell([20, -10], [due("s", 0, 900, left_s=0.002)], "DDDD", supply=SUPPLY)
    answer = grants(request | {"retransmissions": [lost]})
    assert answer["grants"] == grants(request)["grants"]
    assert {"retransmission_not_placed", "retransmission_impossible"} & set(
        codes(answer["warnings"])
    )


@pytest.mark.parametrize(("blocks", "groups"), [(32, [0, 1]), (17, [0, 17]), (5, None)])
def test_a_repeat_keeps_its_size_in_groups(blocks, groups):
    request = cell([20], [], "D", 273, {"allocation": "groups"})
    assert used(grants(request | {"retransmissions": [repeat("r", 0, 5, blocks)]}), "groups") == [
        groups
    ]


def test_one_lucky_report_of_a_fast_user_is_not_believed():
    request, state = cell([10], [best_effort(0)], "D" * 20, 273), None
    request["users"][0] |= {"doppler_hz": 100, "report_age_s": 0.01}
    for _ in range(10):
        state = (usual := grants(request, state=state))["state"]
    request["users"][0]["paths"] = [path(14)]
    assert taken(grants(request, state=state))["file0"] < 1.2 * taken(usual)["file0"]
    assert taken(grants(request))["file0"] > 1.2 * taken(usual)["file0"]
