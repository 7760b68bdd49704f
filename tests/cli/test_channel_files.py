"""Files with known gains, as `mtwf scenario` and `mtwf emulate --trace` read them."""

import argparse
import itertools
import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_array

from service.cli.arguments import add_flags
from service.cli.main import main
from service.errors import InvalidRequestError
from service.lab.channels import mat_file
from service.lab.channels.reader import read_cell
from service.lab.channels.stored import Declared
from service.lab.experiments.cell_spec import TraceSpec
from service.lab.experiments.own_channels import chosen_trace

RNG = np.random.default_rng(3)
USERS = 1e-5 * RNG.normal(size=(4, 3, 8, 2)) @ [1, 1j]
H = USERS[0]
GAINS = np.abs(H) ** 2
DB = 10 * np.log10(GAINS)
TRACE = RNG.normal(size=(5, 2, 6, 2)) @ [1, 1j]
TRACE_GAINS = np.abs(TRACE) ** 2 / np.mean(np.abs(TRACE) ** 2)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)


@pytest.fixture
def scenario(capsys):
    """The request, or None after a refusal, and all that was said."""

    def run(source, flags="", users=None):
        files = ["--bs-relay", source, "--user-relay", *(users or source).split()]
        status = main(["scenario", *files, "--bandwidth-hz=1e6", "--traffic=voice", *flags.split()])
        out, said = capsys.readouterr()
        return None if status else json.loads(out), said

    return run


def assert_gains(outcome, gains):
    request, said = outcome
    assert request, said
    np.testing.assert_allclose(request["channels"]["bs_relay"], gains, rtol=1e-9)


def assert_refused(outcome, *causes):
    request, said = outcome
    assert request is None
    for cause in causes:
        assert cause in said.splitlines()[-1]


def write_csv(heading, rows, name="h.csv"):
    Path(name).write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return name


def test_it_says_what_it_read(scenario):
    name = write_csv("freq_mhz,r0,r1", [(3500, -90, -100), (3501, -110, "-inf"), (3502, -95, -99)])
    _, said = scenario(name, "--unit db")
    assert "2 relays x 3 subcarriers (stored as 3 subcarriers x 2 relays)" in said
    assert "as gains in dB: -110.0 to -90.0 dB, median -99.0 dB, and 1 of 6 dead" in said
    assert "headings: line 1" in said
    assert "labels: column 1 ('freq_mhz')" in said


def test_headings_tell_axes_and_unit(scenario):
    name = write_csv("relay0 loss (dB),relay1 loss (dB),relay2 loss (dB)", -DB.T)
    assert_gains(scenario(name), GAINS)
    assert_refused(scenario(name, "--rows relays"), "the columns are relays")


def test_blank_rows_keep_their_place_as_dead_subcarriers(scenario):
    dead = np.isin(range(8), [0, 3, 7])
    name = write_csv("a,b,c", np.where(dead, "", DB.astype(str)).T)
    assert_refused(scenario(name, "--unit db --rows subcarriers"), "line 2", "--missing-is-dead")
    outcome = scenario(name, "--unit db --rows subcarriers --missing-is-dead")
    assert_gains(outcome, GAINS * ~dead)
    assert "subcarrier 0 3 7" in outcome[1]


@pytest.mark.parametrize("placeholder", [0, np.nan])
def test_a_placeholder_in_db_is_no_perfect_link(scenario, placeholder):
    np.save("x.npy", np.where(np.eye(3, 8), placeholder, DB))
    assert_refused(scenario("x.npy", "--unit db"), "relay 0, subcarrier 0")
    assert_gains(scenario("x.npy", "--unit db --missing-is-dead"), GAINS * (1 - np.eye(3, 8)))


def test_losses_are_not_taken_for_gains(scenario):
    np.save("x.npy", -DB)
    assert_refused(scenario("x.npy", "--unit db"), "look like losses", "--unit loss-db")
    assert_refused(scenario("x.npy"), "look like losses")
    assert_gains(scenario("x.npy", "--unit loss-db"), GAINS)
    assert_gains(scenario("x.npy", "--unit gain-db --gain-db -200"), 1e-20 / GAINS)
    np.save("x.npy", DB)
    assert_refused(scenario("x.npy", "--unit loss-db"), "gains, not losses")


def test_one_gain_a_line_holds_several_users(scenario):
    places = RNG.permutation(list(np.ndindex(USERS.shape)))
    rows = [(n, f"ue{u}", r + 1, USERS[u, r, n].real, USERS[u, r, n].imag) for u, r, n in places]
    request, _ = scenario("h.npy", users=write_csv("PRB,User,Relay ID,re,im", rows))
    read = [user["user_relay"] for user in request["channels"]["users"]]
    np.testing.assert_allclose(read, np.abs(USERS) ** 2)


