"""The rules of a standard cell once more, from the wire alone: a checker, a meter and a search."""

import collections
import itertools
import math

import numpy as np
import pytest

from tests.oracles import nr

LETTERS = {"downlink": "DSF", "uplink": "UF"}
TOLERANCE = 1e-9


def slot_s(request):
    return 15 / request["carrier"]["subcarrier_spacing_hz"]


def elements(carrier, slot):
    if carrier["slots"][slot] == "S":
        return carrier.get("special_data_elements_per_block", 96)
    return carrier.get("data_elements_per_block", 144)


def blocks_of(carrier, grant):
    width = carrier["resource_blocks"]
    if "groups" not in grant:
        return list(range(grant["first_block"], grant["first_block"] + grant["blocks"]))
    assert (carrier["allocation"], grant["direction"]) == ("groups", "downlink")
    size = 2 if width <= 36 else 4 if width <= 72 else 8 if width <= 144 else 16
    return [block for block in range(width) if block // size in grant["groups"]]


def cap_w(request, grant):
    if grant["direction"] == "downlink":
        return request["radio"]["bs_max_power_w"]
    return _user(request, grant).get("max_power_w", request["radio"]["user_max_power_w"])


def density(request, grant):
    width = request["carrier"]["resource_blocks"]
    return grant["power_w"] / grant["blocks"] / (cap_w(request, grant) / width)


def mean_sinrs(request, grant):
    """On each of the grant's blocks, over its margin; None for a CQI."""
    user, carrier, direction = _user(request, grant), request["carrier"], grant["direction"]
    (path,) = (path for path in user["paths"] if path.get("relay") == grant.get("relay"))
    if direction == "downlink" and "downlink_cqi" in path:
        return None
    report_db = np.array(path[f"{direction}_sinr_db"]) - user.get(f"{direction}_margin_db", 0)
    subbands = np.array(blocks_of(carrier, grant)) // carrier.get("subband_blocks", math.inf)
    report_db = report_db[subbands.astype(int) * (len(report_db) > 1)]
    return 10 ** (report_db / 10) * density(request, grant)


def assert_grants_hold(request, answer):
    carrier, by_slot = request["carrier"], collections.defaultdict(list)
    for grant in answer["grants"]:
        _assert_format_holds(request, grant)
        by_slot[grant["slot"], grant["direction"]].append(grant)
    for (slot, direction), grants in by_slot.items():
        assert slot >= 0
        assert carrier["slots"][slot] in LETTERS[direction]
        assert (
            len({g["user"] for g in grants}) == len(grants) <= carrier.get("max_grants_per_slot", 8)
        )
        blocks = [block for grant in grants for block in blocks_of(carrier, grant)]
        free = set(range(carrier["resource_blocks"])) - set(carrier.get("reserved_blocks", ()))
        assert len(set(blocks)) == len(blocks)
        assert free.issuperset(blocks)
    repeats = [grant["retransmission"] for grant in answer["grants"] if "retransmission" in grant]
    assert len(set(repeats)) == len(repeats)
    _assert_bits_are_carried(request, answer)
    if "supply" in request:
        drawn_j, stated = supply_j(request, answer), answer["supply_j"]
        assert [stated["bs"], *stated["users"], *stated["relays"]] == pytest.approx(drawn_j)
        assert stated["total"] == pytest.approx(sum(drawn_j))
    else:
        assert not {"sleep", "supply_j"} & answer.keys()


def supply_j(request, answer):
    """By node. It fails on a sleep that is not allowed, and on work for a node that sleeps."""
    nodes = [("bs", None), *(("user", user["id"]) for user in request["users"])]
    nodes += [("relay", relay) for relay in range(request.get("relays", 0))]
    return [_node_j(request, answer, *node) for node in nodes]


def least_energy_j(request, due_bits, needed_sinr):
    """Exhaustive, for one direction and a supply that never sleeps: every slot's grants in turn.

    `due_bits` is by user. `needed_sinr(mcs, blocks)` is the mean that a format needs.
    """
    carrier = request["carrier"]
    direction = "uplink" if "U" in carrier["slots"] else "downlink"
    choices = [
        [None, *_formats(request, user, direction, bits, needed_sinr)]
        for user, bits in zip(request["users"], due_bits, strict=True)
    ]
    alone, slot_j = request | {"carrier": carrier | {"slots": carrier["slots"][0]}}, {}
    for chosen in itertools.product(*choices):
        grants = [grant for grant in chosen if grant]
        if sum(grant["blocks"] for grant in grants) <= carrier["resource_blocks"]:
            bits = tuple(grant["bits"] if grant else 0 for grant in chosen)
            slot_j[bits] = min(sum(supply_j(alone, {"grants": grants})), slot_j.get(bits, math.inf))
    bits, energy_j = np.array(list(slot_j)), np.array(list(slot_j.values()))

    def least_j(left_bits, slots):
        if slots == 1:
            return energy_j[(bits >= left_bits).all(axis=1)].min(initial=math.inf)
        return min(
            j + least_j(left_bits - b, slots - 1) for b, j in zip(bits, energy_j, strict=True)
        )

    return least_j(np.array(due_bits), len(carrier["slots"]))


def _formats(request, user, direction, due_bits, needed_sinr):
    """Of those that carry the same bits on the same path and blocks, only the quietest."""
    carrier, quietest = request["carrier"], {}
    width, least = carrier["resource_blocks"], 10 ** (-carrier.get("power_range_db", 10) / 10)
    for path, blocks, mcs in itertools.product(user["paths"], range(1, width + 1), range(28)):
        share = needed_sinr(mcs, blocks) / 10 ** (path[f"{direction}_sinr_db"][0] / 10)
        if share <= (1 if direction == "downlink" else width / blocks):
            key = path.get("relay"), blocks, min(nr.block_bits(2, mcs, blocks), due_bits)
            share = max(share, least * (direction == "downlink")) * blocks / width
            quietest[key] = min(share, quietest.get(key, 1))
    for (relay, blocks, bits), share in quietest.items():
        grant = {"slot": 0, "user": user["id"], "direction": direction, "relay": relay}
        yield grant | {"blocks": blocks, "bits": bits, "power_w": share * cap_w(request, grant)}


def _user(request, grant):
    return next(user for user in request["users"] if user["id"] == grant["user"])


def _assert_format_holds(request, grant):
    carrier, table = request["carrier"], request["carrier"].get("mcs_table", 2)
    blocks, per_block = blocks_of(carrier, grant), elements(carrier, grant["slot"])
    assert (blocks[0], len(blocks)) == (grant["first_block"], grant["blocks"])
    assert 0 < grant["power_w"] <= cap_w(request, grant) * (1 + TOLERANCE)
    if grant["direction"] == "downlink":
        least = 10 ** (-carrier.get("power_range_db", 10) / 10)
        assert least * (1 - TOLERANCE) <= density(request, grant) <= 1 + TOLERANCE
    size, sinrs = (
        nr.block_bits(table, grant["mcs"], len(blocks), per_block),
        mean_sinrs(request, grant),
    )
    assert nr.code_rate(table, grant["mcs"], grant["block_bits"], per_block * len(blocks)) <= 0.95
    if "retransmission" in grant:
        (lost,) = (r for r in request["retransmissions"] if r["id"] == grant["retransmission"])
        assert all(
            grant[n] == lost[n] for n in ("user", "direction", "mcs", "blocks", "block_bits")
        )
        assert grant["block_bits"] <= size
        return
    assert grant["block_bits"] == size
    target = carrier.get("target_bler", 0.1)
    assert 0 <= grant["bler"] <= target * (1 + 1e-6)
    if sinrs is not None and not _user(request, grant).get("doppler_hz"):
        # Whatever else it allows for, it must hold on a channel that is just as reported.
        assert nr.error_rate(table, grant["mcs"], size, sinrs, elements=per_block) <= target * 1.01


def _assert_bits_are_carried(request, answer):
    room = collections.Counter()
    for grant in answer["grants"]:
        room[grant["user"], grant["direction"]] += grant["block_bits"] * (
            "retransmission" not in grant
        )
    for service, taken in zip(request["services"], answer["services"], strict=True):
        assert service["id"] == taken["id"]
        for direction in LETTERS:
            bits = taken[f"{direction}_bits"]
            assert 0 <= bits <= sum(service.get(direction, {}).get("bits", ())) * (1 + TOLERANCE)
            room[service["user"], direction] -= bits * (1 - TOLERANCE)
    assert min(room.values(), default=0) >= 0


def _node_j(request, answer, kind, name):
    figures = request.get("supply", {}).get(kind, {"send_w": 0, "receive_w": 0, "idle_w": 0})
    one_s, slots = slot_s(request), len(request["carrier"]["slots"])
    energy_j, spans, left_s = 0.0, [], one_s * slots
    for sleep in (*request.get("asleep", ()), *answer.get("sleep", ())):
        if (sleep["node"], sleep.get(kind)) != (kind, name):
            continue
        level, start_s = figures["sleep"][sleep["level"]], sleep.get("start_s", 0)
        length_s = sleep.get("for_s", sleep.get("duration_s"))
        if "start_s" in sleep:
            assert 0 <= start_s < one_s * slots
            assert level.get("transition_s", 0) <= length_s <= figures.get("max_sleep_s", 1)
            energy_j += level.get("transition_j", 0)
        spans.append((start_s, start_s + length_s))
        asleep_s = min(length_s, one_s * slots - start_s)
        energy_j, left_s = energy_j + level["power_w"] * asleep_s, left_s - asleep_s
    for slot in range(slots):
        grants = [grant for grant in answer["grants"] if grant["slot"] == slot]
        sent, heard = _roles(grants, kind, name)
        if sent or heard:
            spans.append((slot * one_s, (slot + 1) * one_s))
            left_s -= one_s
            energy_j += one_s * figures["send_w" if sent else "receive_w"]
        radiated_w = sum(grant["power_w"] for grant in sent)
        if kind == "relay" and sent:
            share = sum(grant["power_w"] / cap_w(request, grant) for grant in sent)
            radiated_w = request["radio"]["relay_max_power_w"] * min(share, 1)
        energy_j += one_s * radiated_w / request["radio"].get(f"{kind}_efficiency", 1)
    for (_, end_s), (start_s, _) in itertools.pairwise(sorted(spans)):
        assert end_s <= start_s + TOLERANCE, f"{kind} {name} does two things at {start_s} s"
    return energy_j + figures["idle_w"] * left_s


def _roles(grants, kind, name):
    """The grants that a node sends, and those that it receives."""
    if kind == "relay":
        return [grant for grant in grants if grant.get("relay") == name], []
    own = [grant for grant in grants if kind == "bs" or grant["user"] == name]
    sends = "downlink" if kind == "bs" else "uplink"
    return [g for g in own if g["direction"] == sends], [g for g in own if g["direction"] != sends]
