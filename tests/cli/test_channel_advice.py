"""Following the reader's advice to its end gives the true gains, or a refusal. Never others."""

import argparse
import io
import re
import unicodedata
from pathlib import Path

import h5py
import numpy as np
import pytest

from service.cli.arguments import add_flags
from service.errors import InvalidRequestError
from service.lab.experiments.cell_spec import OwnCellSpec, TraceSpec
from service.lab.experiments.own_channels import chosen_gains, chosen_trace

RNG = np.random.default_rng(5)
DB = np.round(RNG.normal(-105, 5, (3, 8)), 2)
GAINS = 10 ** (DB / 10)
H = np.sqrt(GAINS) * np.exp(2j * np.pi * RNG.random(DB.shape))
NAMES = "north", "south", "harbour"
TONES = ",".join(f"sc{n}" for n in range(8))
FLAG = r"(--[a-z-]*dead|--(?:trace-)?(?:unit|rows|axes|heading-lines|label-columns) [\w,-]*\w)"


def text(*parts):
    """Each part is a line, or rows of cells."""
    blocks = ([p] if isinstance(p, str) else [",".join(map(str, r)) for r in p] for p in parts)
    return "\n".join(line for block in blocks for line in block) + "\n"


def named(values=DB, names=NAMES):
    return [[name, *row] for name, row in zip(names, values, strict=True)]


def by_tone(values=DB):
    return named(values.T, range(8))


def long(changes=None):
    """`changes` gives another label or value by (line, column), and None drops the line."""
    rows = [[NAMES[relay], tone, DB[relay, tone]] for relay, tone in np.ndindex(DB.shape)]
    for (line, column), cell in (changes or {}).items():
        rows[line][column] = cell
    return text("relay,prb,gain_db", [row for row in rows if None not in row])


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def hdf5():
    with h5py.File(file := io.BytesIO(), "w") as store:
        store["H"] = GAINS
    return file.getvalue()


def npy(*arrays):
    file = io.BytesIO()
    for array in arrays:
        np.save(file, array)
    return file.getvalue()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(source, flags, as_trace):
    parser = argparse.ArgumentParser()
    if as_trace:
        return chosen_trace(add_flags(parser, TraceSpec, trace=source)(parser.parse_args(flags)))
    spec = add_flags(parser, OwnCellSpec, bs_relay=source, user_relay=source, bandwidth_hz="1e6")
    return chosen_gains(spec(parser.parse_args(flags)))[0]


def ends(content, flags="", as_trace=False):
    """The gains or the last refusal of each way through the advice, the first advice first."""
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)

    def follow(source, flags):
        assert len(flags) < 12, "the advice runs in circles"
        try:
            return [read(source, flags, as_trace)]
        except InvalidRequestError as error:
            refusal = error.detail
        ways = [(source, [*flags, *flag.split()]) for flag in re.findall(FLAG, refusal)]
        if choice := re.search("FILE:NAME; it holds (.*)", refusal):
            ways += [(f"file:{name}", flags) for name in re.findall("'(.*?)'", choice[1])]
        return [end for way in ways for end in follow(*way)] or [refusal]

    return follow("file", flags.split())


def dead(*places):
    gains = GAINS.copy()
    for place in places:
        gains[place] = 0
    return gains


def blanked(place):
    cells = DB.astype(str)
    cells[place] = ""
    return cells


READABLE = {
    "transposed": (text(DB.T), GAINS),
    "losses": (text(-DB), GAINS),
    "frequencies": (text(named(DB.T, 3500 + 0.36 * np.arange(8))), GAINS),
    "a stray empty line": (text(DB[:1], "", DB[1:]), GAINS),
    "a stray remark": (text(DB[:1], "# checked", DB[1:], "# end"), GAINS),
    "a remark a row": (
        text(*(p for r in range(3) for p in (f"# relay {r}", DB[r : r + 1]))),
        GAINS,
    ),
    "remarks among labels": (text("# a", named()[:1], "# b", named()[1:]), GAINS),
    "mag": (text('Freq [GHz],"mag(S(2,1)) []"', by_tone(np.abs(H[:1]))), GAINS[:1]),
    "numbered magnitudes": (text("prb,mag1,mag2,mag3", by_tone(np.abs(H))), GAINS),
    "bars": (text("prb,|H|", by_tone(np.abs(H[:1]))), GAINS[:1]),
    "squared": (text("prb,|H|^2", by_tone(GAINS[:1])), GAINS[:1]),
    "I and Q": (text("prb,I,Q", by_tone(np.array([H[0].real, H[0].imag]))), GAINS[:1]),
    "ReS21": (text("prb,ReS21,ImS21", by_tone(np.array([H[0].real, H[0].imag]))), GAINS[:1]),
    "gain and SNR": (
        text("prb,gain_db,snr_db", by_tone(np.array([DB[0], DB[1] + 120]))),
        GAINS[:1],
    ),
    "NumPy's heading": (text("# Hz dB", *(f"{n}e6 {x}" for n, x in enumerate(DB[0]))), GAINS[:1]),
    "units": (long().replace("\n", "\n,-,-\n", 1), GAINS),
    "units beside none": (text("freq,a,b,c", "MHz", by_tone()), GAINS),
    "two Unicode forms": (
        long().replace("north", unicodedata.normalize("NFD", "nörd"), 3).replace("north", "nörd"),
        GAINS,
    ),
    "a blank cell": (text(blanked((1, 2))), dead((1, 2))),
    "a blank last cell": (text(TONES, blanked((1, 7))), dead((1, 7))),
    "a first row that ends early": (text(f"relay,{TONES}", named(blanked((0, 7)))), dead((0, 7))),
    "a dead first relay": (text(f"relay,{TONES}", named(blanked(0))), dead(0)),
    "a dead last tone": (text("prb,a,b,c", by_tone(blanked(np.s_[:, 7]))), dead(np.s_[:, 7])),
    "blank first lines": (long({(n, 2): "" for n in (0, 1, 23)}), dead((0, 0), (0, 1), (2, 7))),
    "remarks at the side": (
        text([[*row, n % 2 * "new" or "old"] for n, row in enumerate(DB.T)]),
        GAINS,
    ),
    "an absent line": (long({(10, 2): None}), dead((1, 2))),
    "absent lines": (long({(line, 2): None for line in range(9, 14)}), dead(np.s_[1, 1:6])),
    "the response beside its paths": (npz(H=H, a=H[:, ::-1], tau=np.ones(8)), GAINS),
    "delays of the relays": (npz(H=H.T, delays=np.ones(3)), GAINS),
}


