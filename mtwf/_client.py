"""The calls, and the way to reach a service."""

import contextlib
import functools
import numbers
import secrets
from collections.abc import Iterator
from typing import Self, TypeVar, Unpack

from pydantic import ValidationError

from mtwf._errors import ArgumentError, UnreachableError
from mtwf._http import RETRY_FOR_S, TIMEOUT_S, Document, Post, Route, open_http, post
from mtwf._in_process import open_in_process
from mtwf._private_service import patiently, private_service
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
from mtwf._slot_clock import first_slot_of, on_paths_that_remain, slots_of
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

    def __init__(self, post: Post, name: str, resources: contextlib.ExitStack) -> None:
        self._send, self._name, self._resources = post, name, resources
        self._is_closed = False
        # The running number of the slot after the last answered frame, and a slot's length in s.
        self._frame_end: tuple[int, float] | None = None
        self.state: str | None = None
        """The last frame's state, which goes with the next. Set it to None to start afresh."""
        self.asleep: list[Document] = []
        """The sleeps that are still running when the last answered frame ends."""
        self.booked: list[Document] = []
        """What is promised in the slots after the last answered frame."""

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
        request = self._continued(request, self.asleep, channels.get("users"), relays)
        document = self._post("schedule", request)
        with self._reading():
            answer = Schedule.from_wire(document, subcarriers)
        self._advance(keywords.get("asleep"), self.asleep, document, float(request["frame_s"]))
        self._frame_end = None
        return answer

    def grants(self, **keywords: Unpack[GrantsKeywords]) -> Grants:
        """Decide one frame of a standard NR cell. `state` and `asleep` are as for `schedule`, and
        so is `booked`. With `carrier.first_slot`, frames may be skipped."""
        request = as_dict("keywords", keywords)
        first_slot = first_slot_of(request.get("carrier"))
        asleep, booked = self._left_at(first_slot)
        relays = request.get("relays", 0)
        request = self._continued(request, asleep, request.get("users"), relays)
        if booked:
            request.setdefault("booked", on_paths_that_remain(booked, relays))
        document = self._post("grants", request)
        with self._reading():
            answer = Grants.model_validate(document)
        slots, slot_s = slots_of(request["carrier"])
        self._advance(keywords.get("asleep"), asleep, document, slots * slot_s)
        self._frame_end = None if first_slot is None else (first_slot + slots, slot_s)
        # Without control an answer has no list, but what was promised still stands.
        promised = document["booked"] if "booked" in document else _listed(request.get("booked"))
        self.booked = [b for b in promised if b["slot"] >= (first_slot or 0) + slots]
        return answer

    def close(self) -> None:
        """Close the connection, and stop the private service if there is one."""
        self._is_closed = True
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

    def _left_at(self, first_slot: int | None) -> tuple[list[Document], list[Document]]:
        """The sleeps and the bookings that remain when a frame starts there."""
        if first_slot is None:
            return self.asleep, []
        end_slot, slot_s = self._frame_end or (first_slot, 0.0)
        if first_slot < end_slot:  # The clock only grows, so this is another run.
            return [], []
        asleep = self.asleep
        if first_slot > end_slot:
            asleep = still_asleep(asleep, (), (first_slot - end_slot) * slot_s)
        return asleep, [booking for booking in self.booked if booking["slot"] >= first_slot]

    def _continued(
        self, request: Document, asleep: list[Document], users: object, relays: object
    ) -> Document:
        """With what the last frame has left for this one."""
        options = as_dict("options", request.get("options"))
        if self.state is not None:
            options.setdefault("state", self.state)
        carried: Document = {"options": options}
        if asleep and "asleep" not in request and request.get("supply") not in (None, []):
            carried["asleep"] = in_the_cell(asleep, users, relays)
        return request | carried

    def _advance(
        self, given: object, carried: list[Document], answer: Document, frame_s: float
    ) -> None:
        running = carried if given is None else _listed(given)
        self.state = answer["state"]
        self.asleep = still_asleep(running, answer.get("sleep", ()), frame_s)

    def _post(self, route: Route, request: Document) -> Document:
        if self._is_closed:
            raise UnreachableError("this client is closed; call it inside its `with` block")
        return self._send(route, encode(request))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except ValidationError as error:
            fault = error.errors()[0]
            raise UnreachableError(
                f"{self._name} answered, but not as mtwf does: "
                f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
            ) from None


def connect(
    url: str | None = None,
    *,
    in_process: bool = False,
    api_key: str | None = None,
    timeout_s: float = TIMEOUT_S,
    retry_for_s: float = RETRY_FOR_S,
) -> Client:
    """A client of the service at `url`, or of a private one that stops when the client closes.

    in_process: solve in this process, with no server. The other keywords then have no effect.
    api_key: by default `MTWF_API_KEY`.
    timeout_s: the longest silence to wait through, in each attempt.
    retry_for_s: how long to keep asking after a 503, pausing as it says. 0 never asks again.
    """
    _check_seconds("timeout_s", timeout_s, least_s=0.001)
    _check_seconds("retry_for_s", retry_for_s, least_s=0)
    with contextlib.ExitStack() as resources:
        if in_process:
            if url is not None:
                raise ArgumentError("in_process: takes no url; give one or the other")
            return Client(open_in_process(), "this process", resources.pop_all())
        is_private = url is None
        if url is None:
            api_key = secrets.token_urlsafe()  # Others on this host can reach the port.
            url = resources.enter_context(private_service(api_key))
        http = resources.enter_context(open_http(url, api_key, float(timeout_s)))
        send: Post = functools.partial(post, http, retry_for_s=retry_for_s)
        if is_private:
            send = functools.partial(patiently, send)
        return Client(send, str(http.base_url), resources.pop_all())


def _listed(sent: object) -> list[Document]:
    """A list that the service has taken, as it read it."""
    plain = as_plain(sent) or []
    return [plain] if isinstance(plain, dict) else plain


def _check_seconds(name: str, value: object, least_s: float) -> None:
    if not isinstance(value, numbers.Real) or not least_s <= float(value) <= LONGEST_WAIT_S:
        raise ArgumentError(f"{name}: must be from {least_s:g} to {LONGEST_WAIT_S}, not {value!r}")
