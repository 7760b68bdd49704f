import json

import pytest

from schemas.grants import GrantsRequest, GrantsResponse
from service.cli.main import main
from service.lab.plots.grants import draw_grants
from tests.standard.cells import cell, due, grants
from tests.support import ROOT, example

EXAMPLE = str(ROOT / "examples/grants.json")


def test_the_example_is_shown_as_its_grants(capsys):
    answer = grants(example("grants"))
    assert (answer["unserved"], answer["warnings"]) == ([], [])
    assert main(["grants", EXAMPLE]) == 0
    text = capsys.readouterr().out
    rows = [line.split()[:3] for line in text.splitlines()]
    assert all([str(g["slot"]), g["direction"], g["user"]] in rows for g in answer["grants"])
    assert "relay 0" in text
    assert "The frame draws" in text


def test_the_picture_has_each_grant_in_its_place():
    body = example("grants")
    request, answer = GrantsRequest(**body), GrantsResponse(**grants(body))
    downlink, uplink, asleep = draw_grants(request, answer).axes
    for axes, direction in ((downlink, "downlink"), (uplink, "uplink")):
        drawn = [
            (round(bar.get_center()[0]), bar.get_y(), bar.get_height()) for bar in axes.patches
        ]
        own = [grant for grant in answer.grants if grant.direction == direction]
        assert drawn == [(grant.slot, grant.first_block, grant.blocks) for grant in own] != []
    assert len(asleep.patches) == len(answer.sleep) + len(request.asleep)


@pytest.mark.parametrize(
    "body", [cell([], []), cell([9], [due("$x$", 0, 9e4)], carrier={"allocation": "groups"})]
)
def test_the_command_draws_a_frame_but_not_anothers_answer(tmp_path, capsys, body):
    frame, answer, picture = (tmp_path / name for name in ("frame.json", "answer.json", "f.png"))
    frame.write_text(json.dumps(body))
    assert main(["plot", str(frame), "-o", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    answer.write_text(json.dumps(grants(example("grants"))))
    assert main(["plot", str(frame), str(answer), "-o", str(picture)]) == 1
    assert "no answer to this request" in capsys.readouterr().err
