import json
import runpy
import subprocess
import sys

import numpy as np
import pytest

import mtwf
from mtwf import lab
from service.cli.main import main
from tests.support import ROOT, example

SMALL = {"preset": "5g", "users": 2, "subcarriers": 24, "relays": 2, "frames": 30}


def test_a_row_holds_what_the_command_writes(tmp_path, server):
    flags = [f"--{name}={value}" for name, value in SMALL.items()]
    flags += ["--supply=earth", "--modem", "--scheduler", "schedule", "m-lwdf"]
    assert main(["emulate", *flags, "--url", server.url, "-o", str(tmp_path)]) == 0
    written = json.loads((tmp_path / "results.json").read_text())["schedulers"]

    result = lab.emulate(**SMALL, supply="earth", modem=True, schedulers=["schedule", "m-lwdf"])

    for row, outcome in zip(result.rows(), written, strict=True):
        assert not any(isinstance(value, list | dict) for value in row.values())
        assert row["scheduler"] == outcome["scheduler"]
        assert row["mean_power_w"] == outcome["mean_power_w"]
        assert row["supply.mean_w"] == outcome["supply"]["mean_w"]
        radiating_w = sum(state["radiate"] for state in outcome["supply"]["state_w"].values())
        assert row["amplifier_w"] == pytest.approx(radiating_w)


@pytest.mark.parametrize(("preset", "route"), [("5g", "schedule"), ("nr", "grants")])
def test_a_function_that_asks_the_client_matches_the_service(preset, route, server):
    with mtwf.connect(server.url) as client:

        def mine(request):
            return getattr(client, route)(**request)

        flags = SMALL | {"preset": preset, "supply": "3gpp"}
        ours, theirs = lab.emulate(**flags, schedulers=[route, mine]).rows()

    assert theirs["scheduler"] == "mine"
    assert theirs["violation_frames"] == 0
    assert theirs["in_time_bps"] == ours["in_time_bps"] > 0
    assert theirs["supply.mean_w"] == pytest.approx(ours["supply.mean_w"])


def test_an_answer_above_a_cap_is_reported_and_carries_nothing(tmp_path):
    def loud(request):
        request["radio"]["bs_max_power_w"] = 1e6  # This must not reach the other function.
        row = {"index": 0, "relay": 0, "user": "ue0", "user_power_w": 0, "relay_power_w": 1}
        return {"subcarriers": [row | {"bs_power_w": 200}]}

    def witness(request):
        caps_w.add(request["radio"]["bs_max_power_w"])

    caps_w, loud.__name__ = set(), "<b>loud"
    row, _ = lab.emulate(**SMALL, schedulers=[loud, witness], output=tmp_path).rows()

    assert (row["violation_frames"], row["in_time_bps"]) == (30, 0)
    assert "10 times its cap" in row["violations.power_cap.first"]
    assert caps_w == {20}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "broke a rule carried nothing: &lt;b&gt;loud" in page
    assert "<b>" not in page


def test_the_example_adds_a_scheduler_that_keeps_the_rules():
    ours, theirs = runpy.run_path(str(ROOT / "examples/own_scheduler.py"))["result"].rows()
    assert (theirs["scheduler"], theirs["violation_frames"]) == ("even_shares", 0)
    assert theirs["satisfied_users"] > 0
    assert ours["amplifier_w"] < theirs["amplifier_w"]


def test_a_scenario_of_arrays_is_plotted_and_a_part_of_it_emulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gains = np.random.default_rng(0).exponential(1e-11, (4, 2, 24))
    gains[2, 1] = 0
    request = lab.scenario(bs_relay=gains[0], user_relay=gains[1:], bandwidth_hz=24 * 360e3)
    assert request["channels"]["users"][2]["user_relay"] == gains[3].tolist()
    assert lab.plot(example("schedule")).axes

    part = {"only_users": [1, 2], "only_relays": 1, "keep_gains": True, "frames": 100}
    results = lab.emulate(request, **part, schedulers=["schedule"]).results

    assert results["users"] == ["ue1", "ue2"]
    flows = results["schedulers"][0]["flows"]
    assert {flow["service"][:3] for flow in flows if flow["carried_bps"]} == {"ue2"}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"user": 2}, "no setting user; is it users?"),
        ({"users": 0}, "--users: must be at least 1"),
        ({"users": [1, 2]}, "users takes one value"),
        ({"modem": "no"}, "modem must be on or off"),
        ({"schedulers": ["fifo"]}, "invalid choice: 'fifo'"),
        ({"schedulers": [lambda _: None, lambda _: None]}, "the name <lambda> is taken"),
        ({"schedulers": [3]}, "neither a name nor a function"),
        ({"supply": {"bs": {"send_w": -1}}, "schedulers": "edf"}, "bs.send_w"),
    ],
)
def test_a_bad_keyword_is_named(flags, cause):
    with pytest.raises(mtwf.ArgumentError, match=cause):
        lab.emulate(**flags)


@pytest.mark.parametrize(
    ("missing", "advice"), [("matplotlib", "the extra 'lab'"), ("service.cli", "rename it")]
)
def test_the_import_says_what_it_lacks(missing, advice):
    code = f"import sys; sys.modules[{missing!r}] = None; from mtwf import lab"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert advice in run.stderr.splitlines()[-1]
