"""Every way in which a request can be refused. Each class is one `code` of the wire contract."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

MOST_FAULTS_LISTED = 20


class FieldFault(NamedTuple):
    """What is wrong with one field; `path` reads like `channels.bs_relay[2][17]`."""

    path: str
    message: str


class MtwfError(Exception):
    """A refusal whose text is fit to show to the caller."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"
    title: ClassVar[str] = "The service failed"

    def __init__(self, detail: str, faults: Sequence[FieldFault] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.faults = tuple(faults)

    def to_problem(self) -> dict[str, Any]:
        """The JSON values of `schemas.responses.Problem`."""
        problem: dict[str, Any] = {
            "type": f"urn:mtwf:error:{self.code}",
            "title": self.title,
            "status": self.status,
            "detail": self.detail,
            "code": self.code,
        }
        if self.faults:
            problem["errors"] = [fault._asdict() for fault in self.faults[:MOST_FAULTS_LISTED]]
        return problem

    @classmethod
    def at(cls, path: str, message: str) -> "MtwfError":
        return cls.of([FieldFault(path, message)])

    @classmethod
    def of(cls, faults: Sequence[FieldFault]) -> "MtwfError":
        path, message = faults[0]
        others = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        return cls(f"{path}: {message}{others}" if path else message + others, faults)


class MalformedJsonError(MtwfError):
    status, code, title = 400, "malformed_json", "The body is not JSON"


class UnauthorizedError(MtwfError):
    status, code, title = 401, "unauthorized", "A valid API key is needed"


class NotFoundError(MtwfError):
    status, code, title = 404, "not_found", "There is no such route"


class MethodNotAllowedError(MtwfError):
    status, code, title = 405, "method_not_allowed", "The route does not take this method"


class BodyTimeoutError(MtwfError):
    status, code, title = 408, "body_timeout", "The body did not arrive in time"


class TooLargeError(MtwfError):
    status, code, title = 413, "too_large", "The request is past a limit"


class UnsupportedEncodingError(MtwfError):
    status, code, title = 415, "unsupported_encoding", "The body's compression is not supported"


class InvalidRequestError(MtwfError):
    status, code, title = 422, "invalid_request", "The request is not valid"


class InfeasibleError(MtwfError):
    status, code, title = 422, "infeasible", "No allocation can meet the demands"


class NoAllocationFoundError(MtwfError):
    status, code, title = 422, "no_allocation_found", "No allocation was found"


class OverloadedError(MtwfError):
    status, code, title = 503, "overloaded", "The service is overloaded"


class TooLateError(MtwfError):
    status, code, title = 503, "too_late", "The frame could not be started in time"


class WorkerLostError(MtwfError):
    status, code, title = 503, "worker_lost", "The worker was lost"


class NotReadyError(MtwfError):
    status, code, title = 503, "not_ready", "The service is not ready"
