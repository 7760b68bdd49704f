"""What a path's report says of its SINR."""

import functools

import numpy as np

from service.model.nr_tables import MCS_TABLES
from tests.oracles import nr
from tests.oracles.standard.frame import linear

# TS 38.214, tables 5.2.2.1-2 and -3: the modulation order and code rate x 1024 of CQIs 2 to 15.
# fmt: off
CQI_SCHEMES = {
    1: [(2, 120), (2, 193), (2, 308), (2, 449), (2, 602), (4, 378), (4, 490), (4, 616), (6, 466),
        (6, 567), (6, 666), (6, 772), (6, 873), (6, 948)],
    2: [(2, 193), (2, 449), (4, 378), (4, 490), (4, 616), (6, 466), (6, 567), (6, 666), (6, 772),
        (6, 873), (8, 711), (8, 797), (8, 885), (8, 948)],
}
# fmt: on
CQI_BLER, LEAST_SINR = 0.1, linear(-8)


def cqi_mcs(table, cqi):
    return [scheme[:2] for scheme in MCS_TABLES[table]].index(CQI_SCHEMES[table][cqi - 2])


@functools.cache
def cqi_sinr(table, cqi, blocks, elements, layers=1):
    """At which its scheme loses a tenth of the blocks that fill a flat carrier."""
    if cqi < 2:
        return cqi * LEAST_SINR
    mcs = cqi_mcs(table, cqi)
    bits = nr.block_bits(table, mcs, blocks, elements, layers)
    sinr = nr.needed_snr(table, mcs, bits, blocks * elements * layers, CQI_BLER)
    return sinr if sinr < np.inf else linear(MCS_TABLES[table][mcs].snr_db_2000_bits[0])


def is_cqi(path, direction):
    return direction == "downlink" and "downlink_cqi" in path


def rank(path, direction):
    return path.get(f"{direction}_layers", 1)


def reported(frame, path, direction):
    """One SINR, or one for each subband. A direction without a report has a SINR of 0."""
    if is_cqi(path, direction):
        coding = frame.width, frame.carrier.get("data_elements_per_block", 144)
        return np.array(
            [
                cqi_sinr(frame.table, cqi, *coding, rank(path, direction))
                for cqi in path["downlink_cqi"]
            ]
        )
    return linear(np.array(path.get(f"{direction}_sinr_db", [-np.inf]), float))


def by_block(frame, report, blocks):
    if len(report) == 1:
        return np.full(len(blocks), report[0])
    return report[np.array(blocks) // frame.carrier["subband_blocks"]]


def is_exact(frame, grant):
    """A still user's subband report leaves nothing to chance."""
    report = reported(frame, frame.path(grant), grant["direction"])
    return len(report) > 1 and not frame.users[grant["user"]].get("doppler_hz")


def gain(frame, grant, share=1):
    """From the report to a layer's SINR in this grant: power, rank, muting and the margin."""
    direction = grant["direction"]
    margin_db = frame.users[grant["user"]].get(f"{direction}_margin_db", 0)
    split = rank(frame.path(grant), direction) / grant["layers"]
    return frame.density(grant) * split / linear(margin_db + frame.antennas(share)["gain_loss_db"])


def grant_sinrs(frame, grant, share=1):
    """On each of its blocks, were the channel just as reported."""
    report = reported(frame, frame.path(grant), grant["direction"])
    return by_block(frame, report, frame.blocks_of(grant)) * gain(frame, grant, share)
