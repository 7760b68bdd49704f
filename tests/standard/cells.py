"""Requests for /grants, and a call that checks every answer."""

import copy
import json

import numpy as np

from schemas.grants import GrantsResponse
from service.client import LocalClient
from tests.oracles import nr
from tests.oracles.standard_cell import assert_grants_hold
from tests.support import with_options

RADIO = {"bs_max_power_w": 20, "user_max_power_w": 0.2, "relay_max_power_w": 1}
EFFICIENCIES = {"bs_efficiency": 20 / 108, "user_efficiency": 0.2 / 0.45, "relay_efficiency": 0.15}


def _node(unit_w, send, receive, idle, levels):
    sleep = [
        {"power_w": units * unit_w, "transition_s": time_s, "transition_j": unit_w * units_s}
        for units, time_s, units_s in levels
    ]
    watts = {"send_w": send * unit_w, "receive_w": receive * unit_w, "idle_w": idle * unit_w}
    return watts | {"sleep": sleep}


_STATION = 145, 110, 55, [(25, 0.006, 0.09), (1, 0.05, 1)]
SUPPLY = {
    "bs": _node(0.8, *_STATION),
    "relay": _node(0.05, *_STATION),
    "user": _node(0.001, 250, 300, 100, [(20, 0.006, 0.1), (1, 0.02, 0.45)]),
}
LONG_SLEEPS = SUPPLY | {"burst_share": 0.35}
ANTENNAS = [
    {"share": 0.5, "send_w": 80, "receive_w": 66},
    {"share": 0.25, "send_w": 62, "receive_w": 55, "gain_loss_db": 5},
    {"share": 0.125, "send_w": 53, "receive_w": 49.5, "max_layers": 2},
]


def signal(name, direction, slot, period_slots, blocks, **fields):
    timing = {"slot": slot} | ({"period_slots": period_slots} if period_slots else {})
    return {"name": name, "direction": direction, "blocks": blocks} | timing | fields


SIGNALS = [  # For DDDSU.
    signal("ssb", "downlink", 0, 40, 20, symbols=8),
    signal("sib1", "downlink", 2, 40, 24),
    signal("prach", "uplink", 4, 40, 12),
]


def grants(request, **options):
    answer = LocalClient().post("grants", json.dumps(with_options(request, **options)).encode())
    GrantsResponse.model_validate(answer)
    assert_grants_hold(request, answer)
    return answer


def path(downlink_db, uplink_db=None, relay=None):
    uplink_db = downlink_db if uplink_db is None else uplink_db
    reports = {"downlink_sinr_db": downlink_db, "uplink_sinr_db": uplink_db}
    reports = {name: np.atleast_1d(value).tolist() for name, value in reports.items()}
    return reports if relay is None else reports | {"relay": relay}


def cell(paths, services, slots="DDDSU" * 4, blocks=51, carrier=(), **fields):
    """`paths` has a list for each user, or one direct path's SINR in dB."""
    paths = [own if isinstance(own, list) else [path(own)] for own in paths]
    return {
        "carrier": {"resource_blocks": blocks, "subcarrier_spacing_hz": 30000, "slots": slots}
        | dict(carrier),
        "radio": RADIO | EFFICIENCIES,
        "relays": 1 + max((p.get("relay", -1) for own in paths for p in own), default=-1),
        "users": [{"id": f"u{user}", "paths": own} for user, own in enumerate(paths)],
        "services": services,
    } | fields


