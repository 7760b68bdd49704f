"""The control loop: frame by frame, tell the service the channel and send by its answer."""

import collections
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import orjson

from schemas.requests import EvaluateRequest
from service import operations
from service.client import Client, Document, RefusalError, Route, UnreachableError
from service.errors import MtwfError
from service.lab.emulator.channel import with_gains
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats
from service.settings import Limits

GainsAt = Callable[[float], Floats]  # From a time in s to (1 + users, relays, subcarriers).

LONGEST_BACKOFF_FRAMES = 32
OUTAGE_PAUSE_S_PER_FRAME = 0.03  # Emulated frames take no time, but a service's recovery does.
FIRST_ALLOCATION_ATTEMPTS = 8
# Asking again cannot mend these.
HOPELESS_CODES = {"invalid_request", "unauthorized", "too_large", "not_found"}


@dataclass
class LoopRecord:
    rate_bps: list[Floats] = field(default_factory=list)  # By frame: (services, directions).
    power_w: list[float] = field(default_factory=list)  # By frame.
    latency_s: list[float] = field(default_factory=list)  # By answered /allocate.
    failures: collections.Counter[str] = field(default_factory=collections.Counter)
    stale_frames: int = 0
    last_answer: Document | None = None


class Controller:
    """`request` has passed validation, and its gains are replaced in each frame."""

    def __init__(self, client: Client, request: Document, gains_at: GainsAt) -> None:
        self._client, self._gains_at = client, gains_at
        self._scenario = {name: value for name, value in request.items() if name != "options"}
        self._options: Document = request.get("options", {})
        self._record = LoopRecord()
        self._backoff_frames = self._waiting_frames = 0
        self._last_error = MtwfError("no frame was run")

    def run(self, frames: Iterable[int], frame_s: float, feedback_delay_s: float) -> LoopRecord:
        record = self._record
        for frame in frames:
            time_s = frame * frame_s
            is_fresh = self._allocate(time_s - feedback_delay_s)
            record.stale_frames += not is_fresh
            sent = record.last_answer
            if sent is None:
                record.rate_bps.append(np.zeros((len(self._scenario["services"]), 2)))
                record.power_w.append(0.0)
                continue
            if feedback_delay_s or not is_fresh:
                sent = self._evaluate(time_s, sent["subcarriers"], may_ask=is_fresh)
            rates = [
                [s.get(d, {}).get("rate_bps", 0) for d in DIRECTIONS] for s in sent["services"]
            ]
            record.rate_bps.append(np.array(rates))
            record.power_w.append(sent["total_power_w"])
        if record.last_answer is None:
            raise self._last_error
        return record

    def _allocate(self, time_s: float) -> bool:
        if self._waiting_frames:
            self._waiting_frames -= 1
            return False
        record, options = self._record, dict(self._options)
        if record.last_answer:
            rows = record.last_answer["subcarriers"]
            options["warm_start"] = [{"index": r["index"], "service": r["service"]} for r in rows]
        answer = self._post("allocate", self._scenario_at(time_s) | {"options": options})
        if answer is not None:
            record.last_answer, self._backoff_frames = answer, 0
            return True
        is_hopeless = not HOPELESS_CODES.isdisjoint(record.failures)
        if record.last_answer is None and (
            is_hopeless or record.failures.total() >= FIRST_ALLOCATION_ATTEMPTS
        ):
            raise self._last_error
        self._backoff_frames = min(max(2 * self._backoff_frames, 1), LONGEST_BACKOFF_FRAMES)
        self._waiting_frames = self._backoff_frames
        error = self._last_error
        if not isinstance(error, RefusalError) or error.problem["status"] >= 500:
            time.sleep(OUTAGE_PAUSE_S_PER_FRAME * self._backoff_frames)
        return False

    def _evaluate(self, time_s: float, rows: list[Document], *, may_ask: bool) -> Document:
        """The air goes on without the service, so an outage is scored here by the same code."""
        request = self._scenario_at(time_s) | {"subcarriers": rows}
        answer = self._post("evaluate", request) if may_ask else None
        return answer or operations.evaluate(EvaluateRequest.model_validate(request), Limits())

    def _post(self, route: Route, request: Document) -> Document | None:
        body = orjson.dumps(request)
        started_s = time.perf_counter()
        try:
            answer = self._client.post(route, body)
        except (RefusalError, UnreachableError) as error:
            code = error.problem["code"] if isinstance(error, RefusalError) else "unreachable"
            self._record.failures[code] += 1
            self._last_error = error
            return None
        if route == "allocate":
            self._record.latency_s.append(time.perf_counter() - started_s)
        return answer

    def _scenario_at(self, time_s: float) -> Document:
        return with_gains(self._scenario, self._gains_at(time_s))
