"""The paper's whole study, in brief."""

import csv

import pytest

from service.cli.main import main
from service.lab.own_service import free_port
from service.lab.study.experiments import CURVES, Point, make_experiments
from tests.clusters import cluster


def test_every_experiment_gives_a_table_and_a_figure_with_the_bound_beyond_all(tmp_path):
    assert main(["study", "--quick", "--draws=2", "--output", str(tmp_path)]) == 0

    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 8
    for name, experiment in make_experiments(Point()).items():
        with (tmp_path / f"{name}.csv").open() as file:
            rows = list(csv.DictReader(file))
        sign = -1 if experiment.measure == "efficiency_bit_per_j" else 1
        for start in range(0, len(rows), len(CURVES)):
            point = rows[start : start + len(CURVES)]
            cost = {row["scheme"]: sign * float(row[experiment.measure]) for row in point}
            assert tuple(cost) == CURVES
            assert cost["bound"] == min(cost.values())
            if point[0].get("plc") == "0":  # On flat channels, water filling is the even split.
                assert cost["mtwf"] == cost["mwf"] == pytest.approx(1)


def test_the_study_gives_the_same_table_on_a_cluster(tmp_path):
    port = free_port()
    command = ["study", "downlink_share", "--quick", "--draws=2", "--output"]
    assert main([*command, str(tmp_path / "local")]) == 0
    with cluster(port):
        assert main([*command, str(tmp_path / "dask"), f"--dask-scheduler=127.0.0.1:{port}"]) == 0
    local, remote = (tmp_path / place / "downlink_share.csv" for place in ("local", "dask"))
    assert local.read_text() == remote.read_text()
