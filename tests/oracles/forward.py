"""The paper's forward SNR equations, from a request's JSON and an answer's rows."""

import collections
import math

import numpy as np
import pytest

from tests.oracles import nr
from tests.oracles.window_meter import assert_supply_holds, efficiency


def forward_snrs(request, row, user):
    channels, noise = request["channels"], request["noise"]
    noise_w = noise.get("power_w") or (
        1e-3
        * 10 ** ((noise["density_dbm_hz"] + noise["figure_db"]) / 10)
        * _column_hz(request, row["index"])
    )
    users = {user["id"]: user["user_relay"] for user in channels.get("users", [])}
    h = channels["bs_relay"][row["relay"]][row["index"]]
    g = (users[user] if users else channels["user_relay"])[row["relay"]][row["index"]]
    if channels.get("unit") == "db":
        h, g = 10 ** (h / 10), 10 ** (g / 10)
    p_a, p_b, p_r = row["bs_power_w"], row["user_power_w"], row["relay_power_w"]
    alpha = p_r / (h * p_a + g * p_b + noise_w)
    return {
        "downlink": alpha * h * g * p_a / ((alpha * g + 1) * noise_w),
        "uplink": alpha * h * g * p_b / ((alpha * h + 1) * noise_w),
    }


def forward(request, rows, owner="service"):
    """Rates by (owner, direction), powers by node, and the most bits in any symbol."""
    user_of = {service["id"]: service.get("user") for service in request["services"]}
    gap = 10 ** (request.get("radio", {}).get("snr_gap_db", 0) / 10)
    rate_bps, node_w, most_bits = collections.Counter(), collections.Counter(), 0
    for row in rows:
        user = user_of[row["service"]] if owner == "service" else row.get("user")
        for direction, snr in forward_snrs(request, row, user).items():
            bits = math.log1p(snr / gap) / math.log(2)
            rate_bps[row.get(owner), direction] += _subcarrier_hz(request) / 2 * bits
            most_bits = max(most_bits, bits)
        for kind, name in (("bs", None), ("user", user), ("relay", row["relay"])):
            node_w[kind, name] += row[f"{kind}_power_w"]
    return rate_bps, node_w, most_bits


def _subcarrier_hz(request):
    return request["bandwidth_hz"] / len(request["channels"]["bs_relay"][0])


def assert_holds(request, answer):
    """Every fixed rate is met to 1e-9, every cap is kept, and the total is the sum."""
    rows, radio = answer["subcarriers"], request.get("radio", {})
    rate_bps, node_w, most_bits = forward(request, rows)
    for service in request["services"]:
        for direction in ("downlink", "uplink"):
            demand_bps = service.get(direction, {}).get("rate_bps", 0)
            assert rate_bps[service["id"], direction] == pytest.approx(demand_bps, rel=1e-9, abs=0)
    assert most_bits <= radio.get("max_bits_per_symbol", math.inf) * (1 + 1e-9)
    _assert_within_the_caps(request, answer, node_w)


def assert_schedule_holds(request, answer):
    """No cap is broken, and no more bits are promised than the powers carry or than wait."""
    rate_bps, node_w, _ = forward(request, answer["subcarriers"], "user")
    _assert_within_the_caps(request, answer, node_w)
    active_s = answer["active_s"] if "supply" in request else request["frame_s"]
    if "supply" in request:
        assert_supply_holds(request, answer)
    rows, granted = {row["index"]: row for row in answer["subcarriers"]}, collections.Counter()
    assert rows.keys().isdisjoint(request.get("reserved_subcarriers", ()))
    for grant in answer["grants"]:
        flow = grant.get("user"), grant["direction"]
        assert flow not in granted
        granted[flow] = grant["bits"]
        assert {rows[n].get("user") for n in grant["subcarriers"]} == {flow[0]}
        if "modem" in request:
            snrs = [forward_snrs(request, rows[n], flow[0])[flow[1]] for n in grant["subcarriers"]]
            _assert_sendable(request, grant, snrs, active_s, answer["warnings"])
        elif not _moves(request, grant):
            assert grant["bits"] <= rate_bps[flow] * active_s * (1 + 1e-12)
    for service, taken in zip(request["services"], answer["services"], strict=True):
        for direction in ("downlink", "uplink"):
            bits, flow = taken[f"{direction}_bits"], (service.get("user"), direction)
            assert 0 <= bits <= sum(service.get(direction, {}).get("bits", ())) * (1 + 1e-12)
            granted[flow] -= bits * (1 - 1e-11)
    assert min(granted.values(), default=0) >= 0


def _assert_sendable(request, grant, snrs, active_s, warnings):
    modem, spacing_hz = request["modem"], request["modem"]["subcarrier_spacing_hz"]
    table, elements = modem.get("mcs_table", 2), modem.get("data_elements_per_block", 144)
    sizes = [round(_column_hz(request, n) / 12 / spacing_hz) for n in grant["subcarriers"]]
    bits = nr.block_bits(table, grant["mcs"], sum(sizes), elements)
    assert grant["block_bits"] == bits
    assert grant["bits"] == pytest.approx(bits * active_s * spacing_hz / 30, rel=1e-12)
    links = {link.get("user"): link for link in modem.get("link_margins", ())}
    passed_over = f"the {grant['direction']}_db of {grant.get('user')!r} would leave it no grant"
    if any(passed_over in warning["message"] for warning in warnings):
        links = {}
    margin_db = modem.get("margin_db", 0) + links.get(grant.get("user"), {}).get(
        f"{grant['direction']}_db", 0
    )
    if _moves(request, grant):  # Its error rate takes drawn channels to check.
        assert nr.code_rate(table, grant["mcs"], bits, elements * sum(sizes)) <= 0.95
        assert 0 <= grant["bler"] <= 1.1 * modem.get("target_bler", 0.01)
        return
    error_rate = nr.error_rate(
        table, grant["mcs"], bits, np.repeat(snrs, sizes), margin_db, elements
    )
    assert error_rate <= modem.get("target_bler", 0.01)
    assert grant["bler"] == pytest.approx(error_rate, rel=1e-4, abs=1e-15)


def _moves(request, grant):
    return any(item.get("user") == grant.get("user") for item in request.get("motion") or ())


def _column_hz(request, index):
    """A carrier of stated size has groups of a power of two, and the rest in its last column."""
    blocks, columns = (
        request.get("modem", {}).get("resource_blocks"),
        len(request["channels"]["bs_relay"][0]),
    )
    if blocks is None or columns == 1:
        return _subcarrier_hz(request)
    group = 2 ** math.ceil(math.log2(blocks / columns))
    return request["bandwidth_hz"] * min(group, blocks - index * group) / blocks


def _assert_within_the_caps(request, answer, node_w):
    rows, radio = answer["subcarriers"], request.get("radio", {})
    assert len({row["index"] for row in rows}) == len(rows)
    own_caps = {u["id"]: u.get("max_power_w") for u in request["channels"].get("users", [])}
    for (kind, name), power_w in node_w.items():
        cap_w = (kind == "user" and own_caps.get(name)) or radio.get(f"{kind}_max_power_w")
        assert power_w <= (cap_w or math.inf) * (1 + 1e-12)
    drawn_w = sum(w / efficiency(request, kind) for (kind, _), w in node_w.items())
    assert answer["total_power_w"] == pytest.approx(drawn_w, rel=1e-9, abs=0)
