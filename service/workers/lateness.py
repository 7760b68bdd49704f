"""A frame's own time limit: the warning `late`, and the refusal `too_late`."""

import re
from typing import Any, Protocol

from service.errors import TooLateError
from service.workers.job import Job

# Within a JSON string a quote is escaped, so these can match only a field.
DROP_IF_LATE = re.compile(rb'"drop_if_late"\s*:\s*true')
TIME_LIMIT = re.compile(rb'"time_limit_s"\s*:\s*(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)')


class FrameOptions(Protocol):
    @property
    def time_limit_s(self) -> float | None: ...

    @property
    def drop_if_late(self) -> bool: ...


def peek_drop_limit_s(body: bytes) -> float | None:
    """The time limit of a frame that may be dropped, for the server, which parses no body.

    A frame in a rarer spelling or encoding is missed here, and dropped by its worker.
    """
    limit = DROP_IF_LATE.search(body) and TIME_LIMIT.search(body)
    return (float(limit[1]) or None) if limit else None


def too_late(job: Job, limit_s: float) -> TooLateError:
    return TooLateError(
        f"the frame was not started {job.age_s:.3g} s after it arrived, which leaves it too little "
        f"of options.time_limit_s, {limit_s:g} s. Send the next frame, not this one again"
    )


def refuse_if_late(job: Job, options: FrameOptions) -> None:
    if options.drop_if_late and options.time_limit_s and job.age_s > options.time_limit_s:
        raise too_late(job, options.time_limit_s)


def warn_if_late(job: Job, options: FrameOptions, answer: dict[str, Any]) -> bool:
    """Returns whether the answer is late."""
    limit_s, age_s = options.time_limit_s, job.age_s
    if limit_s is None:
        if options.drop_if_late:
            _warn(answer, "field_not_used", "options.drop_if_late needs options.time_limit_s")
        return False
    if age_s > limit_s:
        message = f"the answer took {age_s:.3g} s, and options.time_limit_s is {limit_s:g} s"
        _warn(answer, "late", message)
    return age_s > limit_s


def _warn(answer: dict[str, Any], code: str, message: str) -> None:
    answer["warnings"].append({"code": code, "message": message})
