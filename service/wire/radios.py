"""The nodes of a /grants request: their caps, supplies, antennas and running sleeps."""

import functools
from typing import Any

import numpy as np

from schemas.grants import GrantsRequest
from schemas.supply import NodeSupply as WireNodeSupply
from service.errors import InvalidRequestError
from service.model.supply import NodeSupply
from service.scheduling.standard.cell import MODE, NODE, SUPPLY
from service.wire.supply import to_supply
from service.wire.users import UserIndex

KINDS = ("bs", "user", "relay")
NO_DRAW = NodeSupply()


def to_nodes(request: GrantsRequest, users: UserIndex) -> tuple[Any, Any]:
    """Their records, and those of each kind's supply."""
    radio, given = request.radio, request.supply
    supply = to_supply(given, request.asleep, users, request.relays)
    nodes: Any = np.zeros(1 + len(request.users) + request.relays, NODE)
    caps_w = [user.max_power_w or radio.user_max_power_w for user in request.users]
    nodes["cap_w"] = [
        radio.bs_max_power_w,
        *caps_w,
        *[radio.relay_max_power_w or 0] * request.relays,
    ]
    if supply and supply.running:
        sleepers, levels, _, left_s = map(list, zip(*supply.running, strict=True))
        nodes["level"][sleepers], nodes["asleep_s"][sleepers] = levels, left_s
    kinds = []
    for kind in KINDS:
        node, efficiency = getattr(given, kind, None), getattr(radio, f"{kind}_efficiency")
        if node and node.antennas and kind != "bs":
            message = "is for the base station only"
            raise InvalidRequestError.at(f"supply.{kind}.antennas", message)
        amplifier = (
            (node.efficiency or efficiency, node.amplifier_exponent) if node else (efficiency, 1)
        )
        kinds.append((getattr(supply, kind, NO_DRAW), *amplifier))
    return nodes, _supplies(tuple(kinds))


def to_modes(station: WireNodeSupply | None) -> Any:
    """From all antennas down."""
    if station is None:
        return np.array([(1, 1, 0, 0, 4)], MODE)
    rows, place_of = [(1.0, 1.0, station.send_w, station.receive_w, 4)], dict[float, int]()
    for place, mode in enumerate(station.antennas or ()):
        path = f"supply.bs.antennas[{place}]"
        if place_of.setdefault(mode.share, place) != place:
            message = f"repeats that of antennas[{place_of[mode.share]}]; give each share once"
            raise InvalidRequestError.at(f"{path}.share", message)
        for name, power_w in (("send_w", mode.send_w), ("receive_w", mode.receive_w)):
            if power_w < station.idle_w:
                raise InvalidRequestError.at(
                    f"{path}.{name}",
                    f"is {power_w:g} W, below the {station.idle_w:g} W of idle_w; "
                    "give all that the node then draws, not what it adds to idling",
                )
        gain = mode.share if mode.gain_loss_db is None else 10 ** (-mode.gain_loss_db / 10)
        rows.append((mode.share, gain, mode.send_w, mode.receive_w, mode.max_layers))
    return np.array(sorted(rows, reverse=True), MODE)


@functools.lru_cache(maxsize=64)
def _supplies(kinds: tuple[tuple[NodeSupply, float, float], ...]) -> Any:
    records: Any = np.zeros(len(kinds), SUPPLY)
    for own, (node, efficiency, exponent) in zip(records, kinds, strict=True):
        own.send_w, own.receive_w, own.idle_w = node.send_w, node.receive_w, node.idle_w
        own.efficiency, own.exponent = efficiency, exponent
        own.max_sleep_s, own.levels = node.max_sleep_s, len(node.levels)
        for index, level in enumerate(node.levels):
            own.level_w[index], own.transition_s[index], own.transition_j[index] = level
    return records
