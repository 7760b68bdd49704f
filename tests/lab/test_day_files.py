import pytest

from service.errors import InvalidRequestError
from service.lab.day.loads import read_day
from service.lab.sources import InMemory

LOADS = [0.05, 0.125, 0.5, 0.3]


def read(text):
    return read_day(InMemory("day.csv", text.encode()), lambda _: None)


@pytest.mark.parametrize(
    "text",
    [
        "hour,load\n0,0.05\n6,0.125\n12,0.5\n18,0.3",
        "0 5\n6 12.5\n12 50\n18 30",
        "Site 12, May\r\n\r\nTime;PRB use (%)\r\n00:00;5\r\n06:00;12,5\r\n12:00;50\r\n18:00;30",
        "time,load\n12:00 AM,5%\n6:00 AM,12.5%\n12:00 PM,50%\n6:00 PM,30 %",
        "hour,load\n6,0.05\n12,0.125\n18,0.5\n24,0.3",
        "hour,load\n0,0.05\n6,0.125\n12,0.5\n18,0.3\n24,0.05",
        "hour,load\n6,0.125\n12,0.5\n18,0.3\n0,0.05",
        "00:00-06:00\t0,05\n06:00-12:00\t0,125\n12:00-18:00\t0,5\n18:00-24:00\t0,3",
        ",hour,users,load\n0,0,3,.05\n1,6,4,.125\n2,12,9,.5\n3,18,7,.3",
        "load,start\n.05,2024-05-31 00:00:00\n.125,2024-05-31 06:00:00\n.5,2024-05-31 12:00:00\n"
        ".3,2024-05-31 18:00:00",
    ],
)
def test_every_form_gives_the_same_day(text):
    assert read(text) == [(6 * place, 6, load) for place, load in enumerate(LOADS)]


def test_quarters_of_an_hour_and_uneven_periods_keep_their_lengths():
    quarters = read("".join(f"{quarter / 4},{quarter / 100}\n" for quarter in range(96)))
    assert quarters[95] == (23.75, 0.25, 0.95)
    assert read("07:30,0.4\n23:00,0.1") == [(7.5, 15.5, 0.4), (23, 8.5, 0.1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hour,load", "no line with an hour"),
        ("0.1\n0.2", "one column"),
        ("0,0.1,0.2\n12,0.3,0.4", "head two of them"),
        ("hour,load_a,load_b\n0,0.1,0.2", "FILE:NAME"),
        ("hour,load\n0,0,5\n12,0,25", "more cells"),
        ("hour,Mbit/s\n0,20\n12,60", "is no load"),
        ("hour,load (%)\n0,0.2\n12,0.6", "says per cent"),
        ("0,0.2\n8,1.2\n16,0.4", "line 2.*above 1"),
        ("0,20%\n12,0.4", "lacks the %"),
        ("0,20\n12,140", "line 2.*no load"),
        ("0,\n12,0.4", "line 1.*empty"),
        ("0,0.2\n7.30,0.4", "step of 5 minutes"),
        ("0,0.2\n12,0.4\n0,0.3\n12,0.5", "line 3.*one day"),
        ("0,0.2\n12,0.4\nMean,0.3", "line 3.*no hour"),
        ("".join(f"{hour},0.2\n" for hour in range(24) if hour != 13), "none for 13:00"),
        ("".join(f"{hour},0.2\n" for hour in range(12)), "none for 12:00"),
    ],
)
def test_what_is_ambiguous_is_named(text, cause):
    with pytest.raises(InvalidRequestError, match=f"day.csv: .*{cause}"):
        read(text)
