"""Who gets how much, and what saving may cost: rate limits, slices and the dial, in closed loop."""

import numpy as np
import pytest

from tests.oracles.standard.capacity import steady_bits
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.standard.cells import ANTENNAS, SIGNALS, SUPPLY, cell, clocked, exact, ranked, with_bs
from tests.standard.controller import Controller, Flow

SECOND, WINDOW = 2000, 200  # In slots.
SLOTS_OF_WINDOW = {"downlink": 160, "uplink": 40}


@pytest.mark.parametrize("fields", [{}, {"max_delay_s": 3.0, "priority": 1}])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_limited_queue_gets_its_rate_and_no_more(direction, fields):
    site = exact(cell([20, 20], []))
    most_bps = 100 * steady_bits(Frame(site), ["u0"], direction)
    limited = Flow("limited", 0, direction, {"max_rate_bps": 0.2 * most_bps}, **fields)
    other = Flow("other", 1, direction).add(0, 1e9)
    Controller(site, [limited.add(400, 1.5 * most_bps), other]).run(400 + 3 * SECOND // 2, 40)
    seconds = [limited.bits(start, start + SECOND) for start in range(0, 400 + SECOND // 2, 40)]
    assert max(seconds) <= 1.02 * 0.2 * most_bps
    assert seconds[-1] >= 0.95 * 0.2 * most_bps
    assert other.bits(400, 400 + SECOND) >= 0.75 * most_bps


def sliced(slices, **fields):
    site = exact(cell([20, 12, 20], [], slices=slices, **fields))
    for user, own in zip(site["users"], slices, strict=False):
        user["slice"] = own["id"]
    return site


def block_shares(controller, user, direction, starts):
    own = [grant for grant in controller.grants() if grant["user"] == user]
    blocks = [sum(g["blocks"] for g in own if 0 <= g["slot"] - n < WINDOW) for n in starts]
    return np.array(blocks) / (51 * SLOTS_OF_WINDOW[direction])


@pytest.mark.parametrize("frame_slots", [5, 20])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_slices_keep_their_minimum_against_a_higher_priority(direction, frame_slots):
    site = sliced([{"id": "a", "min_share": 0.3}, {"id": "b", "min_share": 0.2}])
    flows = [Flow(f"s{user}", user, direction).add(0, 1e9) for user in range(2)]
    flood = Flow("flood", 2, direction, max_delay_s=0.03, priority=1)
    for slot in range(0, 600, 20):
        flood.add(slot, round(0.9 * steady_bits(Frame(site), ["u2"], direction)))
    controller = Controller(site, [*flows, flood]).run(600, frame_slots)
    for user, share in (("u0", 0.3), ("u1", 0.2)):
        assert min(block_shares(controller, user, direction, range(200, 401, 20))) >= share - 0.02


@pytest.mark.parametrize("supply", [{}, {"supply": SUPPLY}])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_slice_stays_within_its_maximum_and_an_idle_one_lends_its_minimum(direction, supply):
    site = sliced([{"id": "a", "max_share": 0.25}, {"id": "idle", "min_share": 0.6}], **supply)
    flows = [Flow(f"s{user}", user, direction).add(0, 1e9 * (user != 1)) for user in range(3)]
    controller, starts = Controller(site, flows).run(600), range(0, 401, 20)
    capped, other = (block_shares(controller, user, direction, starts) for user in ("u0", "u2"))
    assert 0.22 <= min(capped) <= max(capped) <= 0.27
    assert min(other) >= 0.72


def transfers(seed, bits, frame_slots, supply):
    """Their mean time, and the loop. They come often enough to meet now and then."""
    rng = np.random.default_rng(seed)
    site = cell([ranked(db, 2) for db in (14, 20, 26)], [], blocks=106, **supply)
    flows = [Flow(f"s{user}", user) for user in range(3)]
    gap_slots = 60 + bits / 15_000
    for slot in np.cumsum(rng.exponential(gap_slots, 12)).astype(int).tolist():
        flows[rng.integers(3)].add(slot, bits)
    controller = Controller(clocked(site, signals=SIGNALS, control={}), flows)
    while any(flow.waiting for flow in flows) and controller.now < slot + SECOND:
        controller.step(frame_slots)
    return np.mean([delay_s for flow in flows for delay_s in flow.delays_s()]), controller


def assert_the_dial_holds(seed, bits, frame_slots, dials):
    plain_s, _ = transfers(seed, bits, frame_slots, {})
    for dial in dials:
        mean_s, _ = transfers(
            seed, bits, frame_slots, {"supply": with_bs(antennas=ANTENNAS) | dial}
        )
        loss, delay_s = dial.get("max_throughput_loss", 0), dial.get("max_added_delay_s", 0.02)
        assert mean_s <= plain_s / (1 - loss) + delay_s + 1e-9, dial


DIALS = [
    {"max_throughput_loss": 0.3},
    {"max_added_delay_s": 0.005},
    {"max_throughput_loss": 0.1, "max_added_delay_s": 0},
    {"max_throughput_loss": 0.6, "max_added_delay_s": 0.05},
]


@pytest.mark.parametrize(("bits", "frame_slots"), [(8e4, 5), (2e6, 20)])
def test_transfers_take_no_longer_than_the_dial_allows(bits, frame_slots):
    assert_the_dial_holds(0, bits, frame_slots, DIALS)


def test_turning_the_dial_saves_energy():
    supplies = ({"supply": with_bs(antennas=ANTENNAS) | dial} for dial in DIALS[2:])
    tight_w, loose_w = (transfers(0, 4e5, 5, supply)[1].bs_w() for supply in supplies)
    assert loose_w < 0.9 * tight_w


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_what_a_capped_slice_leaves_is_shared_by_weight(direction):
    site, weights = sliced([{"id": "a"}, {"id": "b", "max_share": 0.2}]), (1, 100, 3)
    flows = [Flow(f"s{u}", u, direction, weight=w).add(0, 1e9) for u, w in enumerate(weights)]
    controller = Controller(site, flows).run(400)
    shares = [block_shares(controller, user, direction, [200])[0] for user in ("u0", "u2")]
    assert shares == pytest.approx([0.2, 0.6], abs=0.08)
