"""Every way in which a call can fail."""

from typing import Any


class Error(Exception):
    """A call failed. `code` is the stable name of the cause."""

    code: str


class ArgumentError(Error, ValueError):
    """An argument cannot be used, so nothing was sent."""

    code = "invalid_request"


class UnreachableError(Error):
    """No answer came, or none that an mtwf service would give."""

    code = "unreachable"


class RefusalError(Error):
    """The service answered with an error. `problem` is its whole body."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.code = problem["code"]
        self.status: int = problem["status"]
        self.detail: str = problem["detail"]
        # What is wrong with each field, by a path such as `services[1].max_delay_s`.
        self.errors: dict[str, str] = {e["path"]: e["message"] for e in problem.get("errors", ())}

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"
