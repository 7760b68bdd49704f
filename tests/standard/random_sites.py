"""Seeded cells with every feature of the carrier, the users and the supply, run for some frames."""

from tests.oracles.standard.frame import DIRECTIONS, LETTERS
from tests.standard.cells import ANTENNAS, SUPPLY, clocked, random_cell, signal
from tests.standard.controller import Controller, Flow

PATTERNS = ["DDDSU", "DDDSUDDSUU", "DDDDDDDSUU", "F", "DSUUU", "DDSU-", "DFFU"]
FRAME_SLOTS = [1, 2, 3, 5, 7, 10, 20, 45]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_site(rng):
    site, pattern = random_cell(rng), pick(rng, *PATTERNS)
    site = {name: site[name] for name in ("carrier", "radio", "relays", "users")}
    site = clocked(site, pattern, int(pick(rng, 0, rng.integers(10**4), 2**33 + 3)))
    width, carrier = site["carrier"]["resource_blocks"], site["carrier"]
    carrier["subcarrier_spacing_hz"] = pick(rng, 15000, 30000, 30000, 120000)
    carrier["signals"] = [_signal(rng, carrier, pattern, n) for n in range(pick(rng, 0, 1, 3, 5))]
    carrier |= _some(
        rng,
        header_bits=pick(rng, 24, 64),
        power_range_by_modulation_db=[6, 3, 0, 0],
        uplink_backoff_by_modulation_db=[1, 2, 3.5, 6.5],
    )
    if rng.random() < 0.8:
        carrier["control"] = _control(rng)
    site["slices"] = [{"id": "a", "min_share": 0.3}, {"id": "b", "max_share": 0.5}]
    for user in site["users"]:
        power_w = user["max_power_w"] / width * 10 ** rng.uniform(-1, 1)
        user |= _some(rng, drx=_drx(rng), uplink_block_power_w=power_w, slice=pick(rng, "a", "b"))
        for path in user["paths"]:
            path |= _some(rng, **{f"{d}_layers": int(rng.integers(1, 5)) for d in DIRECTIONS})
    return site | ({"supply": _supply(rng)} if rng.random() < 0.8 else {})


def random_run(rng, frames):
    """Frames are skipped and change their length, state is lost, and users come and go."""
    site = random_site(rng)
    users, width = site["users"], site["carrier"]["resource_blocks"]
    flows = [_flow(rng, index, len(users), width) for index in range(rng.integers(1, 8))]
    controller = Controller(site, flows, lambda grant: rng.random() < 0.15)
    slots, load = pick(rng, *FRAME_SLOTS), rng.uniform(0.5, 3)
    for _ in range(frames):
        for flow in (flow for flow in flows if rng.random() < 0.4):
            flow.add(controller.now, int(width * 10 ** rng.uniform(0, load)), rng.integers(1, 4))
        for user in users:
            user["scheduling_request"] = bool(rng.random() < 0.1)
        if rng.random() < 0.1:
            controller.absent = {user["id"] for user in users if rng.random() < 0.3}
        if rng.random() < 0.1:
            controller.state = None
        controller.now += int(rng.integers(1, 2 * slots + 1)) * (rng.random() < 0.1)
        controller.step(slots if rng.random() < 0.8 else pick(rng, *FRAME_SLOTS))
    return controller


def _some(rng, **fields):
    return {name: value for name, value in fields.items() if rng.random() < 0.35}


def _signal(rng, carrier, pattern, index):
    direction, width = pick(rng, *DIRECTIONS), carrier["resource_blocks"]
    period = len(pattern) * pick(rng, 1, 2, 4, 8, 40)
    slot = pick(rng, *(n for n in range(period) if pattern[n % len(pattern)] in LETTERS[direction]))
    if rng.random() < 0.15:
        slot, period = (carrier["first_slot"] // period + 1) * period + slot, None
    blocks = int(rng.integers(1, max(width // 3, 1) + 1))
    place = {"first_block": int(rng.integers(width - blocks + 1)), "relays": bool(rng.integers(2))}
    return signal(
        f"s{index}", direction, slot, period, blocks, symbols=pick(rng, 1, 4, 8, 14), **place
    )


def _control(rng):
    return _some(
        rng,
        k1=pick(rng, 0, 1, 4),
        k2=pick(rng, 0, 1, 4),
        max_k1=pick(rng, 12, 30),
        max_k2=pick(rng, 8, 16),
        cces_per_slot=pick(rng, 1, 6, 48),
        symbols=pick(rng, 2, 3),
        harq_processes=pick(rng, 1, 4, 32),
    )


def _drx(rng):
    cycle = pick(rng, 8, 20, 40)
    timers = {"on_slots": pick(rng, 1, 4, 8), "inactivity_slots": pick(rng, 0, 1, 5, 20)}
    return {"cycle_slots": cycle, "offset_slot": int(rng.integers(cycle))} | timers


def _supply(rng):
    supply = {}
    for kind, node in SUPPLY.items():
        nap = {"power_w": 0.8 * node["idle_w"], "transition_s": pick(rng, 0, 0.0007)}
        supply[kind] = node | _some(
            rng,
            sleep=[*node["sleep"], nap],
            max_sleep_s=pick(rng, 0.008, 0.019, 0.2),
            amplifier_exponent=0.75,
            efficiency=0.3,
        )
    if rng.random() < 0.6:
        supply["bs"] |= {"antennas": ANTENNAS, "antenna_hold_slots": pick(rng, 1, 1, 2, 5, 16)}
    return supply | _some(rng, burst_share=0.35, max_throughput_loss=0.3, max_added_delay_s=0.01)


def _flow(rng, index, users, width):
    fields = {"priority": int(rng.integers(1, 5))}
    if rng.random() < 0.7:
        fields["max_delay_s"] = pick(rng, 0.005, 0.03, 0.3)
    queue = pick(rng, {}, {}, {"guaranteed_rate_bps": 2e4 * width}, {"max_rate_bps": 5e4 * width})
    return Flow(f"f{index}", rng.integers(users), pick(rng, *DIRECTIONS), queue, **fields)
