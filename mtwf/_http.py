"""A request's bytes to the service, and its answer back."""

import contextlib
import email.utils
import os
import secrets
import time
from collections.abc import Callable
from typing import Any, Literal

import httpx
import orjson

from mtwf._errors import ArgumentError, RefusalError, UnreachableError
from mtwf._proxies import has_usable_address
from mtwf._transport import Transport

Route = Literal["allocate", "evaluate", "schedule", "grants"]
Document = dict[str, Any]
Post = Callable[[Route, bytes], Document]

TIMEOUT_S, RETRY_FOR_S = 120.0, 10.0
DEFAULT_PAUSE_S, SHORTEST_PAUSE_S = 1.0, 0.05
# Not X-Request-ID, which some gateways replace with their own.
ECHO_HEADER = "Mtwf-Echo"


def open_http(url: str, api_key: str | None, timeout_s: float) -> httpx.Client:
    """Without a key, the one in `MTWF_API_KEY` is sent."""
    headers = {b"Content-Type": b"application/json"}
    if key := os.environ.get("MTWF_API_KEY") if api_key is None else api_key:
        if not isinstance(key, str) or not key.isprintable() or key.endswith(" "):
            raise ArgumentError("api_key (or MTWF_API_KEY): must be one line, with no final space")
        headers[b"Authorization"] = f"Bearer {key}".encode()
    base_url = _parse(url)
    return httpx.Client(
        base_url=base_url, headers=headers, timeout=timeout_s, transport=Transport(base_url)
    )


def post(http: httpx.Client, route: Route, body: bytes, retry_for_s: float) -> Document:
    """After a 503, ask again if that attempt would begin within `retry_for_s` of the first."""
    deadline_s = time.monotonic() + retry_for_s
    while True:
        try:
            response = _exchange(http, route, body)
        except httpx.HTTPError as error:
            raise UnreachableError(f"no answer from {http.base_url}: {error}") from None
        if not _is_worth_retrying(response):
            return _unwrap(response)
        pause_s = max(_asked_pause_s(response), SHORTEST_PAUSE_S)
        if time.monotonic() + pause_s > deadline_s:
            return _unwrap(response)
        time.sleep(pause_s)


def _exchange(http: httpx.Client, route: Route, body: bytes) -> httpx.Response:
    """An older service echoes nothing, and nor does a gateway in an error of its own."""
    token = secrets.token_hex(8)
    with http.stream("POST", route, content=body, headers={ECHO_HEADER: token}) as response:
        if response.headers.get(ECHO_HEADER, token) != token:
            # Leaving the body unread closes the connection, whose next answer would be wrong too.
            raise UnreachableError(f"{response.url} gave the answer to another request")
        response.read()
    return response


def _parse(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url if "://" in url else f"http://{url}")
    except (httpx.InvalidURL, TypeError) as error:
        raise ArgumentError(f"url: {url!r} is no address: {error}") from None
    if parsed.scheme not in ("http", "https") or not has_usable_address(parsed):
        raise ArgumentError(f"url: {url!r} is no address such as http://127.0.0.1:8000")
    return parsed


def _is_worth_retrying(response: httpx.Response) -> bool:
    """A frame that was dropped as too late would only be later still."""
    if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
        return False
    with contextlib.suppress(orjson.JSONDecodeError, KeyError, TypeError):
        return bool(orjson.loads(response.content)["code"] != "too_late")
    return True


def _asked_pause_s(response: httpx.Response) -> float:
    """Retry-After holds whole seconds or, from some proxies, a date."""
    text = response.headers.get("Retry-After", "")
    if text.isdecimal():
        return float(text)
    with contextlib.suppress(ValueError, OverflowError):
        if date := email.utils.parsedate_tz(text):
            return email.utils.mktime_tz(date) - time.time()
    return DEFAULT_PAUSE_S


def _unwrap(response: httpx.Response) -> Document:
    with contextlib.suppress(orjson.JSONDecodeError, KeyError, TypeError):
        document = orjson.loads(response.content)
        if response.status_code != httpx.codes.OK:
            raise RefusalError(document)
        if isinstance(document, dict) and "services" in document and "warnings" in document:
            return document
    raise UnreachableError(f"{response.url} answered {response.status_code}, but not as mtwf does")
