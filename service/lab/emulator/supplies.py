"""What the nodes draw from their supplies: two profiles, or a user's own figures."""

from typing import NamedTuple

from schemas.scenario import Radio
from schemas.supply import Supply
from service.client import Document
from service.wire.faults import validate

NODE_KINDS = ("bs", "user", "relay")


class SupplyProfile(NamedTuple):
    supply: Supply
    efficiencies: dict[str, float]  # As fields of a request's `radio`.


def _node(watts_per_unit: float, units: Document, efficiency: float) -> Document:
    levels = [
        {
            "power_w": power * watts_per_unit,
            "transition_s": transition_s,
            "transition_j": unit_seconds * watts_per_unit,
        }
        for power, transition_s, unit_seconds in units["sleep"]
    ]
    draws = {f"{state}_w": units[state] * watts_per_unit for state in ("send", "receive", "idle")}
    return draws | {"sleep": levels, "efficiency": efficiency}


# In the relative units of 3GPP TR 38.864 (category 1, set 1) and TR 38.840. A level of sleep is
# its power, its transition's time, and its transition's energy.
_STATION = {"send": 145, "receive": 110, "idle": 55, "sleep": [(25, 0.006, 0.09), (1, 0.05, 1)]}
_HANDSET = {"send": 250, "receive": 300, "idle": 100, "sleep": [(20, 0.006, 0.1), (1, 0.02, 0.45)]}
_USER = _node(0.001, _HANDSET, 0.2 / 0.45)

PROFILES = {
    "3gpp": {
        "bs": _node(0.8, _STATION, 20 / 108),
        "relay": _node(0.05, _STATION, 1 / 6.75),
        "user": _USER,
    },
    # The macro and pico stations of the EARTH project (Auer and others, 2011).
    "earth": {
        "bs": {"send_w": 130, "receive_w": 130, "idle_w": 75, "efficiency": 1 / 4.7},
        "relay": {"send_w": 6.8, "receive_w": 6.8, "idle_w": 4.3, "efficiency": 1 / 4},
        "user": _USER,
    },
}


def supply_profile(
    given: str | Document, bs_max_sleep_s: float | None = None, burst_share: float | None = None
) -> SupplyProfile:
    """A profile's name, or a request's `supply` in which a node may have an `efficiency` too."""
    document = PROFILES[given] if isinstance(given, str) else given
    nodes = {k: dict(node) if isinstance(node, dict) else node for k, node in document.items()}
    efficiencies = {
        f"{kind}_efficiency": efficiency
        for kind, node in nodes.items()
        if kind in NODE_KINDS
        and isinstance(node, dict)
        and (efficiency := node.pop("efficiency", None)) not in (None, [])
    }
    validate(Radio, efficiencies)
    supply = validate(Supply, nodes)
    if supply.bs and bs_max_sleep_s is not None:
        supply.bs.max_sleep_s = bs_max_sleep_s
    if burst_share is not None:
        supply.burst_share = burst_share
    from service.wire.supply import to_supply
    from service.wire.users import UserIndex

    to_supply(supply, None, UserIndex([None], "users"), 1)  # Refuses what the service would.
    return SupplyProfile(supply, efficiencies)
