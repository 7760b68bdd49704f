import json

import numpy as np
import pytest

from schemas.examples import SCHEDULE
from service.cli.main import main
from tests.support import changed, example


@pytest.fixture
def emulate(tmp_path, server):
    def run(*flags, url=("--url", server.url)):
        assert main(["emulate", "--frames=20", "--output", str(tmp_path), *url, *flags]) == 0
        return json.loads((tmp_path / "results.json").read_text())["runs"]

    return run


def test_ipp_delays_match_the_prediction_and_mm1_misses_the_targets(emulate):
    ipp, mm1 = emulate("--laps=15000", "--queue-model", "ipp", "mm1", url=())

    assert len(ipp["flows"]) == 8
    for flow in ipp["flows"]:
        assert flow["mean"]["low_s"] < flow["predicted_mean_s"] < flow["mean"]["high_s"]
        assert flow["p98"]["low_s"] < flow["target_delay_s"] < flow["p98"]["high_s"]
        assert flow["verdict"] == "on target"
    assert {flow["verdict"] for flow in mm1["flows"]} == {"MISSED"}
    assert mm1["energy_j_per_bit"] < ipp["energy_j_per_bit"]


def test_a_short_run_says_so(emulate, capsys):
    (run,) = emulate("--laps=10")
    assert all(flow["is_too_short"] for flow in run["flows"])
    assert "too short to tell" in capsys.readouterr().out


def test_stale_feedback_costs_rate(emulate):
    (run,) = emulate("--feedback-delay-s=0.02", "--doppler-hz=50")
    achieved_bps = sum(flow["mean_rate_bps"] for flow in run["flows"])
    assert achieved_bps < 0.8 * sum(flow["required_rate_bps"] for flow in run["flows"])


def test_a_trace_is_replayed(emulate, tmp_path):
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "trace.npz", csi=rng.normal(size=(5, 2, 56, 2)) @ [1, 1j])
    (run,) = emulate("--trace", str(tmp_path / "trace.npz"), "--traffic", "voice", "video")
    power_w = run["frame_power_w"]
    assert power_w[5:10] == pytest.approx(power_w[:5], rel=0.005)
    assert power_w[1] != pytest.approx(power_w[0], rel=0.005)


