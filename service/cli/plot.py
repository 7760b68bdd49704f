"""`mtwf plot`."""

import argparse
import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from schemas.grants import GrantsRequest, GrantsResponse
from schemas.requests import AllocateRequest, EvaluateRequest
from schemas.responses import AllocateResponse, EvaluateResponse, ScheduleResponse
from schemas.schedule import ScheduleRequest
from service.cli.arguments import AddCommand, note, read_object
from service.client import Document, Route, connect
from service.errors import InvalidRequestError
from service.model.problem import Problem
from service.settings import Limits
from service.wire.faults import validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")


def register(add_command: AddCommand) -> None:
    parser = add_command("plot", "draw an allocation, a schedule or a frame's grants")
    parser.add_argument("file", metavar="REQUEST", help="the request as JSON, or - for stdin")
    parser.add_argument(
        "answer", metavar="ANSWER", nargs="?", help="its answer as JSON (default: solve it now)"
    )
    parser.add_argument("--url", help="ask this service instead of solving in this process")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        default="allocation.png",
        help=f"{', '.join(FORMATS)} (default: allocation.png)",
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    chosen_figure(options)
    note(f"wrote {options.output}")


def chosen_figure(options: argparse.Namespace) -> "Figure":
    """It is saved too, if there is an `output`."""
    from service.lab.plots.style import house_style

    if options.output and options.output.suffix.lower() not in FORMATS:
        raise InvalidRequestError(f"--output must end in one of {', '.join(FORMATS)}")
    request = read_object(options.file)
    draw = _schedule_figure if "frame_s" in request else _allocation_figure
    draw = _grants_figure if "carrier" in request else draw
    with house_style():
        figure = draw(options, request)
        if options.output:
            figure.savefig(options.output)
    return figure


def _allocation_figure(options: argparse.Namespace, request: Document) -> "Figure":
    from service.lab.plots.allocation import draw_allocation
    from service.wire.scenario import to_allocation, to_problem

    is_scored = "subcarriers" in request
    scenario = validate(EvaluateRequest if is_scored else AllocateRequest, request)
    problem = _with_users(to_problem(scenario, Limits()))
    if not is_scored:
        request["options"] = (request.get("options") or {}) | {"history": True}
    answer = _answer(options, "evaluate" if is_scored else "allocate", request)
    request.pop("options", None)
    with _blaming_the_answer():
        checked = validate(AllocateResponse if "algorithm" in answer else EvaluateResponse, answer)
        rows = validate(EvaluateRequest, request | {"subcarriers": answer["subcarriers"]})
        allocation = to_allocation(rows.subcarriers, problem)
    users = [user.id for user in scenario.channels.users or ()]
    return draw_allocation(problem, allocation, checked, users)


def _schedule_figure(options: argparse.Namespace, request: Document) -> "Figure":
    from service.lab.plots.schedule import draw_schedule, rows_by_user
    from service.wire.schedules import to_frame

    frame_request = validate(ScheduleRequest, request)
    cell = _with_users(to_frame(frame_request, Limits(), [])[0].cell)
    answer = _answer(options, "schedule", request)
    with _blaming_the_answer():
        checked = validate(ScheduleResponse, answer)
        rows = rows_by_user(cell, frame_request, checked)
    return draw_schedule(cell, rows, frame_request, checked)


def _grants_figure(options: argparse.Namespace, request: Document) -> "Figure":
    from service.lab.plots.grants import check_fit, draw_grants
    from service.wire.grants import to_standard_frame

    frame_request = validate(GrantsRequest, request)
    to_standard_frame(frame_request, Limits(), [])  # With a stored answer, nothing else checks it.
    answer = _answer(options, "grants", request)
    with _blaming_the_answer():
        checked = validate(GrantsResponse, answer)
        check_fit(frame_request, checked)
    return draw_grants(frame_request, checked)


def _with_users(problem: Problem) -> Problem:
    if not problem.user_count:
        raise InvalidRequestError.at("channels.users", "is empty, so there is nothing to draw")
    return problem


def _answer(options: argparse.Namespace, route: Route, request: Document) -> Document:
    if options.answer is not None:
        return read_object(options.answer)
    with connect(options.url) as client:
        return client.post(route, json.dumps(request).encode())


@contextlib.contextmanager
def _blaming_the_answer() -> Iterator[None]:
    try:
        yield
    except InvalidRequestError as error:
        raise InvalidRequestError(f"that is no answer to this request: {error.detail}") from None
