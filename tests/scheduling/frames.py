"""Small /schedule requests."""

import numpy as np

NOISE_W = 1e-14
FRAME_S = 0.01
MODEM = {"subcarrier_spacing_hz": 30000}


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