def test_the_report_stands_alone_and_names_stay_text(emulate, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(changed("services.0.id", "<script>$x")))
    emulate(str(tmp_path / "request.json"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;$x" in page
    assert "<script" not in page
    assert page.count("src=") == page.count('src="data:image/png') == 2


def test_schedulers_run_side_by_side_over_http(emulate, tmp_path, capsys):
    emulate("--scheduler", "all", "--modem", "--users=2", "--frames=40")
    outcomes = json.loads((tmp_path / "results.json").read_text())["schedulers"]
    assert len(outcomes) == 7
    assert len({tuple(flow["packets"] for flow in o["flows"]) for o in outcomes}) == 1
    assert len(outcomes[0]["latency_s"]) == 40
    conclusion = capsys.readouterr().out.splitlines()[-1]
    assert conclusion.startswith("/schedule satisfies")
    assert conclusion in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_supply_from_a_file_is_metered_in_the_standard_cell(emulate, tmp_path, capsys):
    flat = {"bs": {"send_w": 100, "receive_w": 100, "idle_w": 100, "efficiency": 0.5}}
    (tmp_path / "supply.json").write_text(json.dumps(flat))
    cell = ("--preset=nr", "--users=3", "--relays=0", "--scheduler=urgent-first")

    emulate(*cell, "--supply", str(tmp_path / "supply.json"))

    (outcome,) = json.loads((tmp_path / "results.json").read_text())["schedulers"]
    assert outcome["supply"]["mean_w"] == pytest.approx(100 + outcome["mean_power_w"])
    assert "kWh a day" in capsys.readouterr().out.splitlines()[-1]
    assert "Share of the time awake" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_user_without_a_link_is_listed_with_its_cause(emulate, tmp_path, capsys):
    request = example("several-users")
    user = request["channels"]["users"][0]
    dead = -1000 if request["channels"].get("unit") == "db" else 0
    user["user_relay"] = np.full(np.shape(user["user_relay"]), dead).tolist()
    text = json.dumps(request).replace(json.dumps(user["id"]), '"<b>"')
    (tmp_path / "cell.json").write_text(text)
    names = ["schedule", "reservation"]

    emulate(str(tmp_path / "cell.json"), "--keep-gains", "--frames=200", "--scheduler", *names)

    printed = capsys.readouterr().out
    assert "A reservation drops" in printed
    (line,) = (line for line in printed.splitlines() if line.startswith("<b>"))
    assert line.split()[1] == "no_link"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert "No relay reaches" in page


@pytest.mark.parametrize(("frames", "is_too_short"), [(20, True), (100, False)])
def test_a_comparison_says_when_it_is_too_short(emulate, capsys, frames, is_too_short):
    emulate("--scheduler=schedule", "--traffic=voice", f"--frames={frames}")
    assert ("too short to tell" in capsys.readouterr().out) == is_too_short


def test_a_run_that_carries_nothing_still_has_a_report(emulate, tmp_path):
    emulate("--scheduler", "schedule", "m-lwdf", "--frames=1")
    assert "carries no bits" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", ["--laps=1", "--scheduler=schedule"])
def test_the_energy_figure_says_what_it_counts(emulate, capsys, flags):
    emulate(flags, "--frames=5")
    assert "what the amplifiers draw over time, for each carried bit" in capsys.readouterr().out


def test_many_flows_are_folded_away(emulate, tmp_path):
    emulate("--users=16", "--traffic=voice", "--frames=2", "--laps=1")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<summary>All 32 flows</summary>" in page
    assert "the delays of 32 flows" in page


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--modem", "needs --scheduler"),
        ("--scheduler all --margin-db 1", "needs --modem"),
        ("--scheduler all --laps 3", "--laps does not go with"),
        ("--scheduler all --keep-gains", "needs FILE"),
        ("--scheduler reservation --modem", "--modem has no effect"),
        ("--scheduler all --modem --frame-s 0.005", "--frame-s 0.005 gives 2.5 relay cycles"),
        ("--scheduler all --modem --preset paper", "--modem: the cell's subcarriers are 15 kHz"),
        ("--scheduler all --modem --subcarrier-spacing-hz 15", "--subcarrier-spacing-hz must be"),
        ("--scheduler all --modem --subcarrier-spacing-hz 6e4", "-hz does not fit the band"),
        ("--scheduler all --modem --subcarrier-spacing-hz 6e4", "columns are all equally wide"),
        ("--supply 3gpp", "--supply needs --scheduler"),
        ("--scheduler cell-dtx", "needs --supply"),
        ("--scheduler all --supply 3ggp", "32t32r, 64t64r or a file, not 3ggp"),
        ("--scheduler all --max-sleep-s 0.019", "needs --supply"),
        ("--scheduler all --users 2 --active-users 1 3", "3 users cannot be active"),
        ("--scheduler grants", "needs --preset nr"),
        ("--scheduler all --relays 0", "has no direct links"),
        ("--doppler-hz 5 --user-doppler-hz 1 2", "does not go with --doppler-hz"),
        ("--preset nr --scheduler m-lwdf", "does not go with --preset nr"),
        ("--preset nr --margin-db 1", "does not go with --preset nr"),
        ("--preset nr --frame-s 0.004", "a multiple of the TDD period"),
        ("cell.json --keep-gains --doppler-hz 30", "--doppler-hz does not go with"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, cause, tmp_path, capsys):
    assert main(["emulate", "--output", str(tmp_path), *flags.split()]) == 1
    assert cause in capsys.readouterr().err


def test_one_frame_is_no_cell_to_emulate(tmp_path, capsys):
    (tmp_path / "frame.json").write_text(json.dumps(SCHEDULE))
    assert main(["emulate", str(tmp_path / "frame.json"), "--output", str(tmp_path)]) == 1
    assert "is one frame for /schedule" in capsys.readouterr().err
