import json
import sys

import pytest

from schemas.examples import ALLOCATE
from service.cli.main import main
from service.lab.own_service import free_port
from tests.support import ROOT, allocate, changed, example, timeless

FIVE_G = str(ROOT / "examples/5g.json")


def test_in_process_and_over_http_give_the_same_json(server, capsys):
    for where in ([], ["--url", server.url]):
        assert main(["allocate", FIVE_G, "--json", *where]) == 0
        assert timeless(json.loads(capsys.readouterr().out)) == timeless(allocate(example("5g")))


def test_an_answer_can_be_scored_and_a_miss_is_shown(tmp_path, capsys):
    answer = tmp_path / "answer.json"
    answer.write_text(json.dumps(allocate(example("paper"))))
    assert main(["evaluate", str(ROOT / "examples/paper.json"), "--answer", str(answer)]) == 0
    assert "violation delay_not_met voice downlink" in capsys.readouterr().out


def test_the_example_frame_is_shown_as_its_grants(http, capsys):
    answer = http.post("/schedule", json=example("schedule")).json()
    assert main(["schedule", str(ROOT / "examples/schedule.json")]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert (len(answer["grants"]), answer["unserved"], answer["warnings"]) == (4, [], [])
    for grant in answer["grants"]:
        figures = len(grant["subcarriers"]), round(grant["bits"]), grant["mcs"]
        assert [grant["user"], grant["direction"], *map(str, figures)] in [row[:5] for row in rows]


def test_a_name_cannot_steer_the_terminal(tmp_path, capsys):
    file = tmp_path / "request.json"
    file.write_text(json.dumps(changed("services.0.id", "\x1b[2Jcall")))
    main(["allocate", str(file)])
    assert "\\x1b[2Jcall" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["allocate", "absent.json"], "absent.json: No such file"),
        (["evaluate", "request.json"], "subcarriers: is required"),
        (["allocate", "request.json", "--url", f"127.0.0.1:{free_port()}"], "no answer from"),
        (["allocate", "request.json", "--url", "127.0.0.1:port"], "--url: '127.0.0.1:port' is no"),
        (["serve", "--workers", "0"], "MTWF_WORKERS"),
        (["study", "everything"], "is not one of rates"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_is_explained(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "request.json").write_text(json.dumps(ALLOCATE))
    assert main(arguments) == 1
    assert cause in capsys.readouterr().err


def test_a_missing_extra_gets_a_one_line_hint(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "service.lab.plots.allocation", raising=False)
    assert main(["plot", FIVE_G]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install '.[lab]'" in line
