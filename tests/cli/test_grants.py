import json

import pytest

from schemas.grants import GrantsRequest, GrantsResponse
from service.cli.main import main
from service.cli.tables import grants_text
from service.lab.plots.grants import draw_grants
from tests.standard.cells import cell, due, grants
from tests.standard.test_checker import ANSWER, REQUEST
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


def test_the_picture_has_signals_control_bookings_muting_and_each_sleep():
    answer = GrantsResponse(**ANSWER, state="", solve_time_s=0, stop_reason="stalled")
    downlink, uplink, control, antennas, asleep = draw_grants(GrantsRequest(**REQUEST), answer).axes

    def bars(axes):
        return [(round(bar.get_center()[0]), bar.get_height()) for bar in axes.patches]

    assert {"ssb", "11×2"} <= {text.get_text() for text in downlink.texts}
    assert (bars(uplink), uplink.get_xlim()) == ([(4, 5), (9, 10)], (-0.5, 9.5))
    assert bars(control) == [(1, 1), (3, 1), (1, 1)]
    assert [line.get_xdata()[0] for line in control.lines if line.get_marker() == "o"] == [4, 9]
    assert bars(antennas) == [(0, 1), (1, 0.5), (3, 1), (4, 1), (9, 0.5)]
    assert [bar.get_x() for bar in asleep.patches] == [0.001, 0.0025]


def test_the_table_has_the_fields_of_control_only_where_they_are_given():
    lines = [" ".join(line.split()) for line in grants_text(ANSWER).splitlines()]
    assert lines[0].endswith("power layers signalled MCS DCI slot CCEs feedback slot")
    assert lines[2].endswith("4 W 1 29 3 1 9")
    assert {"downlink 50 % 1", "109 uplink u1 relay 0 10-19"} <= set(lines)
    plain = grants_text(grants(cell([9], [due("s", 0, 900)])))
    assert plain.splitlines()[0].endswith("power")
