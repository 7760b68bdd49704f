"""Ready-made cells and traffic, and the requests that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from service.lab.channels.fading import ModelledFading
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Complexes, Floats

Document = dict[str, Any]

THERMAL_NOISE = {"density_dbm_hz": -174, "figure_db": 7}
HANDSET_RADIO = {
    "bs_max_power_w": 20,
    "user_max_power_w": 0.2,
    "relay_max_power_w": 1,
    "snr_gap_db": 3,
    "max_bits_per_symbol": 8,
}


@dataclass(frozen=True)
class Cell:
    subcarriers: int
    relays: int
    subcarrier_hz: float
    channel: str
    carrier_hz: float | None  # None for the paper's cell, which has neither distances nor units.
    traffic: tuple[str, ...]


# In the LTE and 5G cells a subcarrier is a resource block: of 20 MHz, and of 100 MHz at 30 kHz.
CELLS = {
    "paper": Cell(16, 6, 15e3, "rayleigh", None, ("voice", "gaming")),
    "lte": Cell(100, 4, 180e3, "eva", 2e9, ("voice", "video", "gaming", "web")),
    "5g": Cell(273, 8, 360e3, "tdl-c", 3.5e9, ("voice", "video", "gaming", "web")),
}
# Direct links and repeaters, for /grants. Only the emulator has these.
STANDARD_CELLS = {
    "nr": Cell(273, 4, 360e3, "tdl-c", 3.5e9, ("voice", "video", "gaming", "web")),
    "macro": Cell(273, 0, 360e3, "tdl-c", 3.5e9, ("voice", "video", "gaming", "web")),
}


def _flow(packet_rate_hz: float, packet_bits: float, burst_s: float, idle_s: float) -> Document:
    return {
        "packet_rate_hz": packet_rate_hz,
        "mean_packet_bits": packet_bits,
        "mean_burst_s": burst_s,
        "mean_idle_s": idle_s,
    }


def _periodic(period_s: float, packet_bits: float) -> Document:
    return {"period_s": period_s, "mean_packet_bits": packet_bits}


class TrafficKind(NamedTuple):
    budget_s: float
    priority: int
    downlink: Document | None
    uplink: Document | None


XR_RATES_BPS, XR_PICTURES_HZ = {"xr": 8e6, "xr30": 30e6}, 60
XR_RESERVE = 1.25  # Times the mean picture, which is larger than 99 % of them.


def _xr(kind: str) -> TrafficKind:
    picture_bits = XR_RESERVE * XR_RATES_BPS[kind] / XR_PICTURES_HZ
    return TrafficKind(0.03, 30, _periodic(1 / XR_PICTURES_HZ, picture_bits), _periodic(0.004, 800))


# Budgets and priorities are those of 5QI 1, 2, 3 and 9 in 3GPP TS 23.501, less the core network's
# 20 ms. The first four flows are illustrative. For the others the emulator draws the standard
# models, and these flows are what a reservation would hold for them.
TRAFFIC = {
    "voice": TrafficKind(0.08, 20, _flow(50, 320, 0.352, 0.65), _flow(50, 320, 0.352, 0.65)),
    "video": TrafficKind(0.13, 40, _flow(1000, 8000, 0.1, 0.2), _flow(400, 8000, 0.1, 0.2)),
    "gaming": TrafficKind(0.03, 30, _flow(120, 800, 0.5, 0.5), _flow(60, 400, 0.5, 0.5)),
    "web": TrafficKind(0.28, 90, _flow(2000, 12000, 0.2, 2), _flow(400, 2000, 0.2, 2)),
    "voip": TrafficKind(0.08, 20, _periodic(0.02, 320), _periodic(0.02, 320)),
    "xr": _xr("xr"),
    "xr30": _xr("xr30"),
    "file": TrafficKind(5.0, 90, {"packet_rate_hz": 0.5, "mean_packet_bits": 4e6}, None),
    "messaging": TrafficKind(5.0, 90, {"packet_rate_hz": 0.5, "mean_packet_bits": 8e5}, None),
}
FILE_KIND = "file"
BUDGET_PERCENTILE = 98


def path_gains(cell: Cell, users: int, rng: np.random.Generator) -> Floats:
    """Mean power gains to each relay from the base station, then each user: (1 + users, relays).

    Users stand 300 to 500 m from the base station and relays 150 to 250 m, in a sector of 60°.
    """
    if cell.carrier_hz is None:
        return np.ones((1 + users, cell.relays))

    def places_m(count: int, nearest_m: float, farthest_m: float) -> Complexes:
        bearings = rng.uniform(0, math.pi / 3, count)
        return np.asarray(rng.uniform(nearest_m, farthest_m, count) * np.exp(1j * bearings))

    relays_m = places_m(cell.relays, 150, 250)
    ends_m = np.append(0, places_m(users, 300, 500))
    gains: Floats = 10 ** (-macro_loss_db(np.abs(ends_m[:, None] - relays_m), cell.carrier_hz) / 10)
    return gains


def macro_loss_db(distance_m: Floats, carrier_hz: float) -> Floats:
    """The urban macro model of 3GPP TR 36.942."""
    return 128.1 + 37.6 * np.log10(distance_m / 1000) + 21 * math.log10(carrier_hz / 2e9)


def faded_gains(cell: Cell, users: int, seed: int) -> Floats:
    """One draw of the cell's channels: (1 + users, relays, subcarriers)."""
    rng = np.random.default_rng(seed)
    mean_gains = path_gains(cell, users, rng)
    bandwidth_hz = cell.subcarriers * cell.subcarrier_hz
    fading = ModelledFading(
        cell.channel, mean_gains.size, cell.subcarriers, rng, bandwidth_hz=bandwidth_hz
    )
    return mean_gains[:, :, None] * fading.gains(0).reshape(*mean_gains.shape, -1)


def preset_request(cell: Cell, gains: Floats, *, names_one_user: bool = False) -> Document:
    """A request for linear gains (1 + users, relays, subcarriers). Each user has all traffic."""
    bs_gain, *user_gains = gains.tolist()
    channels: Document = {"unit": "linear", "bs_relay": bs_gain}
    services = _services(cell.traffic)
    if len(user_gains) == 1 and not names_one_user:
        channels["user_relay"] = user_gains[0]
    else:
        users = [f"ue{index}" for index in range(len(user_gains))]
        channels["users"] = [
            {"id": user, "user_relay": gain} for user, gain in zip(users, user_gains, strict=True)
        ]
        services = [s | {"id": f"{u}-{s['id']}", "user": u} for u in users for s in services]
    request: Document = {"bandwidth_hz": cell.subcarrier_hz * gains.shape[2]}
    if cell.carrier_hz is None:
        request |= {"noise": {"power_w": 1}, "queue_model": "mm1", "options": {"algorithm": "mtwf"}}
        for service in services:
            del service["delay_percentile"]  # The paper bounds the mean delay.
    else:
        request |= {"noise": dict(THERMAL_NOISE), "radio": dict(HANDSET_RADIO)}
    return request | {"services": services, "channels": channels}


def _services(kinds: Sequence[str]) -> list[Document]:
    services = []
    for place, kind in enumerate(kinds):
        budget_s, priority, *flows = TRAFFIC[kind]
        earlier = kinds[:place].count(kind)
        services.append(
            {
                "id": f"{kind}{earlier + 1}" if earlier else kind,
                "max_delay_s": budget_s,
                "delay_percentile": BUDGET_PERCENTILE,
                "priority": priority,
            }
            | {name: dict(flow) for name, flow in zip(DIRECTIONS, flows, strict=True) if flow}
        )
    return services
