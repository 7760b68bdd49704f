"""Columns that are groups of resource blocks, of which the last is short."""

import numpy as np
import pytest

from tests.oracles import nr
from tests.scheduling.frames import MODEM, frame, queued, rayleigh, taken
from tests.support import refusal, schedule

BLOCK_HZ = 360e3


def carrier(blocks, columns, services, users=1, **modem):
    band = {"bandwidth_hz": blocks * BLOCK_HZ, "noise": {"density_dbm_hz": -174, "figure_db": 4}}
    gains = rayleigh(users, columns)
    gains[:, :, -1] = 3e-11
    return frame(gains, services, modem=MODEM | modem, **band)


@pytest.mark.parametrize(("blocks", "group"), [(51, 4), (106, 8), (273, 16), (17, 16), (52, 16)])
@pytest.mark.parametrize("users", [1, 2])
def test_grants_count_the_blocks_that_they_hold(blocks, group, users):
    sizes, used = np.diff([*range(0, blocks, group), blocks]).tolist(), set()
    for bits_per_block in range(6000, 9500, 500):
        bits = [bits_per_block * blocks, 500][:users]
        services = [queued(f"s{user}", user, bits[user]) for user in range(users)]
        answer = schedule(carrier(blocks, len(sizes), services, users, resource_blocks=blocks))
        assert (list(taken(answer).values()), answer["warnings"]) == (bits, [])
        for grant in answer["grants"]:
            held = sum(sizes[n] for n in grant["subcarriers"])
            assert grant["block_bits"] == nr.block_bits(2, grant["mcs"], held)
            assert grant["bler"] == pytest.approx(0.01, rel=1e-4)
            used.update(grant["subcarriers"])
    assert len(sizes) - 1 in used


@pytest.mark.parametrize(
    ("blocks", "columns", "modem", "named", "cause"),
    [
        (106, 14, {}, "bandwidth_hz", "groups of 8 and the last one is short, set modem.resource"),
        (111.1, 14, {}, "bandwidth_hz", "Count no guard bands"),
        (111.1, 14, {"resource_blocks": 106}, "bandwidth_hz", "take 38160000"),
        (106, 13, {"resource_blocks": 106}, "modem.resource_blocks", "14 of 8"),
        (4, 5, {"resource_blocks": 4}, "modem.resource_blocks", "4 of 1"),
    ],
)
def test_a_carrier_that_does_not_fit_gets_true_advice(blocks, columns, modem, named, cause):
    (fault,) = refusal(carrier(blocks, columns, [], **modem), "schedule")["errors"]
    assert fault["path"] == named
    assert cause in fault["message"]


def test_a_carrier_wider_than_the_standards_gets_a_warning():
    (warning,) = schedule(carrier(288, 18, []))["warnings"]
    assert warning["code"] == "carrier_too_wide"


@pytest.mark.parametrize(("table", "elements"), [(1, 144), (2, 12), (2, 6)])
def test_formats_above_the_highest_code_rate_are_passed_over(table, elements):
    modem = {"mcs_table": table, "data_elements_per_block": elements}
    (grant,) = schedule(carrier(1, 1, [queued("s", 0, 55 * elements)], **modem))["grants"]
    assert 0 < nr.code_rate(table, grant["mcs"], grant["block_bits"], elements) <= 0.95
