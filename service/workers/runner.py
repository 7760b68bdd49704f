"""Carry out one job, from the bytes of the request to the bytes of the answer."""

import json
import logging
from collections.abc import Callable
from typing import Any

import orjson

from schemas.grants import GrantsRequest
from schemas.requests import AllocateRequest, BatchRequest, EvaluateRequest
from schemas.schedule import ScheduleRequest
from service import operations
from service.errors import MtwfError
from service.numerics.clock import OutOfTime
from service.settings import Limits
from service.wire.answers import Document
from service.wire.decoding import decode_json
from service.wire.faults import validate
from service.wire.limits import enforce
from service.wire.reading import read_request
from service.workers.job import Job, Operation, Reply
from service.workers.lateness import refuse_if_late, warn_if_late

logger = logging.getLogger(__name__)

SEARCHES: dict[Operation, tuple[Any, Callable[..., Document]]] = {
    "allocate": (AllocateRequest, operations.allocate),
    "schedule": (ScheduleRequest, operations.schedule),
    "grants": (GrantsRequest, operations.grants),
}


def run_job(
    job: Job, is_abandoned: OutOfTime = lambda: False, keep: list[object] | None = None
) -> Reply:
    """`keep` gets the job's large objects, for a caller that would rather free them later."""
    try:
        return _run(job, is_abandoned, [] if keep is None else keep)
    except MtwfError as error:
        return Reply.refusing(error)
    except Exception:
        logger.exception("a job failed")
        return Reply.refusing(MtwfError("this is a fault of the service; its log has the details"))


def _run(job: Job, is_abandoned: OutOfTime, keep: list[object]) -> Reply:
    limits = job.limits
    if job.operation == "split_batch":
        return Reply(200, parts=_split_batch(decode_json(job.body, limits), limits))
    if job.operation == "evaluate":
        scored = read_request(EvaluateRequest, job.body, limits)
        return Reply(200, _to_json(operations.evaluate(scored, limits)))
    model, search = SEARCHES[job.operation]
    request = read_request(model, job.body, limits)
    if job.is_frame:
        refuse_if_late(job, request.options)
    answer = search(request, limits, arrival_s=job.arrival_s, is_abandoned=is_abandoned)
    is_late = job.is_frame and warn_if_late(job, request.options, answer)
    keep += request, answer
    gap, stop_reason = answer.get("gap"), answer["stop_reason"]
    return Reply(200, _to_json(answer), gap=gap, stop_reason=stop_reason, is_late=is_late)


def _to_json(answer: Document) -> bytes:
    """Under NUMBA_DISABLE_JIT, kernels return NumPy's scalars."""
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


def _split_batch(document: Any, limits: Limits) -> tuple[bytes, ...]:
    """Check only the envelope, so that a bad request fails by itself later."""
    requests = document.get("requests") if isinstance(document, dict) else None
    requests = [requests] if isinstance(requests, dict) else requests
    validate(BatchRequest, document | {"requests": []} if isinstance(requests, list) else document)
    requests = requests or []  # From null.
    enforce(limits, "max_batch_size", len(requests), "requests", "requests in the batch")
    return tuple(map(_encode, requests))


def _encode(request: Any) -> bytes:
    try:
        encoded = orjson.dumps(request)
        if b"null" not in encoded:  # Which is also what orjson makes of -Infinity.
            return encoded
    except orjson.JSONEncodeError:  # An integer beyond 64 bits.
        pass
    return json.dumps(request, separators=(",", ":")).encode()
