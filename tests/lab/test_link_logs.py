import numpy as np
import pytest

from service.errors import InvalidRequestError
from service.lab.channels.link_log import read_link_log
from service.lab.channels.reader import read_cell, read_trace
from service.lab.channels.stored import Declared
from service.lab.sources import InMemory


def read(text, **declared):
    return read_link_log(InMemory("log.csv", text.encode()), Declared(**declared), lambda _: None)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,cqi\n0,15\n1,11\n3,4",
        "Timestamp,Mode,CQI\n2021.03.01_23.59.59,5G,9\n2021.03.01_23.59.59,LTE,15\n"
        "2021.03.02_00.00.00,5G,11\n2021.03.02_00.00.02,5G,4\n2021.03.02_00.00.02,5G,-",
        "A drive\n\nwideband CQI;time (ms)\n15;500\n11;1500\n4,0;3500",
    ],
)
def test_every_form_gives_the_same_cqis(text):
    log = read(text)
    assert (log.is_cqi, log.time_s.tolist(), log.values.T.tolist()) == (
        True,
        [0, 1, 3],
        [[15, 11, 4]],
    )


def test_each_user_is_a_link_whose_values_hold():
    log = read("Time\tCellId\tRNTI\tSINR\n0.1\t1\t1\t25\n0.2\t1\t2\t3\n0.3\t2\t1\t9\n0.4\t1\t1\t-2")
    assert log.values.T.tolist() == [[25, 25, 25, -2], [3, 3, 3, 3], [9, 9, 9, 9]]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,snr\n0,10\n0.5,20",
        "time_s,sinrLinear\n0,10\n0.5,100",
        "time,prb,snr\n0,0,10\n0,1,10\n1,0,20\n1,1,20",
    ],
)
def test_an_snr_is_no_amplitude(text):
    gains = read_trace(InMemory("log.csv", text.encode()), Declared(), [], lambda _: None)
    np.testing.assert_allclose(gains[1] / gains[0], 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,snr,cqi\n0,3,5", "choose a column"),
        ("time_s,cqi\n0,5\n1,16", "line 3.*no CQI"),
        ("time_s,cqi\n0,-\n1,-", "no value at all"),
        ("time_s,sinr\n0,5\n1,2147483647", "line 3.*no SINR"),
        ("time_s,cqi\n0,5\n2,6\n1,7", "line 4.*before the line above"),
        ("time_s,link_dir,sinr\n0,DL,20\n1,UL,3", "would be mixed"),
        ("time_s,phone,sinr\n0,a,20\n0,b,3\n1,a,21\n1,b,4", "'phone' holds 'a', 'b'"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_named(text, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(text)


def cell(text):
    file = InMemory("h.csv", text.encode())
    return read_cell(file, [file], Declared(rows="subcarriers"), [], lambda _: None)[0]


def test_headings_tell_two_columns_of_whole_numbers_from_decimal_commas():
    assert cell("relay0,relay1\n7,15\n3,11\n9,4").tolist() == [[7, 3, 9], [15, 11, 4]]
    with pytest.raises(InvalidRequestError, match="decimal commas"):
        cell("gain,dB\n-97,5\n-93,1\n-99,4")


@pytest.mark.parametrize("line", ["CSI,-70,[22 27 22 3 15 ]", "[1.5, 2.5, 3.5]", 'a,"[1, 2, 3]",4'])
def test_a_list_in_brackets_is_refused(line):
    with pytest.raises(InvalidRequestError, match="list in brackets"):
        cell(f"{line}\n{line}")
