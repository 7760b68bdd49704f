"""Calls to the service, with their latencies and their failures."""

import collections
import time

import orjson

from mtwf._gains import pack
from mtwf._requests import to_body
from service.client import Client, Document, RefusalError, Route, UnreachableError
from service.lab.emulator.controller import HOPELESS_CODES, OUTAGE_PAUSE_S_PER_FRAME
from service.numerics.arrays import Floats

MOST_UNREACHABLE_IN_A_ROW = 300


class Calls:
    """A call returns None after a failure that the next frame may not meet."""

    def __init__(self, client: Client) -> None:
        self._client, self._unreachable_in_a_row = client, 0
        self.latency_s: list[float] = []
        self.failures: collections.Counter[str] = collections.Counter()

    def post(self, route: Route, request: Document, gains: Floats) -> Document | None:
        channels = request["channels"] | {"packed": pack(gains)}
        return self._send(route, orjson.dumps(request | {"channels": channels}))

    def schedule(self, keywords: Document) -> Document | None:
        return self._send("schedule", to_body(keywords)[0])

    def grants(self, request: Document) -> Document | None:
        return self._send("grants", orjson.dumps(request))

    def _send(self, route: Route, body: bytes) -> Document | None:
        started_s = time.perf_counter()
        try:
            answer = self._client.post(route, body)
        except RefusalError as refusal:
            if refusal.problem["code"] in HOPELESS_CODES:
                raise
            self.failures[refusal.problem["code"]] += 1
            return None
        except UnreachableError:
            self._unreachable_in_a_row += 1
            if not self.latency_s or self._unreachable_in_a_row > MOST_UNREACHABLE_IN_A_ROW:
                raise
            self.failures["unreachable"] += 1
            time.sleep(OUTAGE_PAUSE_S_PER_FRAME)
            return None
        self.latency_s.append(time.perf_counter() - started_s)
        self._unreachable_in_a_row = 0
        return answer
