import csv
import time

import pytest

import mtwf
from benchmarks.capacity import largest_fitting
from mtwf import lab
from service.cli.main import main
from service.lab.sweep.statistics import interval, summarise

SMALL = {"preset": "nr", "subcarriers": 24, "relays": 0, "frames": 10}


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_runs_each_combination_as_emulate_does(tmp_path, capsys):
    flags = [f"--{name}={value}" for name, value in SMALL.items()]
    varied = ["--vary", "users", "1", "3", "--vary", "traffic", "xr", "xr,voice"]
    chosen = ["--seed=7", "--seeds=2", "--supply=earth", "--scheduler=urgent-first"]
    assert main(["sweep", *flags, *varied, *chosen, "-o", str(tmp_path)]) == 0

    runs = read(tmp_path / "runs.csv")
    assert len({(run["users"], run["traffic"], run["seed"]) for run in runs}) == len(runs) == 8
    last = {"users": 3, "traffic": ["xr", "voice"], "supply": "earth", "schedulers": "urgent-first"}
    alone_w = [lab.emulate(**SMALL, **last, seed=s).rows()[0]["supply.mean_w"] for s in (7, 8)]
    assert [float(run["supply.mean_w"]) for run in runs[-2:]] == pytest.approx(alone_w)
    *_, mean = (row for row in read(tmp_path / "summary.csv") if row["figure"] == "supply.mean_w")
    assert float(mean["mean"]) == pytest.approx(sum(alone_w) / 2)
    assert {path.name for path in tmp_path.iterdir()} == {"runs.csv", "summary.csv", "sweep.png"}
    assert "Means over 2 seeds" in capsys.readouterr().out


def test_an_interrupted_sweep_resumes_unless_it_has_changed(tmp_path):
    calls, fault = tmp_path / "calls", tmp_path / "fault"
    calls.mkdir()

    def silent(request):
        users = len(request["users"])
        if users == 6 and fault.exists():
            while (tmp_path / "unfinished.jsonl").read_text().count("\n") < 5:
                time.sleep(0.01)
            raise ZeroDivisionError
        (calls / str(users)).touch()

    silent.__name__ = "=1+1"
    flags = SMALL | {"vary": {"users": range(1, 7)}, "seeds": 1, "frames": 1, "output": tmp_path}
    fault.touch()
    with pytest.raises(ZeroDivisionError):
        lab.sweep(**flags, schedulers=[silent])
    fault.unlink()
    cut_short = (tmp_path / "unfinished.jsonl").read_text() + '\n{"a0'

    for frames, runs_again in [(1, 1), (2, 6)]:
        (tmp_path / "unfinished.jsonl").write_text(cut_short)
        for path in calls.iterdir():
            path.unlink()
        rows = lab.sweep(**flags | {"frames": frames}, schedulers=[silent]).rows()
        assert [row["users"] for row in rows] == [1, 2, 3, 4, 5, 6]
        assert len(list(calls.iterdir())) == runs_again
    assert read(tmp_path / "runs.csv")[0]["scheduler"] == "'=1+1"


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"relay": [1]}, "is it relays"),
        ({"users": 3}, "needs a list"),
        ({"users": [2, 2]}, "each once"),
        ({"seed": [1, 2]}, "see --seeds"),
        ({"frame_s": [0.01, 0.004]}, "with frame_s 0.004: --frame-s must be a multiple"),
    ],
)
def test_a_bad_setting_is_refused_before_any_run(vary, cause):
    with pytest.raises(mtwf.ArgumentError, match=cause):
        lab.sweep(**SMALL, vary=vary, schedulers=[lambda _: 1 / 0])


def test_an_interval_is_students():
    # The tables give t = 4.303 for two degrees of freedom.
    assert interval([1, 2, 3]) == pytest.approx(
        (2, 2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3
    )


def test_late_packets_and_rare_failures_do_not_drop_out_of_a_mean():
    rows = [{"delays.web.p98_s": 0.1}, {"delays.web.p98_s": None, "failures.overloaded": 4}]
    summary = summarise([row | {"scheduler": "edf"} for row in rows], [])
    means = {row["figure"]: row["mean"] for row in summary}
    assert means == {"delays.web.p98_s": None, "failures.overloaded": 2}


@pytest.mark.parametrize("capacity", [0, 1, 19, 20, 45])
def test_a_capacity_is_found_from_any_start(capacity):
    assert {largest_fitting(lambda n: n <= capacity, near) for near in (1, 20, 48)} == {capacity}
