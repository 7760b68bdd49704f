import dataclasses
import json

import numpy as np
import pytest

from benchmarks.support import problem_of
from schemas.examples import SCHEDULE
from schemas.responses import AllocateResponse, ScheduleResponse
from schemas.schedule import ScheduleRequest
from service.cli.main import main
from service.lab.emulator.supplies import supply_profile
from service.lab.plots.allocation import draw_allocation
from service.lab.plots.colours import add_legend, distinct_colours
from service.lab.plots.schedule import draw_schedule, rows_by_user
from service.lab.plots.style import new_figure
from service.lab.presets import CELLS, faded_gains, preset_request
from service.settings import Limits
from service.wire.cell import to_cell
from service.wire.scenario import to_allocation
from tests.support import ROOT, allocate, changed, example, schedule


def crowd(users):
    cell = dataclasses.replace(CELLS["lte"], traffic=("voice", "gaming"))
    return preset_request(cell, faded_gains(cell, users, seed=0))


def crowded_frame(users, **fields):
    cell = crowd(users)
    services = [
        {"id": user["id"], "user": user["id"], "max_delay_s": 0.05}
        | {"downlink": {"bits": [1000 + 100 * place], "age_s": [0.02]}}
        for place, user in enumerate(cell["channels"]["users"])
    ]
    return cell | {"frame_s": 0.01, "services": services} | fields


def allocation_figure(request):
    problem, answer = problem_of(request), AllocateResponse(**allocate(request))
    users = [user["id"] for user in request["channels"].get("users", ())]
    return draw_allocation(problem, to_allocation(answer.subcarriers, problem), answer, users)


def legend_colours(figure):
    (legend,) = figure.legends
    entries = zip(legend.get_texts(), legend.get_patches(), strict=True)
    return {text.get_text(): patch.get_facecolor() for text, patch in entries}


@pytest.mark.parametrize("name", ["paper", "5g", "several-users", "evaluate"])
def test_every_example_is_drawn(tmp_path, name):
    picture = tmp_path / "picture.png"
    assert main(["plot", str(ROOT / f"examples/{name}.json"), "-o", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["paper", "5g"])
def test_each_services_water_is_level(name):
    *waters, _ = allocation_figure(example(name)).axes[0].patches
    assert len(waters) == len(example(name)["services"])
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


def test_twelve_users_each_have_a_colour_and_an_entry():
    colours = legend_colours(allocation_figure(crowd(12)))
    assert list(colours) == [*(f"ue{user}" for user in range(12)), "power per\nunit of SNR"]
    assert len(set(colours.values())) == 13


@pytest.mark.parametrize("count", [0, 18, 19, 200])
def test_no_colour_repeats(count):
    assert len(np.unique(np.round(255 * distinct_colours(count)), axis=0)) == count


def test_every_cap_is_drawn_within_the_axes():
    nodes = allocation_figure(crowd(2)).axes[3]
    caps_w = [segment[0, 1] for segment in nodes.collections[0].get_segments()]
    assert caps_w == [20, 0.2, 0.2, 1, 1, 1, 1]
    assert nodes.get_ylim()[0] < 0.2 < 20 < nodes.get_ylim()[1]


@pytest.mark.parametrize("fields", [{}, {"modem": {"subcarrier_spacing_hz": 15000}}])
def test_a_schedule_shows_its_powers_bits_and_schemes(fields):
    body = crowded_frame(12, **fields)
    request, answer = ScheduleRequest(**body), ScheduleResponse(**schedule(body))
    cell = to_cell(request, Limits())

    figure = draw_schedule(cell, rows_by_user(cell, request, answer), request, answer)

    powers, queues = figure.axes[0], figure.axes[3]
    sent, waiting = (bars.datavalues.tolist() for bars in queues.containers)
    assert answer.grants
    assert [bar.get_height() for bar in powers.patches] == [
        r.bs_power_w for r in answer.subcarriers
    ]
    assert sent == [service.downlink_bits for service in answer.services]
    assert waiting == list(range(1000, 2200, 100))
    schemes = {f"ue{user}": t.get_text() for user, t in enumerate(queues.texts) if t.get_text()}
    assert schemes == {grant.user: str(grant.mcs) for grant in answer.grants if fields}
    assert len(set(legend_colours(figure).values())) == 12


@pytest.mark.parametrize("changes", [{}, {"services": []}])
def test_the_command_draws_a_schedule(tmp_path, changes):
    (tmp_path / "frame.json").write_text(json.dumps(SCHEDULE | changes))
    assert main(["plot", str(tmp_path / "frame.json"), "-o", str(tmp_path / "frame.png")]) == 0
    assert (tmp_path / "frame.png").read_bytes().startswith(b"\x89PNG")


def test_the_schedule_of_another_frame_is_refused(tmp_path, capsys):
    (tmp_path / "frame.json").write_text(json.dumps(crowded_frame(2)))
    (tmp_path / "answer.json").write_text(json.dumps(schedule(crowded_frame(3))))
    assert main(["plot", str(tmp_path / "frame.json"), str(tmp_path / "answer.json")]) == 1
    assert "no answer to this request" in capsys.readouterr().err


def test_too_many_names_for_a_legend_become_a_scale():
    figure = new_figure(6, 4)
    figure.subplots()
    add_legend(figure, "User", [f"ue{user}" for user in range(200)])
    assert figure.axes[-1].get_ylabel() == "User (place in the request)"
    assert not figure.legends


def test_a_frame_with_a_supply_shows_its_window_and_who_sleeps():
    asleep = [{"node": "relay", "relay": 1, "level": 1, "for_s": 0.5}]
    supply = supply_profile("3gpp").supply.model_dump(exclude_none=True)
    document = crowded_frame(3, supply=supply, asleep=asleep)
    request, answer = ScheduleRequest(**document), ScheduleResponse(**schedule(document))
    cell = to_cell(request, Limits())

    figure = draw_schedule(cell, rows_by_user(cell, request, answer), request, answer)

    running, *ordered, window = figure.axes[6].patches
    assert (running.get_x(), running.get_width(), running.get_center()[1]) == (0, 0.01, 2)
    assert [bar.get_x() for bar in ordered] == [sleep.start_s for sleep in answer.sleep] != []
    assert (window.get_x(), window.get_width()) == pytest.approx((answer.start_s, answer.active_s))
