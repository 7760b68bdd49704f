"""A reply as an HTTP response."""

from fastapi import Response

from service.errors import MtwfError, TooLateError, UnauthorizedError
from service.workers.job import Reply

PROBLEM_JSON = "application/problem+json"
NO_KEY = UnauthorizedError("send Authorization: Bearer KEY")
NO_WARM_WORKER = "no worker is warm"
OUR_FAULT = MtwfError("this is a fault of the service; its log has the details")
HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def to_response(reply: Reply) -> Response:
    media_type = "application/json" if reply.status == 200 else PROBLEM_JSON
    is_final = reply.error_code == TooLateError.code  # A second try would be later still.
    headers = None if is_final else HEADERS_BY_STATUS.get(reply.status)
    return Response(reply.body, reply.status, headers, media_type)
