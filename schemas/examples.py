"""The bodies that the OpenAPI document shows. Each runs as it stands."""

from typing import Any

_VOICE = {"packet_rate_hz": 50, "mean_packet_bits": 320, "mean_burst_s": 0.352, "mean_idle_s": 0.65}

_SCENARIO: dict[str, Any] = {
    "bandwidth_hz": 45000,
    "noise": {"power_w": 3e-16},
    "channels": {
        "unit": "db",
        "bs_relay": [[-107, -103, -110], [-104, -109, -105]],
        "user_relay": [[-105, -106, -102], [-111, -103, -108]],
    },
    "services": [
        {
            "id": "call",
            "max_delay_s": 0.1,
            "delay_percentile": 98,
            "downlink": _VOICE,
            "uplink": _VOICE,
        },
        {"id": "meter", "uplink": {"rate_bps": 8000}},
    ],
}

ALLOCATE = {**_SCENARIO, "options": {"algorithm": "certified"}}

EVALUATE = {
    **_SCENARIO,
    "subcarriers": [
        {
            "index": index,
            "service": service,
            "relay": 0,
            "bs_power_w": bs_power_w,
            "user_power_w": 1e-4,
            "relay_power_w": 2e-4,
        }
        for index, service, bs_power_w in [(0, "call", 1e-4), (1, "call", 1e-4), (2, "meter", 0)]
    ],
}

SCHEDULE = {
    **_SCENARIO,
    "frame_s": 0.01,
    "services": [
        {
            "id": "call",
            "priority": 20,
            "max_delay_s": 0.08,
            "downlink": {"bits": [320, 320], "age_s": [0.055, 0.035]},
        },
        {"id": "meter", "uplink": {"bits": [200], "age_s": [0.02]}},
    ],
}

GRANTS: dict[str, Any] = {
    "carrier": {"resource_blocks": 273, "subcarrier_spacing_hz": 30000, "slots": "DDDSU" * 4},
    "radio": {"bs_max_power_w": 20, "user_max_power_w": 0.2, "relay_max_power_w": 1},
    "relays": 1,
    "users": [
        {"id": "near", "paths": [{"downlink_cqi": [12], "uplink_sinr_db": [9]}]},
        {
            "id": "far",
            "doppler_hz": 100,
            "report_age_s": 0.01,
            "paths": [
                {"downlink_sinr_db": [-3.5], "uplink_sinr_db": [-15.5]},
                {"relay": 0, "downlink_sinr_db": [17], "uplink_sinr_db": [6]},
            ],
        },
    ],
    "services": [
        {
            "id": "game",
            "user": "near",
            "priority": 30,
            "max_delay_s": 0.03,
            "downlink": {"bits": [800], "age_s": [0.018]},
        },
        {
            "id": "camera",
            "user": "far",
            "max_delay_s": 0.13,
            "uplink": {"bits": [48000], "age_s": [0.11]},
        },
    ],
    "retransmissions": [
        {
            "id": "near-3",
            "user": "near",
            "direction": "downlink",
            "mcs": 9,
            "blocks": 24,
            "block_bits": 8192,
        }
    ],
    "supply": {
        "burst_share": 0.35,
        "bs": {
            "send_w": 116,
            "receive_w": 88,
            "idle_w": 44,
            "sleep": [{"power_w": 20, "transition_s": 0.006, "transition_j": 0.072}],
        },
    },
}

BATCH = {"requests": [ALLOCATE, {**_SCENARIO, "options": {"algorithm": "mtwf"}}]}