def exact(request):
    """Its wideband SINRs as two equal subbands, which leaves no fading to allow for."""
    request = copy.deepcopy(request)
    request["carrier"]["subband_blocks"] = -(-request["carrier"]["resource_blocks"] // 2)
    for own in (own for user in request["users"] for own in user["paths"]):
        own |= {name: 2 * report for name, report in own.items() if name.endswith("_sinr_db")}
    return request


def clocked(request, pattern="DDDSU", first_slot=0, **fields):
    """A frame of the same length on a slot clock. `fields` are the carrier's."""
    slots = letters(pattern, first_slot, len(request["carrier"]["slots"]))
    clock = {"slots": slots, "pattern": pattern, "first_slot": first_slot}
    return request | {"carrier": request["carrier"] | clock | fields}


def letters(pattern, first_slot, slots):
    return "".join(pattern[slot % len(pattern)] for slot in range(first_slot, first_slot + slots))


def with_bs(supply=SUPPLY, **fields):
    return supply | {"bs": supply["bs"] | fields}


def ranked(sinr_db, rank):
    return [path(sinr_db) | {"downlink_layers": rank, "uplink_layers": rank}]


def best_effort(user, direction="downlink", bits=1e9, age_s=0.0):
    queue = {"bits": [float(bits)], "age_s": [age_s]}
    return {"id": f"file{user}", "user": f"u{user}", direction: queue}


def due(name, user, bits, direction="downlink", left_s=0.01, **fields):
    queue = {"bits": [float(bits)], "age_s": [0.1 - left_s]}
    return {"id": name, "user": f"u{user}", "max_delay_s": 0.1, direction: queue} | fields


def repeat(name, user, mcs, blocks, direction="downlink", **fields):
    lost = {"id": name, "user": f"u{user}", "direction": direction, "mcs": mcs, "blocks": blocks}
    return (
        lost | {"block_bits": nr.block_bits(2, mcs, blocks, 144, fields.get("layers", 1))} | fields
    )


def used(answer, field):
    return [grant.get(field) for grant in answer["grants"]]


def taken(answer):
    return {s["id"]: s["downlink_bits"] + s["uplink_bits"] for s in answer["services"]}


def causes(answer):
    return {flow["service"]: flow["cause"] for flow in answer["unserved"]}


def random_cell(rng):
    """Any carrier, with any mix of reports, queues, repeats and sleeps."""
    blocks, relays = int(rng.choice([1, 2, 11, 24, 51, 106, 273])), int(rng.integers(4))
    carrier = {
        "max_grants_per_slot": int(rng.choice([1, 2, 8])),
        "allocation": str(rng.choice(["contiguous", "groups"])),
        "mcs_table": 1 + blocks % 2,
        "target_bler": 0.01 if blocks == 24 else 0.1,
        "power_range_db": int(rng.choice([0, 10, 30])),
        "reserved_blocks": rng.integers(blocks, size=rng.choice([0, 0, 1, 4])).tolist(),
    }
    subbands = 1
    if rng.random() < 0.5:
        carrier["subband_blocks"] = int(rng.integers(1 + blocks // 20, blocks + 1) ** 0.7)
        subbands = -(-blocks // carrier["subband_blocks"])
    users = int(rng.integers(1, 7))
    paths = [_random_paths(rng, relays, subbands) for _ in range(users)]
    services = [_random_service(rng, index, users, blocks) for index in range(rng.integers(9))]
    slots = "".join(rng.choice(list("DDDSUUF-"), rng.choice([1, 2, 5, 20])))
    request = cell(paths, services, slots, blocks, carrier, relays=relays)
    for user in request["users"]:
        user |= {"doppler_hz": int(rng.choice([0, 0, 5, 300])), "report_age_s": 0.01}
        user |= {"downlink_margin_db": rng.normal(), "max_power_w": rng.uniform(0.05, 0.4)}
    request["retransmissions"] = [
        repeat(
            f"r{index}",
            rng.integers(users),
            int(rng.integers(20)),
            int(rng.integers(1, blocks + 1)),
            _way(rng),
        )
        for index in range(rng.choice([0, 1, 4]))
    ]
    if rng.random() < 0.7:
        nodes = [{"node": "bs"}, *({"node": "user", "user": f"u{u}"} for u in range(users))]
        nodes += [{"node": "relay", "relay": relay} for relay in range(relays)]
        sleeps = [n | {"level": 0, "for_s": 10 ** rng.uniform(-4, -1.5)} for n in nodes]
        request |= {"supply": SUPPLY, "asleep": [s for s in sleeps if rng.random() < 0.2]}
    return request


def _way(rng):
    return str(rng.choice(["downlink", "uplink"]))


def _random_paths(rng, relays, subbands):
    paths = []
    for relay in (None, *range(relays)):
        sinr_db = rng.uniform(-15, 35) + 6 * rng.normal(size=(2, rng.choice([1, subbands])))
        own = path(*sinr_db, relay)
        if rng.random() < 0.3:
            own["downlink_cqi"] = rng.integers(16, size=len(own.pop("downlink_sinr_db"))).tolist()
        paths += [own] * (rng.random() < 0.8)
    return paths


def _random_service(rng, index, users, blocks):
    service = {
        "id": f"s{index}",
        "user": f"u{rng.integers(users)}",
        "priority": int(rng.integers(1, 5)),
    }
    if rng.random() < 0.8:
        service["max_delay_s"] = float(rng.choice([0.005, 0.03, 0.3]))
    for direction in sorted({_way(rng), _way(rng)}):
        ages_s = sorted(rng.uniform(0, 1.1 * service.get("max_delay_s", 1), rng.integers(4)))
        bits = np.ceil(blocks * 10 ** rng.uniform(0, 3.5, len(ages_s)))
        service[direction] = {"bits": bits.tolist(), "age_s": [float(a) for a in ages_s[::-1]]}
    return service
