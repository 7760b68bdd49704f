"""Small /schedule requests."""

import numpy as np

NOISE_W = 1e-14
FRAME_S = 0.01
MODEM = {"subcarrier_spacing_hz": 30000}
SYMBOLS, CYCLES = 1800, 10  # Of one subcarrier, in a frame.


def rayleigh(users, subcarriers, relays=2, seed=0):
    return 1e-11 * np.random.default_rng(seed).exponential(size=(1 + users, relays, subcarriers))


def frame(gains, services, **fields):
    users = [{"id": f"u{i}", "user_relay": gain.tolist()} for i, gain in enumerate(gains[1:])]
    return {
        "frame_s": FRAME_S,
        "bandwidth_hz": 360e3 * gains.shape[2],
        "noise": {"power_w": NOISE_W},
        "channels": {"bs_relay": gains[0].tolist(), "users": users},
        "services": services,
    } | fields


def queued(name, user, bits, *, frames_left=1, direction="downlink", **fields):
    """One entry with so many frames left; None for best effort."""
    service = {"id": name, "user": f"u{user}", direction: {"bits": [bits], "age_s": [0.1]}} | fields
    return (
        service if frames_left is None else service | {"max_delay_s": 0.1 + FRAME_S * frames_left}
    )


def taken(answer):
    return {s["id"]: s["downlink_bits"] + s["uplink_bits"] for s in answer["services"]}


def causes(answer):
    return {flow["service"]: flow["cause"] for flow in answer["unserved"]}


def node_supply(idle_w, **fields):
    """With a light and a deep level of sleep."""
    levels = [(0.45, 0.006, 0.0016), (0.02, 0.05, 0.018)]
    sleep = [
        {"power_w": share * idle_w, "transition_s": length_s, "transition_j": joules * idle_w}
        for share, length_s, joules in levels
    ]
    draws = {"send_w": 2.6 * idle_w, "receive_w": 2 * idle_w, "idle_w": idle_w}
    return draws | {"sleep": sleep} | fields


SUPPLY = {"bs": node_supply(2.0), "relay": node_supply(0.1), "user": node_supply(0.005)}
LONG_SLEEPS = SUPPLY | {"burst_share": 0.35}
