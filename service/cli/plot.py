"""`mtwf plot`."""

import argparse
import json
from pathlib import Path

from schemas.requests import AllocateRequest, EvaluateRequest
from schemas.responses import AllocateResponse, EvaluateResponse
from service.cli.arguments import AddCommand, note, read_object
from service.client import connect
from service.errors import InvalidRequestError
from service.settings import Limits
from service.wire.faults import validate

FORMATS = (".png", ".svg", ".pdf")


def register(add_command: AddCommand) -> None:
    parser = add_command("plot", "draw a request and its answer")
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
    from service.lab.plots.allocation import draw_allocation
    from service.lab.plots.style import house_style
    from service.wire.scenario import to_allocation, to_problem

    if options.output.suffix.lower() not in FORMATS:
        raise InvalidRequestError(f"--output must end in one of {', '.join(FORMATS)}")
    request = read_object(options.file)
    is_scored = "subcarriers" in request
    scenario = validate(EvaluateRequest if is_scored else AllocateRequest, request)
    problem = to_problem(scenario, Limits())
    if not problem.user_count:
        raise InvalidRequestError.at("channels.users", "is empty, so there is nothing to draw")
    if options.answer is None:
        if not is_scored:
            request["options"] = (request.get("options") or {}) | {"history": True}
        with connect(options.url) as client:
            answer = client.post(
                "evaluate" if is_scored else "allocate", json.dumps(request).encode()
            )
    else:
        answer = read_object(options.answer)
    request.pop("options", None)
    try:
        checked = validate(AllocateResponse if "algorithm" in answer else EvaluateResponse, answer)
        rows = validate(EvaluateRequest, request | {"subcarriers": answer["subcarriers"]})
        allocation = to_allocation(rows.subcarriers, problem)
    except InvalidRequestError as error:
        raise InvalidRequestError(f"that is no answer to this request: {error.detail}") from None
    with house_style():
        draw_allocation(problem, allocation, checked).savefig(options.output)
    note(f"wrote {options.output}")
