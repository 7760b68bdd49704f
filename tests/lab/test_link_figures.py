import runpy

import pytest

import mtwf
from mtwf import lab
from tests.support import ROOT


def test_block_sizes_are_those_of_the_standard():
    # N_info = 156 x 273 x 8 x 948 / 1024 x 4 gives NR's largest block; and one worked by hand.
    assert lab.block_bits(27, 273, layers=4, data_elements=156) == 1_277_992
    assert lab.block_bits(0, 1, table=1) == 32


def test_a_cqi_names_a_scheme_that_loses_a_tenth_at_its_sinr():
    # TS 38.214: CQI 7 is 16QAM at 378/1024 in table 1, as MCS 11 is; CQI 15 is the last MCS.
    assert (lab.mcs_of_cqi(7, table=1), lab.mcs_of_cqi(15)) == (11, 27)
    for cqi in range(2, 16):
        mcs, sinr_db = lab.mcs_of_cqi(cqi), lab.sinr_db_of_cqi(cqi)
        assert lab.block_error_rate(mcs, 275, sinr_db) == pytest.approx(0.1)
        assert lab.block_error_rate(mcs, 275, sinr_db + 2) < 0.001


@pytest.mark.parametrize("arguments", [(28, 1), (-1, 1), (3, 0), (2.5, 4)])
def test_a_scheme_or_width_that_nr_lacks_is_refused(arguments):
    with pytest.raises(mtwf.ArgumentError, match="must be a whole number from"):
        lab.block_bits(*arguments)


def test_the_example_adds_an_nr_scheduler_that_keeps_the_rules():
    _, theirs = runpy.run_path(str(ROOT / "examples/own_nr_scheduler.py"))["result"].rows()
    assert (theirs["scheduler"], theirs["violation_frames"]) == ("longest_queue", 0)
    assert theirs["satisfied_users"] > 0


@pytest.mark.parametrize(
    ("fault", "right"), [({"block_bits": 40}, "but 32"), ({"power_w": 9}, "0.1 to 1 W")]
)
def test_a_violation_states_the_right_value(fault, right):
    grant = {"slot": 0, "user": "ue0", "direction": "downlink", "first_block": 0, "blocks": 1}
    grant |= {"mcs": 0, "block_bits": 32, "power_w": 1}
    cell = {"preset": "nr", "subcarriers": 20, "frames": 1}
    (row,) = lab.emulate(**cell, schedulers=lambda _: {"grants": [grant | fault]}).rows()
    (message,) = (text for name, text in row.items() if name.endswith(".first"))
    assert right in message
