"""What the nodes draw from their supplies: the profiles of some radios, or a user's own figures."""

import math
from typing import NamedTuple

from schemas.scenario import Radio
from schemas.supply import Supply
from service.client import Document
from service.wire.faults import validate

NODE_KINDS = ("bs", "user", "relay")
PLAIN_CAP_W = 20.0  # That of the presets without muting.
MUTED_LAYERS = {0.5: 4, 0.25: 4, 0.125: 2}  # By share of the antennas.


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


# In the relative units of 3GPP TR 38.864 (set 1, categories 1 and 2) and TR 38.840. A level of
# sleep is its power, its transition's time, and its transition's energy.
_STATION = {"send": 145, "receive": 110, "idle": 55, "sleep": [(25, 0.006, 0.09), (1, 0.05, 1)]}
_CATEGORY_2 = {
    "send": 16.1,
    "receive": 6.5,
    "idle": 5.5,
    "sleep": [(2.1, 0.64, 1.088), (1, 10, 17)],
}
_HANDSET = {"send": 250, "receive": 300, "idle": 100, "sleep": [(20, 0.006, 0.1), (1, 0.02, 0.45)]}
_USER = _node(0.001, _HANDSET, 0.2 / 0.45)
# The watts of a unit at a cap of 20 W, the units, and those that radiating the whole cap adds.
# Both draw 224 W at most. At ten times the cap, a unit is five times as much.
_CATEGORIES = {"3gpp": (0.8, _STATION, 135), "3gpp-cat2": (7.0, _CATEGORY_2, 15.9)}
UNIT_EXPONENT = math.log10(5)


def _category(name: str, cap_w: float = PLAIN_CAP_W) -> Document:
    watts_per_unit, units, radiating_units = _CATEGORIES[name]
    watts_per_unit *= (cap_w / PLAIN_CAP_W) ** UNIT_EXPONENT
    return _node(watts_per_unit, units, min(cap_w / (radiating_units * watts_per_unit), 1))


def _measured(cap_w: float, draws_w: tuple[float, ...], layers: dict[float, int]) -> Document:
    """Golard's model, with the parameters of arXiv 2505.15445. The draws are at full power, at no
    power, the same on half the antennas, idle, and with the amplifiers off.

    Our own choices: receiving adds a quarter of what sending does, and the amplifiers take 6 ms
    to go off and on, half of which saves nothing.
    """
    full_w, send_w, half_w, idle_w, off_w = draws_w

    def working(share: float) -> Document:
        own_w = send_w - 2 * (send_w - half_w) * (1 - share)
        return {"send_w": own_w, "receive_w": idle_w + (own_w - idle_w) / 4}

    sleep = {"power_w": off_w, "transition_s": 0.006, "transition_j": 0.003 * (idle_w - off_w)}
    return working(1) | {
        "idle_w": idle_w,
        "sleep": [sleep],
        "efficiency": cap_w / (full_w - send_w),
        "amplifier_exponent": 0.75,
        "antennas": [working(a) | {"share": a, "max_layers": n} for a, n in layers.items()],
    }


_RELAY = _node(0.05, _STATION, 1 / 6.75)
PROFILES: dict[str, Document] = {
    "3gpp": {"bs": _category("3gpp"), "relay": _RELAY, "user": _USER},
    # The macro and pico stations of the EARTH project (Auer and others, 2011).
    "earth": {
        "bs": {"send_w": 130, "receive_w": 130, "idle_w": 75, "efficiency": 1 / 4.7},
        "relay": {"send_w": 6.8, "receive_w": 6.8, "idle_w": 4.3, "efficiency": 1 / 4},
        "user": _USER,
    },
    "3gpp-cat2": {"bs": _category("3gpp-cat2"), "relay": _RELAY, "user": _USER},
    "4t4r": {"bs": _measured(160, (798, 323, 278, 261, 232), {0.5: 2})},
    "32t32r": {"bs": _measured(200, (1324, 657, 567, 483, 460), MUTED_LAYERS)},
    "64t64r": {"bs": _measured(200, (1536, 779, 665, 560, 534), MUTED_LAYERS)},
}


def station_supply(name: str, cap_w: float) -> Document:
    """A profile's base station alone. 3GPP's scale with the cap, and can mute antennas."""
    if name not in _CATEGORIES:
        return {"bs": PROFILES[name]["bs"]}
    bs = _category(name, cap_w)
    antennas = [
        {"share": share, "max_layers": layers}
        | {f: bs["idle_w"] + share * (bs[f] - bs["idle_w"]) for f in ("send_w", "receive_w")}
        for share, layers in MUTED_LAYERS.items()
    ]
    return {"bs": bs | {"antennas": antennas}}


def supply_profile(
    given: str | Document,
    bs_max_sleep_s: float | None = None,
    burst_share: float | None = None,
    max_throughput_loss: float | None = None,
    max_added_delay_s: float | None = None,
) -> SupplyProfile:
    """A profile's name, or a request's `supply`."""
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
    changes = {
        "burst_share": burst_share,
        "max_throughput_loss": max_throughput_loss,
        "max_added_delay_s": max_added_delay_s,
    }
    supply = supply.model_copy(update={n: v for n, v in changes.items() if v is not None})
    from service.wire.supply import to_supply
    from service.wire.users import UserIndex

    to_supply(supply, None, UserIndex([None], "users"), 1)  # Refuses what the service would.
    return SupplyProfile(supply, efficiencies)
