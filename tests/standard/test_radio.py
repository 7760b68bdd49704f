"""Layers, antenna muting and the amplifier's exponent."""

import pytest

from tests.oracles import nr
from tests.oracles.standard.capacity import payload_bits, widest_run
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.oracles.standard.meter import supply_j
from tests.standard.cells import (
    ANTENNAS,
    SIGNALS,
    SUPPLY,
    best_effort,
    cell,
    clocked,
    due,
    exact,
    grants,
    ranked,
    repeat,
    taken,
    used,
    with_bs,
)
from tests.standard.controller import Controller, Flow

MUTING = with_bs(antennas=ANTENNAS)


def shares(answer):
    return {entry["antenna_share"] for entry in answer["slots"]}


@pytest.mark.parametrize(("layers", "bits"), [(1, 295_176), (2, 590_128), (4, 1_179_864)])
def test_a_full_carrier_has_the_standards_size_for_its_layers(layers, bits):
    """By hand from TS 38.214, 5.1.3.2, for 273 x 144 elements of 256QAM at 948/1024."""
    answer = grants(exact(cell([ranked(40, layers)], [best_effort(0)], "D", 273)))
    assert (used(answer, "layers"), used(answer, "block_bits")) == ([layers], [bits])
    assert nr.block_bits(2, 27, 273, 144, layers) == bits


@pytest.mark.parametrize("supply", [{}, {"supply": MUTING}])
@pytest.mark.parametrize("processes", [16, 6, 2])
@pytest.mark.parametrize(
    ("direction", "sinr_db"), [("downlink", 30), ("downlink", 9), ("uplink", 17)]
)
def test_four_layers_get_what_the_free_blocks_and_processes_carry(
    direction, sinr_db, processes, supply
):
    """The most that a frame carries is that of its best slots, one for each process."""
    site = exact(cell([ranked(sinr_db, 4)], [], blocks=106, **supply))
    site = clocked(site, signals=SIGNALS, control={"harq_processes": processes}, header_bits=24)
    flow = Flow("file", 0, direction).add(0, 1e9)
    controller, most, granted = Controller(site, [flow]), 0, 0
    for _ in range(6):
        granted += taken(controller.step(20))["file"]
        frame = Frame(controller.request)
        runs = {slot: run for slot in range(20) if (run := widest_run(frame, slot, direction))}
        sizes = sorted(
            (payload_bits(frame, "u0", direction, *own) for own in runs.items()), reverse=True
        )
        most += sum(sizes[: processes - frame.users["u0"].get(f"{direction}_busy_processes", 0)])
    assert granted >= 0.95 * most > 0


def test_a_link_too_weak_for_its_rank_gets_fewer_layers():
    answer = grants(exact(cell([ranked(-9, 4)], [best_effort(0)], "D")))
    assert used(answer, "layers") in ([1], [2])
    assert used(answer, "bler")[0] <= 0.1


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_repeat_keeps_its_layers_and_unmutes_for_them(direction):
    lost = [repeat("r", 0, 4, 6, direction, layers=3)]
    answer = grants(cell([ranked(40, 4)], [], supply=MUTING, retransmissions=lost))
    assert used(answer, "layers") == [3]


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_near_users_packet_goes_on_few_antennas_and_a_far_ones_on_all(direction):
    near = cell([32], [due("s", 0, 2000, direction)], supply=MUTING)
    muted, unmuted = grants(near), grants(near | {"supply": SUPPLY})
    assert taken(muted) == {"s": 2000}
    assert max(shares(muted)) <= 0.25
    assert muted["supply_j"]["bs"] < unmuted["supply_j"]["bs"]
    assert shares(grants(cell([0], [best_effort(0, direction)], supply=MUTING))) == {1}


@pytest.mark.parametrize("bits", [3e3, 3e4, 1e5, 3e5])
@pytest.mark.parametrize("sinr_db", [5, 15, 30])
def test_the_choice_to_mute_never_costs_bits_or_energy(sinr_db, bits):
    request = cell([ranked(sinr_db, 2)], [due("s", 0, bits)], supply=SUPPLY)
    unmuted, muted = grants(request), grants(request | {"supply": MUTING})
    assert taken(muted) == taken(unmuted)
    assert muted["supply_j"]["total"] <= 1.01 * unmuted["supply_j"]["total"]


def test_a_radio_that_gains_by_sleep_rushes_and_one_that_gains_by_muting_mutes():
    request = cell([24], [due("s", 0, 1e5)], "D" * 20)
    deep = [{"power_w": 1, "transition_s": 0.001, "transition_j": 0}]
    slight = [{"share": 0.5, "send_w": 110, "receive_w": 85}]
    sleeper = {"bs": SUPPLY["bs"] | {"sleep": deep, "antennas": slight, "efficiency": 1}}
    strong = [{"share": 0.5, "send_w": 50, "receive_w": 48}]
    muter = {"bs": SUPPLY["bs"] | {"sleep": [], "antennas": strong, "efficiency": 1}}
    rushed, muted = (grants(request | {"supply": supply}) for supply in (sleeper, muter))
    assert (shares(rushed), shares(muted)) == ({1}, {0.5})
    assert len(rushed["slots"]) < len(muted["slots"])


@pytest.mark.parametrize("frame_slots", [1, 7, 20])
@pytest.mark.parametrize("hold", [5, 10])
def test_a_held_share_still_mutes_between_signals(hold, frame_slots):
    supply = with_bs(MUTING, antenna_hold_slots=hold)
    site = clocked(cell([32], [], supply=supply), signals=SIGNALS, control={})
    flow = Flow("game", 0, max_delay_s=0.015)
    for slot in range(0, 110, 10):
        flow.add(slot, 900)
    controller = Controller(site, [flow]).run(140, frame_slots)
    assert flow.late() == 0
    # A frame shorter than the hold cannot know what the rest of its stretch will need.
    assert frame_slots < 2 * hold or min(min(shares(a), default=1) for a in controller.answers) < 1


def test_a_concave_amplifier_is_driven_hard_for_fewer_slots():
    bs = {"send_w": 0, "receive_w": 0, "idle_w": 0, "efficiency": 0.25}
    request = cell([12], [due("s", 0, 40_000)], "D" * 20, carrier={"power_range_db": 30})
    linear, concave = (
        request | {"supply": {"bs": bs | {"amplifier_exponent": e}}} for e in (1, 0.3)
    )
    spread, bunched = grants(linear), grants(concave)
    assert taken(spread) == taken(bunched) == {"s": 40_000}
    assert len(bunched["grants"]) < len(spread["grants"])
    assert bunched["supply_j"]["bs"] < supply_j(Frame(concave), spread)[0]


def test_the_supplys_efficiency_takes_the_place_of_the_radios():
    request = cell([12], [best_effort(0)], "D", supply=SUPPLY)
    better = grants(request | {"supply": with_bs(efficiency=0.5)})
    assert better["supply_j"]["bs"] == pytest.approx(
        0.0005 * (116 + used(better, "power_w")[0] / 0.5)
    )
