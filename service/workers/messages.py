"""Messages between the server and its own workers: two lengths, a pickled tuple, and a body.

The body stays outside the pickle, so that the server's event loop need not copy it.
"""

import functools
import pickle
import struct
from collections.abc import Iterable

from service.settings import Limits
from service.workers.job import Job, Reply

HEADER = struct.Struct("!QQ")
JOB_NUMBER = struct.Struct("!Q")

# The limits never change, and would take longer than all the rest.
_pickle_limits = functools.lru_cache(maxsize=1)(pickle.dumps)
_unpickle_limits = functools.lru_cache(maxsize=1)(pickle.loads)


def job_message(number: int, job: Job) -> tuple[bytes, bytes]:
    return _message((number, job.operation, _pickle_limits(job.limits), job.age_s), job.body)


def load_message(routes: Iterable[str]) -> bytes:
    """Asks a worker to load these routes' kernels. It has no pickle, which tells it from a job."""
    body = " ".join(routes).encode()
    return HEADER.pack(0, len(body)) + body


def to_job(pickled: bytes, body: bytes, received_s: float) -> tuple[int, Job]:
    number, operation, pickled_limits, age_s = pickle.loads(pickled)
    limits: Limits = _unpickle_limits(pickled_limits)
    return number, Job(operation, body, limits, received_s - age_s)


def reply_message(reply: Reply) -> bytes:
    fields = (
        reply.status,
        reply.error_code,
        reply.gap,
        reply.stop_reason,
        reply.parts,
        reply.is_late,
    )
    return b"".join(_message(fields, reply.body))


def to_reply(pickled: bytes, body: bytes) -> Reply:
    status, *others = pickle.loads(pickled)
    return Reply(status, body, *others)


def _message(fields: tuple[object, ...], body: bytes) -> tuple[bytes, bytes]:
    pickled = pickle.dumps(fields, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(pickled), len(body)) + pickled, body
