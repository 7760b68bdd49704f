"""The three calls, and the way to reach a service."""

import contextlib
import numbers
import secrets
from typing import Self, TypeVar, Unpack

import httpx
from pydantic import ValidationError

from mtwf._errors import ArgumentError, UnreachableError
from mtwf._http import RETRY_FOR_S, TIMEOUT_S, Route, open_http, post
from mtwf._private_service import private_service
from mtwf._requests import (
    AllocateKeywords,
    EvaluateKeywords,
    Fields,
    ScheduleKeywords,
    as_dict,
    to_body,
)
from mtwf.answers import Allocation, Evaluation, Schedule

Answer = TypeVar("Answer", Allocation, Evaluation, Schedule)

LONGEST_WAIT_S = 86400


class Client:
    """A connection to one service, made by `connect`.

    Keywords are the wire's fields. Those of `channels` are keywords too:

    bs_relay: (relays, subcarriers). Complex coefficients, or real gains in `unit`.
    user_relay: the same, or (users, relays, subcarriers).
    unit: what real arrays hold: "linear" (|h|², the default), "db" or "amplitude" (|h|).
    users: an id or {"id", "max_power_w"} for each user; by default "ue0", "ue1" and so on.
    """

    def __init__(
        self, http: httpx.Client, retry_for_s: float, resources: contextlib.ExitStack
    ) -> None:
        self._http, self._retry_for_s, self._resources = http, retry_for_s, resources
        self.state: str | None = None
        """The last schedule's state, which goes with the next. Set it to None to start afresh."""

    def allocate(self, **keywords: Unpack[AllocateKeywords]) -> Allocation:
        """Plan a standing reservation from each service's traffic statistics."""
        return self._call("allocate", keywords, Allocation)

    def evaluate(self, **keywords: Unpack[EvaluateKeywords]) -> Evaluation:
        """Score `subcarriers`, such as an earlier answer's, on these channels."""
        return self._call("evaluate", keywords, Evaluation)

    def schedule(self, **keywords: Unpack[ScheduleKeywords]) -> Schedule:
        """Decide one frame from the queues. A `state` in `options` replaces the client's own."""
        options = as_dict("options", keywords.get("options"))
        if self.state is not None:
            options.setdefault("state", self.state)
        answer = self._call("schedule", {**keywords, "options": options}, Schedule)
        self.state = answer.state
        return answer

    def close(self) -> None:
        """Close the connection, and stop the private service if there is one."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, route: Route, keywords: Fields, kind: type[Answer]) -> Answer:
        if self._http.is_closed:
            raise UnreachableError("this client is closed; call it inside its `with` block")
        body, subcarrier_count = to_body(keywords)
        document = post(self._http, route, body, self._retry_for_s)
        try:
            return kind.from_wire(document, subcarrier_count)
        except ValidationError as error:
            fault = error.errors()[0]
            raise UnreachableError(
                f"{self._http.base_url} answered, but not as mtwf does: "
                f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
            ) from None


def connect(
    url: str | None = None,
    *,
    api_key: str | None = None,
    timeout_s: float = TIMEOUT_S,
    retry_for_s: float = RETRY_FOR_S,
) -> Client:
    """A client of the service at `url`, or of a private one that stops when the client closes.

    api_key: by default `MTWF_API_KEY`.
    timeout_s: the longest silence to wait through, in each attempt.
    retry_for_s: how long to keep asking after a 503, pausing as it says. 0 never asks again.
    """
    _check_seconds("timeout_s", timeout_s, least_s=0.001)
    _check_seconds("retry_for_s", retry_for_s, least_s=0)
    with contextlib.ExitStack() as resources:
        if url is None:
            api_key = secrets.token_urlsafe()  # Others on this host can reach the port.
            url = resources.enter_context(private_service(api_key))
        http = resources.enter_context(open_http(url, api_key, float(timeout_s)))
        return Client(http, retry_for_s, resources.pop_all())


def _check_seconds(name: str, value: object, least_s: float) -> None:
    if not isinstance(value, numbers.Real) or not least_s <= float(value) <= LONGEST_WAIT_S:
        raise ArgumentError(f"{name}: must be from {least_s:g} to {LONGEST_WAIT_S}, not {value!r}")
