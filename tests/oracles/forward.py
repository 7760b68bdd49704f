"""The paper's forward SNR equations, from a request's JSON in linear gains and an answer's rows."""

import collections
import math

import pytest


def forward(request, rows):
    """Rates by (service, direction), powers by node, and the most bits in any symbol."""
    channels, radio = request["channels"], request.get("radio", {})
    subcarriers = len(channels["bs_relay"][0])
    users = {user["id"]: user["user_relay"] for user in channels.get("users", [])}
    user_of = {service["id"]: service.get("user") for service in request["services"]}
    gap = 10 ** (radio.get("snr_gap_db", 0) / 10)
    noise = request["noise"]
    noise_w = noise.get("power_w") or (
        1e-3
        * 10 ** ((noise["density_dbm_hz"] + noise["figure_db"]) / 10)
        * request["bandwidth_hz"]
        / subcarriers
    )
    rate_bps, node_w, most_bits = collections.Counter(), collections.Counter(), 0
    for row in rows:
        n, relay, user = row["index"], row["relay"], user_of[row["service"]]
        h = channels["bs_relay"][relay][n]
        g = (users[user] if users else channels["user_relay"])[relay][n]
        p_a, p_b, p_r = row["bs_power_w"], row["user_power_w"], row["relay_power_w"]
        alpha = p_r / (h * p_a + g * p_b + noise_w)
        snrs = {
            "downlink": alpha * h * g * p_a / ((alpha * g + 1) * noise_w),
            "uplink": alpha * h * g * p_b / ((alpha * h + 1) * noise_w),
        }
        for direction, snr in snrs.items():
            bits = math.log1p(snr / gap) / math.log(2)
            rate_bps[row["service"], direction] += request["bandwidth_hz"] / subcarriers / 2 * bits
            most_bits = max(most_bits, bits)
        node_w.update({("bs", None): p_a, ("user", user): p_b, ("relay", relay): p_r})
    return rate_bps, node_w, most_bits


def assert_holds(request, answer):
    """Every fixed rate is met to 1e-9, every cap is kept, and the total is the sum."""
    rows, radio = answer["subcarriers"], request.get("radio", {})
    assert len({row["index"] for row in rows}) == len(rows)
    rate_bps, node_w, most_bits = forward(request, rows)
    for service in request["services"]:
        for direction in ("downlink", "uplink"):
            demand_bps = service.get(direction, {}).get("rate_bps", 0)
            assert rate_bps[service["id"], direction] == pytest.approx(demand_bps, rel=1e-9, abs=0)
    own_caps = {u["id"]: u.get("max_power_w") for u in request["channels"].get("users", [])}
    for (kind, name), power_w in node_w.items():
        cap_w = (kind == "user" and own_caps.get(name)) or radio.get(f"{kind}_max_power_w")
        assert power_w <= (cap_w or math.inf) * (1 + 1e-12)
    assert most_bits <= radio.get("max_bits_per_symbol", math.inf) * (1 + 1e-9)
    drawn_w = sum(w / radio.get(f"{kind}_efficiency", 1) for (kind, _), w in node_w.items())
    assert answer["total_power_w"] == pytest.approx(drawn_w, rel=1e-9, abs=0)