@pytest.mark.parametrize("case", READABLE)
def test_the_first_advice_leads_to_the_true_gains(case):
    content, gains = READABLE[case]
    end = ends(content)[0]
    assert not isinstance(end, str), end
    if "relay,prb" in str(content):
        gains = gains[np.argsort(NAMES)]
    np.testing.assert_allclose(end, gains)


PACKETS = list(zip(np.cumsum(RNG.random(20)), RNG.integers(60, 1500, 20), strict=True))
PORTS = text(*(f"{3 + n / 10} 0.1 -0.2 0.3 -0.1 0.3 -0.1 0.2 0.1" for n in range(12)))
UNREADABLE = {
    "titled tables": (text("# base station", DB, "# user", DB), "second table"),
    "titled rows": (text("# base station", DB[:1], "# user", DB[1:2]), "second table"),
    "unequal tables": (text("# base station", DB, "# user", DB[:2]), "second table"),
    "tables apart": (text(DB, "", DB, DB), "second table"),
    "headed tables": (text(TONES, DB, TONES, DB), "second line of headings"),
    "numbered tables": (text([range(8)], DB, [range(8)], DB), "second line of headings"),
    "plain titles": (text("BS", named(), "User side", named()), "each table"),
    "joined frames": (text(f",{TONES}", named(DB, range(3)) * 2), "labels begin again"),
    "side by side": (text(f"{TONES},,{TONES}", [[*r, "", *r] for r in DB]), "between two tables"),
    "with no gap": (text(f"{TONES},{TONES}", np.hstack([DB, DB])), "headings begin again"),
    "a footer": (text("prb,a,b,c", by_tone(), "End of data"), "footer"),
    "a padded footer": (text("prb,a,b,c", by_tone(), "Confidential,,,"), "footer"),
    "a footer with digits": (text("prb,a,b,c", by_tone(), "Saved 2026-12-21 10:15"), "footer"),
    "decimal commas": ("1,5\n2\n0,25", "decimal commas"),
    "two footers": (text("prb,a,b,c", by_tone(), "Page 1,,,", "Page 2,,,"), "footer"),
    "a padded title": (text(by_tone()[:4], "Upper band,,,", by_tone()[4:]), "second title"),
    "a count": (text("prb,a,b,c", by_tone(), "Rows,8,,"), "footer"),
    "a footer under names": (text(f"relay,{TONES}", named(), "Source: lab" + "," * 8), "footer"),
    "a footer under lines": (long() + "Saved by the logger\n", "footer"),
    "a maximum": (text("prb,a,b,c", by_tone(), [["Max", *DB.max(axis=1)]]), "footer"),
    "a mistyped name": (long({(3, 0): "nroth"}), "line 5: relay 'nroth'.*'north'"),
    "another case": (long({(n, 0): "North" for n in range(4)}), "'[Nn]orth'.*correct"),
    "a mistyped number": (long({(3, 1): 33}), "line 5: subcarrier '33'.*'3'"),
    "no labels": (long({(n, 0): "" for n in range(24)}), "the label is missing"),
    "a letter for a digit": (long({(8, 1): "O"}), "subcarrier 'O'.*'0'"),
    "Touchstone": ("! bench\n# GHz S RI R 50\n" + PORTS, "Touchstone"),
    "Touchstone 2": ("[Version] 2.0\r\n#hz s db\r\n" + PORTS, "Touchstone"),
    "S-parameters": (text("freq,S11 (dB),S21 (dB)", by_tone(DB[:2])), "reflection"),
    "HDF5": (hdf5(), "HDF5"),
    "paths": (npz(a=H.reshape(3, 1, 8, 1), tau=np.ones((3, 8))), "impulse response"),
    "paths named H": (npz(H=H, delays=np.ones(8)), "impulse response"),
    "a delay profile": (text("delay_ns,power_db", by_tone(DB[:1])), "impulse response"),
    "parts": (npz(H_re=H.real, H_im=H.imag), "one part of complex"),
    "unheaded parts": (text([[*h.real, *h.imag] for h in H]), "complex"),
    "arrays in a row": (npy(GAINS, GAINS), "several arrays"),
    "packets": (text("time,size", PACKETS), "packets"),
    "gaps": (text("gap_s,bytes", PACKETS), "packets"),
    "unheaded packets": (text(PACKETS), "packets"),
}


