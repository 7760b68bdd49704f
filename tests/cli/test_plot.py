import json

import numpy as np
import pytest

from benchmarks.support import problem_of
from schemas.responses import AllocateResponse
from service.cli.main import main
from service.lab.plots.allocation import draw_allocation
from service.wire.scenario import to_allocation
from tests.support import ROOT, allocate, changed, example


@pytest.mark.parametrize("name", ["paper", "5g", "several-users", "evaluate"])
def test_every_example_is_drawn(tmp_path, name):
    picture = tmp_path / "picture.png"
    assert main(["plot", str(ROOT / f"examples/{name}.json"), "-o", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["paper", "5g"])
def test_each_services_water_is_level(name):
    problem, answer = problem_of(example(name)), AllocateResponse(**allocate(example(name)))
    figure = draw_allocation(problem, to_allocation(answer.subcarriers, problem), answer)
    *waters, _ = figure.axes[0].patches
    assert len(waters) == len(problem.services)
    for top_w, _, floor_w in (water.get_data() for water in waters):
        wet_w = top_w[top_w > floor_w]
        assert np.ptp(wet_w) < 0.005 * wet_w[0]


@pytest.mark.parametrize("services", [[], [{"id": "_$\\frac{$ 语", "uplink": {"rate_bps": 1}}]])
def test_odd_names_and_empty_answers_are_drawn(tmp_path, services):
    (tmp_path / "request.json").write_text(json.dumps(changed("services", services)))
    assert main(["plot", str(tmp_path / "request.json"), "-o", str(tmp_path / "a.svg")]) == 0


def test_the_answer_to_another_request_is_refused(tmp_path, capsys):
    (tmp_path / "answer.json").write_text(json.dumps(allocate(example("5g"))))
    assert main(["plot", str(ROOT / "examples/paper.json"), str(tmp_path / "answer.json")]) == 1
    assert "no answer to this request" in capsys.readouterr().err
