"""`mtwf allocate`, `mtwf evaluate`, `mtwf schedule` and `mtwf grants`."""

import argparse
import json

from mtwf._http import RETRY_FOR_S
from service.cli.arguments import AddCommand, read_bytes, read_object, show
from service.cli.tables import answer_text, grants_text, schedule_text
from service.client import Client, RefusalError, Route, connect
from service.errors import InvalidRequestError


def register(add_command: AddCommand) -> None:
    allocate = add_command("allocate", "find an allocation for a request file")
    evaluate = add_command("evaluate", "score the allocation in a request file")
    schedule = add_command("schedule", "decide one frame from the queues in a request file")
    grants = add_command("grants", "decide one frame of a standard NR cell from a request file")
    for parser in (allocate, evaluate, schedule, grants):
        parser.add_argument("file", metavar="FILE", help="the request as JSON, or - for stdin")
        parser.add_argument("--url", help="ask this service instead of solving in this process")
        parser.add_argument("--json", action="store_true", help="print the whole answer as JSON")
    evaluate.add_argument(
        "--answer",
        metavar="FILE",
        help="take the subcarriers from this answer of `allocate --json`",
    )
    allocate.set_defaults(run=run, operation="allocate", answer=None)
    evaluate.set_defaults(run=run, operation="evaluate")
    schedule.set_defaults(run=run, operation="schedule", answer=None)
    grants.set_defaults(run=run, operation="grants", answer=None)


def run(options: argparse.Namespace) -> None:
    body = (
        read_bytes(options.file)
        if options.answer is None
        else _merged(options.file, options.answer)
    )
    with connect(options.url, retry_for_s=RETRY_FOR_S) as client:
        _print_answer(client, options.operation, body, as_json=options.json)


def _print_answer(client: Client, operation: Route, body: bytes, *, as_json: bool) -> None:
    try:
        answer = client.post(operation, body)
    except RefusalError as refusal:
        if as_json:
            print(json.dumps(refusal.problem, indent=2))
        raise
    as_text = {"schedule": schedule_text, "grants": grants_text}.get(operation, answer_text)
    show(json.dumps(answer, indent=2) if as_json else as_text(answer))


def _merged(request_file: str, answer_file: str) -> bytes:
    request, answer = read_object(request_file), read_object(answer_file)
    if "subcarriers" not in answer:
        raise InvalidRequestError(f"{answer_file} is not an answer: it has no subcarriers")
    request.pop("options", None)
    return json.dumps(request | {"subcarriers": answer["subcarriers"]}).encode()
