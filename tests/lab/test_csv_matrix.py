import pytest

from service.errors import InvalidRequestError
from service.lab.channels.csv_matrix import read_csv_matrix

MATRIX = [[0.5, 2e-11, 3], [1.25, 0, 7]]


def read(content):
    encoded = content.encode() if isinstance(content, str) else content
    return read_csv_matrix(encoded, note=lambda _: None).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0.5,2e-11,3\n1.25,0,7",
        "0,5;2E-11;3\r\n1,25;0;7\r\n",
        '"0,5","2E-11",3\r"1,25",0,7\r',
        "0.5\t2e-11\t3\n\n1.25\t0\t7\n",
        "   5.0e-01   2.0e-11   3.0e+00\n   1.25e+00   0.0e+00   7.0e+00\n",
        "0,5 2e-11 3\n1,25 0 7",
        "\ufeffsep=;\nCell 7, 21 December;;\nsc0;sc1;sc2\n0,5;2e-11;3;\n1,25;0;7;\n;;;\n",
        "# saved by NumPy\n0.5, 2e-11, 3\n1.25, 0, 7\n",
        "Gains,2026\n0.5,2e-11,3\n1.25,0,7",
        ",0,1,2\n0,0.5,2e-11,3\n1,1.25,0,7\n",
        "0,1,2\n0.5,2e-11,3\n1.25,0,7\n",
        "relay,2.40e9,2.41e9,2.42e9\nnorth,0.5,2e-11,3\nsouth,1.25,0,7\n",
        ",0.5,2e-11,3,checked\n,1.25,0,7,new\n",
        "relay,a,b,c\n1,0.5,2e-11,3\n2,1.25,0,7\n",
        "0.5,2e-11,3\n1.25,0,7".encode("utf-16"),
        "Dämpfung\n0.5,2e-11,3\n1.25,0,7".encode("cp1252"),
    ],
)
def test_as_programs_save_it(content):
    assert read(content) == MATRIX


@pytest.mark.parametrize(
    "content",
    ["1+2i,-0.5i,3", "1 + 2i  0 - 0.5i  3 + 0i", "(1+2j), (0+-0.5j), (3+0j)", "1+2i;−0,5i;3"],
)
def test_complex_values(content):
    assert read(content) == [[1 + 2j, -0.5j, 3]]


def test_whole_numbers_are_data_even_if_they_count_up():
    assert read("1,2,3\n2,5,6") == [[1, 2, 3], [2, 5, 6]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row of numbers"),
        ("1.5,2,3\n4,5", "line 2 has 2 cell"),
        ("1.5,,3\n4,5,6", "line 1, column 2: the cell is empty"),
        ("NA,NA,NA\n4,5,6", "line 1, column 1: 'NA' is not a number"),
        ("-90 dB;-91 dB\n-92;-93", "'-90 dB' is not a number"),
        ("1.234,5;2\n3;4", "'1.234,5' is not a number"),
        ("(90.5);(91)\n(92);(93)", "line 1, column 1"),
        ("a,1.5,2\nb,3,4\nTotal,4.5,6", "line 3 sums up"),
        ("0,5\n0,25\n1,5", "decimal commas"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_named(content, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(content)