@pytest.mark.parametrize("flags", ["", "--missing-is-dead"])
@pytest.mark.parametrize("case", UNREADABLE)
def test_no_advice_leads_to_wrong_gains(case, flags):
    content, cause = UNREADABLE[case]
    for end in ends(content, flags):
        assert isinstance(end, str)
        assert re.search(cause, end)


@pytest.mark.parametrize("case", ["packets", "gaps", "unheaded packets", "paths", "titled tables"])
def test_nor_as_a_trace(case):
    content, cause = UNREADABLE[case]
    assert all(re.search(cause, end) for end in ends(content, as_trace=True))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(DB[:2], [DB[2, :5]]), "line 3 has 5 cell"),
        (text(TONES + ",", [[*DB[0], ""], [*DB[1], 7], [*DB[2], ""]]), "line 3 has 9 cell"),
        (text(DB, "," * 7, DB), "second table"),
        (text(f"relay,{TONES}", named(), "End" + "," * 8), "footer"),
        (text(DB).replace(str(DB[1, 1]), "#REF!"), "not a number"),
        (long({(n, 0): "harbor" for n in range(16, 20)}), "'harbou?r'.*correct"),
    ],
)
def test_dead_links_are_not_advised_for_what_is_more_likely_a_slip(content, cause):
    (end,) = ends(content)
    assert re.search(cause, end)


@pytest.mark.parametrize(
    ("content", "gains"),
    [
        (text(blanked(np.s_[:, 4])), dead(np.s_[:, 4])),
        (text(f"relay,{TONES}", named(blanked(2))), dead(2)),
        (text(DB[:2], [DB[2, :5]]), dead(np.s_[2, 5:])),
    ],
)
def test_but_the_user_may_know_better(content, gains):
    np.testing.assert_allclose(ends(content, "--missing-is-dead")[0], gains)


AMPLITUDES = RNG.uniform(0.5, 1.5, (6, 1, 8)).round(3)


def log(heading, snapshots, tones):
    places = np.ndindex(6, 8)
    return text(heading, [[snapshots[t], tones[n], AMPLITUDES[t, 0, n]] for t, n in places])


SLOTS = [f"{frame},{slot}" for frame in (1022, 1023, 0) for slot in (3, 13)]


@pytest.mark.parametrize(
    "content",
    [
        log("frame,rb,mag", [1021, 1022, 1023, 0, 1, 2], range(8)),
        log("slot,rb,mag", [12, 14, 16, 18, 0, 2], range(8)),
        log("sfn,slot,rb,sc,mag", SLOTS, [f"{n // 4},{n % 4}" for n in range(8)]),
        log("frame,slot,sc,rb,mag", SLOTS, [f"{n % 4},{n // 4}" for n in range(8)]),
        log("frame,slot,rb,sc,mag", SLOTS, [f"{n // 4},{n}" for n in range(8)]),
        text("time,rb,mag", *RNG.permutation(log("", range(6), range(8)).split())),
        text("frame,rb,mag", *log("", range(6), range(8)).split()[::-1]),
        text(f"frame,slot,{TONES}", named(AMPLITUDES[:, 0], SLOTS)),
    ],
    ids=range(8),
)
def test_a_log_keeps_the_order_of_time(content):
    (end,) = ends(content, as_trace=True)
    np.testing.assert_allclose(end, AMPLITUDES**2 / np.mean(AMPLITUDES**2))


def test_a_log_that_was_cut_off_has_no_dead_links():
    lines = log("frame,rb,mag", range(6), range(8)).split()
    (end,) = ends(text(*lines[:-3]), as_trace=True)
    assert "ends within its last snapshot" in end


@pytest.mark.parametrize(
    "case", [case for case, (_, cause) in UNREADABLE.items() if cause == "footer"]
)
def test_deleting_the_named_lines_leaves_the_true_gains(case):
    lines = UNREADABLE[case][0].splitlines()
    while isinstance(end := ends(text(*lines))[0], str):
        del lines[int(re.search(r"line (\d+).*delete it", end)[1]) - 1]
    np.testing.assert_allclose(end, GAINS[np.argsort(NAMES)] if "gain_db" in lines[0] else GAINS)
