import json

import pytest

import mtwf
from benchmarks import day as day_benchmark
from mtwf import lab
from service.cli.main import main
from service.lab.day.hours import Layout, plan_hour
from service.lab.day.loads import Period
from service.lab.day.runs import Curve, Point
from service.lab.experiments.site_cells import Dial
from tests.lab.test_sites import SITE, edited


def line(idle_w, rate_bps, sleep_w=0.0, satisfied=1.0):
    """It draws 100 W more at full load, where its downloads have slowed to nothing."""
    return Curve(
        [
            Point(x, idle_w + 100 * x, 50, sleep_w, 0, rate_bps * (1 - x), satisfied, 0)
            for x in (0, 0.01, 1)
        ]
    )


def losses(hour):
    return {name: dial["max_throughput_loss"] for name, dial in hour.dials.items()}


def layouts(satisfied=1.0):
    """Two equal carriers. The dial 0 loses a tenth and saves 10 W; 0.5 loses 0.4 and saves 30 W."""
    own = {None: line(200, 100), 0: line(190, 90, 8), 0.5: line(170, 60, 25, satisfied)}
    curves = {
        (name, None if loss is None else Dial(loss, 0)): curve
        for name in "ab"
        for loss, curve in own.items()
    }
    return [Layout(("a", "b"), (1, 1), (0, 0), 0, curves), Layout(("a",), (1,), (0,), 70, curves)]


@pytest.mark.parametrize(
    ("load", "allowed", "dials", "supply_w", "loss"),
    [
        (0.1, 0.25, {"a": 0}, 190 + 20 + 70, 1 - 90 * 0.8 / 90),
        (0.1, 0.5, {"a": 0.5}, 170 + 20 + 70, 1 - 60 * 0.8 / 90),
        (0.4, 0.3, {"a": 0, "b": 0.5}, 190 + 170 + 80, 0.25),
        (0.46, 0.95, {"a": 0.5, "b": 0.5}, 2 * 170 + 92, 0.4),  # One alone would be overloaded.
        (0.4, 0.05, {"a": 0, "b": 0}, 2 * 190 + 80, 0.1),
    ],
)
def test_an_hour_draws_least_within_its_loss_or_else_loses_least(
    load, allowed, dials, supply_w, loss
):
    hour = plan_hour(Period(0, 24, load), layouts(), allowed)
    assert (losses(hour), hour.keeps_loss) == (dials, loss <= allowed)
    assert (hour.supply_w, hour.throughput_loss) == pytest.approx((supply_w, loss))


def test_a_saving_is_split_by_its_causes():
    saved_w = plan_hour(Period(0, 24, 0.1), layouts(), 0.5).saved_w
    assert saved_w == pytest.approx({"shutdown": 130, "sleep": 25, "muting": 0, "power": 5})


def test_no_setting_saves_by_leaving_users_unsatisfied():
    assert losses(plan_hour(Period(0, 24, 0.1), layouts(satisfied=0.8), 0.9)) == {"a": 0}


@pytest.fixture
def day(tmp_path):
    (tmp_path / "day.csv").write_text("Zeit;Last in %\n06:00;40\n22:00;2,5\n")
    return tmp_path / "day.csv"


def test_a_carrier_is_off_at_night(day, tmp_path, capsys):
    (tmp_path / "site.json").write_text(json.dumps(edited(name="<b>")))
    flags = ["--users=3", "--file-bytes=2e4", "--frames=50", "--max-throughput-loss=0.95"]
    site = str(tmp_path / "site.json")
    assert main(["energy", site, "--day", str(day), *flags, "-o", str(tmp_path)]) == 0

    results = json.loads((tmp_path / "results.json").read_text())
    busy, night = results["hours"]
    assert (busy["carriers_on"], night["carriers_on"]) == (["low", "<b>"], ["low"])
    # Each draws 100 W and what it radiates: 40 W over its load, in four slots of five on TDD.
    assert busy["baseline_w"] == pytest.approx(200 + 0.4 * 40 * 1.8, abs=4)
    assert 100 + 30 < night["supply_w"] < 100 + 30 + 10
    assert results["kwh_per_day"] == pytest.approx(
        (16 * busy["supply_w"] + 8 * night["supply_w"]) / 1e3
    )
    assert results["saved_kwh_per_day"]["shutdown"] == pytest.approx(8 * 70 / 1e3, rel=0.05)
    assert results["floor_kwh_per_day"] == pytest.approx(24 * 200 / 1e3)
    assert "can be off for 8 hours: 22:00-06:00" in capsys.readouterr().out.splitlines()[-1]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("kWh a day, against") < page.index("<img") < page.index("<table")
    assert "<b>" not in page


def test_a_loss_that_cannot_be_kept_is_named(day):
    flags = {"users": 2, "file_bytes": 2e4, "frames": 50, "frame_s": 0.05}
    found = lab.energy(SITE, day=day, **flags, max_throughput_loss=0)
    assert not any(row["keeps_loss"] for row in found.rows())
    assert "No setting keeps the loss of throughput within 0 %" in str(found)
    assert "'high' stays on" in str(found)


def test_the_benchmark_sets_the_day_beside_longer_runs(day):
    flags = {"file": None, "preset": "macro", "subcarriers": 51, "supply": "64t64r"}
    flags |= {"users": 2, "file_bytes": 2e4}
    *_, row = day_benchmark.run([0.5], 0.5, **flags, day=day, frames=25)
    ours_kwh, long_kwh, floor_kwh = map(float, row.split("|")[4:7])
    assert floor_kwh < ours_kwh == pytest.approx(long_kwh, rel=0.15)


@pytest.mark.parametrize(
    ("site", "flags", "cause"),
    [
        (None, {"preset": "macro"}, "macro has no supply.bs"),
        (SITE, {"burst_share": 0.5}, "does not go with a site"),
        (SITE, {"frames": 1}, "raise --frames"),
    ],
)
def test_a_day_that_cannot_be_run_is_refused(day, site, flags, cause):
    with pytest.raises(mtwf.ArgumentError, match=cause):
        lab.energy(site, day=day, **flags)
