"""Bytes to JSON values, in any encoding that JSON is saved in, and in bounded memory."""

import codecs
import contextlib
import json
from typing import Any

import numpy as np
import orjson
import pydantic_core

from service.errors import InvalidRequestError, MalformedJsonError, MtwfError, TooLargeError
from service.settings import Limits
from service.wire.faults import excerpt
from service.wire.limits import enforce

MAX_FIELDS_PER_OBJECT = 64
# To write a document again is quicker than to walk it, unless it is mostly lists of numbers.
BYTES_PER_FIELD_WORTH_A_WALK = 100
ESCAPED_COLON = rb"\u003"  # Written again it is a colon, and could stand in for a lost field's.


def decode_json(body: bytes, limits: Limits) -> Any:
    """NaN and ±Infinity are let through, for validation to accept or to name their place."""
    enforce(limits, "max_body_bytes", len(body), "", "bytes or more in the body")
    text = _as_utf8(body)
    colons = _check_density(text, limits)
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        document = _decode_leniently(text, limits)
    # Any surplus colon is inside a string, or belongs to a field that a repeat has overwritten.
    if _count_fields(document, limits, 1) != colons:
        _refuse_repeated_fields(text, limits)
    return document


def decode_plain_json(body: bytes, limits: Limits) -> Any:
    """Quicker, but None unless the body is strict JSON in UTF-8 that repeats no field.

    Neither its nesting nor the size of its objects is checked: only a request's models bound those.
    """
    if len(body) > limits.max_body_bytes or ESCAPED_COLON in body:
        return None
    with contextlib.suppress(orjson.JSONDecodeError, orjson.JSONEncodeError, MtwfError):
        colons, document = _check_density(body, limits), orjson.loads(body)
        if len(body) > BYTES_PER_FIELD_WORTH_A_WALK * colons:
            kept = _count_fields(document, limits, 1)
        else:
            kept = orjson.dumps(document).count(b":")
        return document if kept == colons else None
    return None


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    if encoding.startswith("utf-8"):
        return body.removeprefix(codecs.BOM_UTF8)
    try:
        return body.decode(encoding).encode()
    except UnicodeError:
        raise MalformedJsonError(f"the body starts like {encoding} but is not") from None


def _check_density(text: bytes, limits: Limits) -> int:
    """Refuse millions of tiny values before each becomes an object. Returns the count of colons."""
    characters = np.frombuffer(text, np.uint8)

    def count(character: bytes) -> int:
        return int(np.count_nonzero(characters == ord(character)))

    services = max(limits.max_services, limits.max_grants_services)
    users = max(limits.max_users, limits.max_grants_users)
    rows = limits.max_subcarriers + services + users
    most_commas = limits.max_gains + 12 * rows
    most_containers = 4 * rows + limits.max_relays * users
    colons = count(b":")
    # A body too short to pass a limit is spared the count. A container takes two brackets.
    if (
        colons > 12 * rows
        or (len(text) > most_commas and count(b",") > most_commas)
        or (len(text) > 2 * most_containers and count(b"[") + count(b"{") > most_containers)
    ):
        raise TooLargeError(
            "the body holds more values, or more deeply nested ones, than any request within "
            "MTWF_MAX_GAINS, MTWF_MAX_SUBCARRIERS and MTWF_MAX_NESTING can"
        )
    return colons


def _decode_leniently(text: bytes, limits: Limits) -> Any:
    if not text.strip():
        raise MalformedJsonError("the body is empty")
    try:
        text.decode()
    except UnicodeDecodeError as error:
        line = text.count(b"\n", 0, error.start) + 1
        raise MalformedJsonError(f"line {line} is not UTF-8; save it as UTF-8 or UTF-16") from None
    try:
        return pydantic_core.from_json(text, allow_inf_nan=True)
    except ValueError as error:
        if "recursion" in str(error):
            raise _too_deep(limits) from None
        raise MalformedJsonError(f"the body is not valid JSON: {error}{_hint(text)}") from None


def _hint(text: bytes) -> str:
    if text.lstrip().startswith(b"@"):
        return "; to send a file, use curl -d @FILE"
    if text.lstrip().startswith(b"```"):
        return "; remove the Markdown fence around it"
    if b"j)" in text or b"j," in text or b"i," in text:
        return "; JSON has no complex numbers, so send each gain as |h|²"
    if b"//" in text or b"/*" in text:
        return "; JSON has no comments"
    return "; JSON takes double quotes" if b"'" in text and b'"' not in text else ""


def _count_fields(value: Any, limits: Limits, depth: int) -> int:
    if depth > limits.max_nesting:
        raise _too_deep(limits)
    if type(value) is dict:
        if len(value) > MAX_FIELDS_PER_OBJECT:
            raise InvalidRequestError.at(
                "", f"an object has {len(value)} fields; none takes so many"
            )
        fields, children = len(value), value.values()
    elif type(value) is list and value and type(value[0]) in (dict, list):
        fields, children = 0, value  # type: ignore[assignment]
    else:
        return 0  # A list of numbers is not worth a walk: validation refuses whatever hides in it.
    for child in children:
        if type(child) is dict or type(child) is list:
            fields += _count_fields(child, limits, depth + 1)
    return fields


def _refuse_repeated_fields(text: bytes, limits: Limits) -> None:
    def check(pairs: list[tuple[str, Any]]) -> None:
        seen = set()
        for name, _ in pairs:
            if name in seen:
                raise MalformedJsonError(f"one object names the field {excerpt(name)} twice")
            seen.add(name)

    try:
        json.loads(text, object_pairs_hook=check, parse_float=len, parse_int=len)
    except RecursionError:
        raise _too_deep(limits) from None


def _too_deep(limits: Limits) -> TooLargeError:
    return TooLargeError(
        f"the body nests deeper than {limits.max_nesting} levels (MTWF_MAX_NESTING)"
    )
