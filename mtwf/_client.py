"""The calls, and the way to reach a service."""

import contextlib
import numbers
import secrets
from collections.abc import Iterator
from typing import Self, TypeVar, Unpack

import httpx
from pydantic import ValidationError

from mtwf._errors import ArgumentError, UnreachableError
from mtwf._http import RETRY_FOR_S, TIMEOUT_S, Document, Route, open_http, post
from mtwf._private_service import private_service
from mtwf._requests import (
    AllocateKeywords,
    EvaluateKeywords,
    Fields,
    GrantsKeywords,
    ScheduleKeywords,
    as_dict,
    as_plain,
    encode,
    with_channels,
)
from mtwf._sleeps import in_the_cell, still_asleep
from mtwf.answers import Allocation, Evaluation, Grants, Schedule

Answer = TypeVar("Answer", Allocation, Evaluation)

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
        """The last frame's state, which goes with the next. Set it to None to start afresh."""
        self.asleep: list[Document] = []
        """The sleeps that are still running when the last answered frame ends."""

    def allocate(self, **keywords: Unpack[AllocateKeywords]) -> Allocation:
        """Plan a standing reservation from each service's traffic statistics."""
        return self._call("allocate", keywords, Allocation)

    def evaluate(self, **keywords: Unpack[EvaluateKeywords]) -> Evaluation:
        """Score `subcarriers`, such as an earlier answer's, on these channels."""
        return self._call("evaluate", keywords, Evaluation)

    def schedule(self, **keywords: Unpack[ScheduleKeywords]) -> Schedule:
        """Decide one frame from the queues. A `state` in `options` replaces the client's own, and
        so does `asleep`."""
        request, subcarriers = with_channels(keywords)
        channels = request["channels"]
        relays = (
            channels["packed"].get("relays") if "packed" in channels else len(channels["bs_relay"])
        )
        document = self._post("schedule", self._continued(request, channels.get("users"), relays))
        with self._reading():
            answer = Schedule.from_wire(document, subcarriers)
        self._advance(request, document, float(request["frame_s"]))
        return answer

    def grants(self, **keywords: Unpack[GrantsKeywords]) -> Grants:
        """Decide one frame of a standard NR cell. `state` and `asleep` are as for `schedule`."""
        request = as_dict("keywords", keywords)
        continued = self._continued(request, request.get("users"), request.get("relays", 0))
        document = self._post("grants", continued)
        with self._reading():
            answer = Grants.model_validate(document)
        carrier = as_plain(request["carrier"])
        self._advance(
            request, document, len(carrier["slots"]) * 15 / carrier["subcarrier_spacing_hz"]
        )
        return answer

    def close(self) -> None:
        """Close the connection, and stop the private service if there is one."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, route: Route, keywords: Fields, kind: type[Answer]) -> Answer:
        request, subcarriers = with_channels(keywords)
        document = self._post(route, request)
        with self._reading():
            return kind.from_wire(document, subcarriers)

    def _continued(self, request: Document, users: object, relays: object) -> Document:
        """With what the last frame has left for this one."""
        options = as_dict("options", request.get("options"))
        if self.state is not None:
            options.setdefault("state", self.state)
        carried: Document = {"options": options}
        if self.asleep and "asleep" not in request and request.get("supply") not in (None, []):
            carried["asleep"] = in_the_cell(self.asleep, users, relays)
        return request | carried

    def _advance(self, request: Document, answer: Document, frame_s: float) -> None:
        running = as_plain(request["asleep"]) if "asleep" in request else self.asleep
        running = [running] if isinstance(running, dict) else running
        self.state = answer["state"]
        self.asleep = still_asleep(running, answer.get("sleep", ()), frame_s)

    def _post(self, route: Route, request: Document) -> Document:
        if self._http.is_closed:
            raise UnreachableError("this client is closed; call it inside its `with` block")
        return post(self._http, route, encode(request), self._retry_for_s)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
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
