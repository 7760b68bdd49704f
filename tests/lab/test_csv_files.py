import pytest

from service.errors import InvalidRequestError
from service.lab.channels.csv_array import read_csv_array
from service.lab.channels.stored import Declared

MATRIX = [[0.5, 2e-11, 3], [1.25, 0, 7]]


def read(content, **flags):
    encoded = content.encode() if isinstance(content, str) else content
    return read_csv_array(encoded, None, Declared(**flags), note=lambda _: None).values.tolist()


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
        ",-1,1,2\n0,0.5,2e-11,3\n1,1.25,0,7\n",
        "relay,1,-2,-1\nnorth,0.5,2e-11,3\n,,,\nsouth,1.25,0,7\n",
        '"V1","V2","V3"\n"1",0.5,2e-11,3\n"2",1.25,0,7\n',
        "Unnamed: 0,relay_id,a,b,c\n0,17,0.5,2e-11,3\n1,42,1.25,0,7\n",
        "a,b,c,Frequency\n,,,(MHz)\n0.5,2e-11,3,3500.5\n1.25,0,7,3501\n",
        "# freq_hz a b c\n3.5e9 0.5 2e-11 3\n3.6e9 1.25 0 7\n",
        "freq,a,b,c\nMHz,-,-,-\n3500.5,0.5,2e-11,3\n3501,1.25,0,7\n",
        "relay,a,b,c\n-,-,-,-\nnorth,0.5,2e-11,3\nsouth,1.25,0,7\n",
        "Gains,,\n,,\n0.5,2e-11,3\n1.25,0,7",
        "freq_hz,a,b,c,remark\n3.5e9,0.5,2e-11,3,\n3.6e9,1.25,0,7,",
        "Relay A,Relay B,Relay C\n0.5,2e-11,3\n1.25,0,7",
        "0.5,2e-11,3\r\r\n1.25,0,7\r\r\n",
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
        ("1.5,2\n,\n3,4", "line 2 is blank"),
        ("1.5\t2\n\t\n3\t4", "line 2 is blank"),
        ("a,b\n,\n1.5,2\n3,4", "line 2 is blank"),
        ("1.5\n\n2.5", "line 2 is blank"),
        ("r0,r1,r2\n,1.5,2\n,3,4", "line 2, column 1: the cell is empty"),
        ("3500,.5\n3500.36,.1\n3500.72,.7\n3501.08,.2", "column 1 rises.*--label-columns 1"),
        ("3500,3501,3502,3503\n.5,.1,.7,.2", "line 1 rises.*--heading-lines 1"),
        ("0,0,.5\n0,1,.1\n1,0,.7\n1,1,.2", "one gain a line"),
        ("node,prb,g\na,0,.5\na,1,.1\nb,0,.7\nb,1,.2", "one gain a line"),
        ("relay,prb,g\n0,0,.5\n0,1,.1\n1,0,.7", "no line gives relay '1', subcarrier '1'"),
        ("relay,prb,g\n0,0,.5\n0,1,.1\n0,0,.7", "lines 2 and 4 have the same"),
        ("relay,prb,g,snr\n0,0,.5,3\n0,1,.1,4", "choose a column.*'g', 'snr'"),
        ("r0,r1,distance_m\n.5,.1,200\n.7,.2,150", "'distance_m' is unlike 'r0'"),
        ("mag0,phase0\n.5,.1\n.7,.2", "phases"),
        ("re0,re1,im0,im1\n.5,.1,.7,.2", "follow its real part"),
        ("a0_b0,a0_b1,a1_b0,a1_b1\n.5,.1,.7,.2", "2 of 'a' x 2 of 'b'"),
        ("r0,r1,r2\n1.5,2,\n3,4,", "line 2, column 3: the cell is empty"),
        ("relay,prb,gain\n0,0,\n0,1,", "no column of values"),
        ("relay,a,b\nnorth,-,-\nsouth,.5,.1", "line 2, column 2: '-' is not a number"),
        ("relay,prb,g\n0,0,.5\n0,NA,.1", "line 3, column 2: the label is missing"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_named(content, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(content)


def test_flags_settle_what_is_ambiguous():
    rising = [[2, 0.5], [4, 0.1], [6, 0.7], [8, 0.2]]
    text = "\n".join(f"{first};{second}" for first, second in rising)
    assert read(text, label_columns=0) == rising
    assert read(text, label_columns=1, heading_lines=1) == [[0.1], [0.7], [0.2]]


def test_a_column_that_is_headed_like_the_others_holds_gains():
    assert read("r0,r1\n1,0.5\n2,0.1") == [[1, 0.5], [2, 0.1]]


def test_real_and_imaginary_columns_are_joined():
    assert read("r0_re,r0_im,r1_re,r1_im\n.5,-1,2,0") == [[0.5 - 1j, 2]]


def test_one_gain_a_line_is_sorted_by_its_labels():
    lines = "ue10,10,4.5\nue2,9,1.5\nue10,9,3.5\nue2,10,2.5"
    assert read("user,tone,gain\n" + lines) == [[1.5, 2.5], [3.5, 4.5]]
