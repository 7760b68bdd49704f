"""The cells that the forecast is fitted on. Their seeds are none that a benchmark reports."""

import dataclasses

import numpy as np

from benchmarks.cells import cell_experiment
from service.lab.presets import CELLS, XR_RATES_BPS

FIRST_SEED = 1000
MIXES = (
    ("voice", "video", "gaming", "web"),
    ("video",),
    ("web", "gaming"),
    ("xr", "voip"),
    ("xr", "video", "web"),
    ("voice", "video", "file"),
)
CHANNELS = ("tdl-a", "tdl-c", "epa", "eva", "rayleigh")
FRAMES_S = (0.002, 0.004, 0.01, 0.01, 0.02)


def draw_cell(number):
    """An experiment, and whether its controller keeps `state`. Every other one is the 5g preset."""
    seed = FIRST_SEED + number
    rng = np.random.default_rng([seed, 1])
    modem = rng.random() < 0.25
    if number % 2 == 0:
        users = round(rng.triangular(2, 32, 48) * (0.8 if modem else 1))
        return cell_experiment(CELLS["5g"], users, seed, modem=modem), True
    cell = CELLS[rng.choice(["5g", "lte"])]
    cell = dataclasses.replace(
        cell,
        subcarriers=int(rng.choice([24, 52, 100, 273])),
        relays=int(rng.choice([1, 2, 4, 8])),
        channel=str(rng.choice(CHANNELS)),
        traffic=MIXES[rng.integers(len(MIXES))],
    )
    users = int(rng.integers(1, min(cell.subcarriers // 6, 24)))
    bps_per_hz = rng.uniform(0.1, 1.2 + 0.1 * cell.relays)
    if "xr" in cell.traffic:  # Its rate is fixed.
        room = bps_per_hz * cell.subcarriers * cell.subcarrier_hz / XR_RATES_BPS["xr"]
        users, bps_per_hz = max(min(users, int(0.7 * room)), 1), 0.3 * bps_per_hz
    frame_s = float(rng.choice(FRAMES_S[: -1 if {"xr", "gaming"} & {*cell.traffic} else None]))
    experiment = cell_experiment(
        cell,
        users,
        seed,
        frames=round(min(5 / frame_s, 1000)),
        frame_s=frame_s,
        doppler_hz=rng.choice([0, 0, 5, 30]),
        modem=modem,
        edit=lambda request: _vary_traffic(request, bps_per_hz, rng),
    )
    return experiment, rng.random() < 0.85


def _vary_traffic(request, bps_per_hz, rng):
    """Other budgets, bursts and rates for the bursty flows, which together offer this load."""
    flows, offered_bps, stretch = [], 0.0, rng.lognormal(0, 0.5, 2).tolist()
    for service in request["services"]:
        service["max_delay_s"] = max(service["max_delay_s"] * stretch[0], 0.03)
        for direction in ("downlink", "uplink"):
            if "mean_burst_s" in service.get(direction, {}):
                flow = service[direction] = dict(service[direction])  # Users share the preset's.
                flow["mean_burst_s"] *= stretch[1] * rng.lognormal(0, 0.3)
                flow["packet_rate_hz"] *= rng.lognormal(0, 0.4)
                duty = flow["mean_burst_s"] / (flow["mean_burst_s"] + flow["mean_idle_s"])
                offered_bps += duty * flow["packet_rate_hz"] * flow["mean_packet_bits"]
                flows.append(flow)
    for flow in flows:
        flow["mean_packet_bits"] *= min(bps_per_hz * request["bandwidth_hz"] / offered_bps, 2)