def test_a_column_is_chosen_by_name(scenario):
    rows = [(*place, 7, DB[place]) for place in np.ndindex(DB.shape)]
    assert_gains(scenario(write_csv("relay,prb,snr,gain_db", rows) + ":gain_db"), GAINS)


def test_files_that_order_the_relays_differently_are_refused(scenario):
    bs, user = write_csv("r0,r1,r2", GAINS.T), write_csv("r1,r0,r2", GAINS.T, "user.csv")
    assert_refused(scenario(bs, "--rows subcarriers", user), "'r1' is relay 0 in user.csv")


def test_labels_that_were_sorted_as_text_are_pointed_out(scenario):
    labels = [f"sc{n}" for n in range(4, 12)]
    assert "file's order" not in scenario(write_csv(",".join(labels), GAINS))[1]
    assert "'sc10' is number 0" in scenario(write_csv(",".join(sorted(labels)), GAINS))[1]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_users_in_any_order_of_axes(scenario, order):
    np.save("users.npy", USERS.transpose(order))
    request, _ = scenario("h.npy", users="users.npy h.npy")
    read = [user["user_relay"] for user in request["channels"]["users"]]
    np.testing.assert_allclose(read, np.abs([*USERS, H]) ** 2)


def test_as_many_users_as_relays_need_the_order(scenario):
    np.save("users.npy", USERS[:3].swapaxes(0, 1))
    assert_refused(scenario("h.npy", users="users.npy"), "--axes relays,users,subcarriers")
    request, _ = scenario("h.npy", "--axes relays,users,subcarriers", "users.npy")
    np.testing.assert_allclose(request["channels"]["users"][1]["user_relay"], np.abs(USERS[1]) ** 2)


def test_users_without_a_link_are_named(scenario):
    np.save("users.npy", USERS * np.array([1, 0, 1, 0])[:, None, None])
    request, said = scenario("h.npy", users="users.npy")
    assert len(request["channels"]["users"]) == 4
    assert "to user 1 3," in said


def test_users_and_relays_can_be_chosen(scenario):
    np.save("users.npy", USERS * np.array([1, 1, 1, 0])[:, None, None])
    request, said = scenario("h.npy", "--only-users 1-2 3 --only-relays 0,2", "users.npy")
    assert_gains((request, said), GAINS[[0, 2]])
    read = [user["user_relay"] for user in request["channels"]["users"]]
    np.testing.assert_allclose(read[:2], np.abs(USERS[1:3, ::2]) ** 2)
    assert "kept 3 of 4 users: 1-3" in said
    assert "to user 3," in said
    assert_refused(scenario("h.npy", "--only-users 4", "users.npy"), "users from 0 to 3")


@pytest.mark.parametrize(
    ("shape", "flags", "read"),
    [
        ((8, 1, 1), "--rows subcarriers", (1, 8)),
        ((8, 1, 1), "--rows relays", (8, 1)),
        ((1, 1, 8), "", (1, 8)),
        ((8,), "--axes relays", (8, 1)),
        ((2, 1, 4), "", (2, 4)),
    ],
)
def test_axes_of_length_one(scenario, shape, flags, read):
    np.save("x.npy", H[0].reshape(shape))
    assert_gains(scenario("x.npy", flags), GAINS[0].reshape(read))


def test_nothing_but_zeros_names_the_file(scenario):
    np.save("zeros.npy", 0 * H)
    assert_refused(scenario("h.npy", users="zeros.npy"), "zeros.npy: every gain is 0")


def test_guard_tones_are_pointed_out_and_can_be_reserved(scenario):
    np.save("x.npy", np.where(np.isin(range(8), [0, 4, 5]), 1e-3, H))
    assert "--reserve 0 4-5" in scenario("x.npy")[1]
    request, said = scenario("x.npy", "--reserve 0 4-5")
    assert request["reserved_subcarriers"] == [0, 4, 5]
    assert "--reserve" not in said + scenario("h.npy")[1]
    assert_refused(scenario("x.npy", "--reserve 8"), "from 0 to 7")


def test_python_objects_beside_the_gains_are_passed_over(scenario):
    np.savez("x.npz", H=H, meta={"fc": 3.5e9})
    assert_gains(outcome := scenario("x.npz"), GAINS)
    assert "passed over 'meta'" in outcome[1]


