"""The rules of a single grant: its size, layers, power and stated error rate."""

from service.model.nr_tables import MCS_TABLES
from tests.oracles import nr
from tests.oracles.standard import reports
from tests.oracles.standard.frame import TOLERANCE, linear

RESERVED_MCS = {1: {2: 29, 4: 30, 6: 31}, 2: {2: 28, 4: 29, 6: 30, 8: 31}}  # By modulation order.


def assert_format_holds(frame, grant, share):
    blocks = frame.blocks_of(grant)
    if "groups" in grant:
        assert (frame.carrier.get("allocation"), grant["direction"]) == ("groups", "downlink")
        assert grant["groups"] == sorted(set(grant["groups"])), "groups out of order"
    assert (blocks[0], len(blocks)) == (grant["first_block"], grant["blocks"]), "not its blocks"
    assert 1 <= grant["layers"] <= frame.antennas(share)["max_layers"], "too many layers"
    rank = reports.rank(frame.path(grant), grant["direction"])
    assert grant["layers"] <= rank or "retransmission" in grant, "too many layers"
    assert reports.grant_sinrs(frame, grant).any(), "a path that is dead"
    assert 0 <= grant["bler"] <= 1
    _assert_size_holds(frame, grant)
    least_w, most_w = power_range_w(frame, grant, share)
    assert grant["power_w"] > 0, "power out of range"
    assert least_w * (1 - TOLERANCE) <= grant["power_w"], "power out of range"
    assert grant["power_w"] <= most_w * (1 + TOLERANCE), "power out of range"
    if "retransmission" not in grant:
        _assert_target_holds(frame, grant, share)


def power_range_w(frame, grant, share=1):
    carrier, cap_w = frame.carrier, frame.sender_cap_w(grant)
    modulation = MCS_TABLES[frame.table][grant["mcs"]].modulation_order // 2 - 1
    if grant["direction"] == "downlink":
        ranges_db = [carrier.get("power_range_db", 10)] * 4
        range_db = carrier.get("power_range_by_modulation_db", ranges_db)[modulation]
        even_w = share * cap_w * grant["blocks"] / frame.width
        return even_w / linear(range_db), even_w
    cap_w /= linear(carrier.get("uplink_backoff_by_modulation_db", [0] * 4)[modulation])
    block_w = frame.users[grant["user"]].get("uplink_block_power_w")
    return (min(block_w * grant["blocks"], cap_w),) * 2 if block_w else (0, cap_w)


def error_rate(frame, grant, sinrs):
    """Of a first try. Rows of `sinrs` are channels of their own."""
    elements = frame.elements(grant["slot"]) * grant["layers"]
    sinrs = sinrs + 1e-12  # A dead block has no decibels.
    return nr.error_rate(frame.table, grant["mcs"], grant["block_bits"], sinrs, elements=elements)


def _assert_size_holds(frame, grant):
    mcs, blocks, layers = grant["mcs"], grant["blocks"], grant["layers"]
    elements = frame.elements(grant["slot"])
    derived = nr.block_bits(frame.table, mcs, blocks, elements, layers)
    rate = nr.code_rate(frame.table, mcs, grant["block_bits"], elements * blocks * layers)
    assert 100 * rate <= 95, "a size that no code rate carries"
    if "retransmission" not in grant:
        assert (grant["block_bits"], grant.get("reserved_mcs")) == (derived, None), "wrong size"
        assert derived > frame.header_bits, "no room for the headers"
        return
    (lost,) = (r for r in frame.request["retransmissions"] if r["id"] == grant["retransmission"])
    lost = {"layers": 1} | lost | {"user": frame.owner(lost)}
    kept = ["user", "direction", "mcs", "block_bits", "layers"] + ["blocks"] * (not frame.control)
    assert all(grant[name] == lost[name] for name in kept), "the repeat is another block"
    reserved = RESERVED_MCS[frame.table][MCS_TABLES[frame.table][mcs].modulation_order]
    needed = None if derived == grant["block_bits"] else reserved
    assert grant.get("reserved_mcs") == needed, "a handset derives another size"


def _assert_target_holds(frame, grant, share):
    target, path = frame.target_bler, frame.path(grant)
    if grant["bler"] > target * (1 + 1e-6):
        assert (grant["mcs"], grant["layers"]) == (0, 1), "above the target at a higher MCS"
        if reports.is_exact(frame, grant):
            loudest = grant | {"power_w": power_range_w(frame, grant)[1]}
            lost = error_rate(frame, grant, reports.grant_sinrs(frame, loudest))
            assert lost > target / 100, "above the target, though more power would meet it"
    elif not frame.users[grant["user"]].get("doppler_hz"):
        # Whatever else it allows for, it must hold on a channel just as reported. A wideband
        # CQI has fading in it, and fixes a flat channel's SINR only for its own scheme and width.
        slack_db = 0.05 if reports.is_exact(frame, grant) else 0.5
        slack = linear(slack_db) if reports.is_cqi(path, grant["direction"]) else 1
        lost = error_rate(frame, grant, slack * reports.grant_sinrs(frame, grant, share))
        assert lost <= target * 1.01, "the target is missed"