def test_matlab_structs_cells_and_sparse_arrays(scenario):
    runs = np.array([(2 * H,), (H,)], [("H", object)])
    cells = np.empty(2, object)
    cells[:] = "text", H
    savemat("x.mat", {"ch": {"H": H, "fc": 1.0}, "runs": runs, "c": cells, "S": csc_array(H)})
    for name in ("ch.H", "runs(2).H", "c{2}", "S"):
        assert_gains(scenario(f"x.mat:{name}"), GAINS)


def test_a_sparse_array_is_not_skipped_for_another(scenario):
    savemat("x.mat", {"H": csc_array(H), "f": np.arange(8.0)})
    assert_refused(scenario("x.mat"), "it holds 'H', 'f'")


def test_matlab_7_3(scenario):
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        group = file.create_group("ch")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        group["H"] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
        group["H"].attrs["MATLAB_class"] = np.bytes_("double")
    with Path("x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_gains(scenario("x.mat:ch.H"), GAINS)


def test_damage_that_crashes_scipy_gets_a_message(scenario):
    savemat("x.mat", {"H": GAINS})
    tag = struct.pack("<II", 9, GAINS.nbytes)  # Type 9 is double; SciPy does not check its range.
    content = Path("x.mat").read_bytes()
    assert tag in content
    Path("x.mat").write_bytes(content.replace(tag, struct.pack("<II", 0, GAINS.nbytes)))
    assert_refused(scenario("x.mat"), "x.mat: it is damaged")


def test_a_matlab_reader_that_does_not_end_is_stopped(scenario, monkeypatch):
    monkeypatch.setattr(mat_file, "TIME_LIMIT_S", 0.0)
    savemat("x.mat", {"slow": GAINS})
    assert_refused(scenario("x.mat"), "x.mat: it is damaged")


CELLS = ["", "0", "1", "2", "-90.5", "1e400", "nan", "2j", "x", "relay", "prb", "time", "ue", "im"]
CELLS += ["r0", "r1", "sc0 rx0", "sc1 rx1", "gain_db", '"', "#", "٣"]


@settings(max_examples=300)
@given(
    st.integers(1, 4).flatmap(
        lambda n: st.lists(st.lists(st.sampled_from(CELLS), min_size=n, max_size=n), max_size=4)
    ),
    st.sampled_from([Declared(), Declared(unit="db", missing_is_dead=True, rows="relays")]),
)
def test_any_table_gives_gains_or_a_refusal_that_names_it(rows, declared):
    name, refusal = write_csv("", rows), ""
    try:
        gains = read_cell(name, [name], declared, [], lambda _: None)
    except InvalidRequestError as error:
        refusal = error.detail
    assert name in refusal or (np.isfinite(gains).all() and gains.min() >= 0)


def trace(content, flags=""):
    if not isinstance(content, str):
        np.save("trace.npy", content)
        content = "trace.npy"
    parser = argparse.ArgumentParser()
    spec = add_flags(parser, TraceSpec)
    return chosen_trace(spec(parser.parse_args(["--trace", content, *flags.split()])))


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (TRACE, ""),
        (np.abs(TRACE), ""),
        (TRACE_GAINS, "--trace-unit linear"),
        (10 * np.log10(TRACE_GAINS), "--trace-unit dB"),
        (TRACE.swapaxes(1, 2), "--trace-axes snapshots,subcarriers,links"),
        (TRACE.T[..., None], "--trace-axes subcarriers,links,snapshots,links"),
    ],
)
def test_every_form_gives_the_same_trace(capsys, content, flags):
    np.testing.assert_allclose(trace(content, flags), TRACE_GAINS)
    assert "read 5 snapshots x 2 links x 6 subcarriers" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (10 * np.log10(TRACE_GAINS), "--trace-unit db"),
        (TRACE.swapaxes(1, 2), "6 links x 2 subcarriers.*--trace-axes"),
        (TRACE[0], "--trace-axes"),
        (0 * TRACE, "trace.npy: every gain is 0"),
    ],
)
def test_a_doubtful_trace_is_refused(content, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        trace(content)


def test_a_capture_in_csv_is_a_trace_and_no_cell(scenario):
    heading = ",".join(f"Sub {tone} RXTX {link}/0" for tone, link in np.ndindex(6, 2))
    name = write_csv(heading, np.abs(TRACE).swapaxes(1, 2).reshape(5, -1))
    assert_refused(scenario(name), "5 snapshots x 6 subcarriers x 2 links")
    np.testing.assert_allclose(trace(name), TRACE_GAINS)


def test_reserved_tones_do_not_set_the_scale_of_a_trace():
    gains = trace(np.insert(TRACE, 0, 100, axis=2), "--reserve 0")
    np.testing.assert_allclose(gains, np.insert(TRACE_GAINS, 0, 0, axis=2))
