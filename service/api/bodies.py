"""Read a request's body, within the limits on its size and its time."""

import asyncio
import zlib
from collections.abc import Iterator

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from service.errors import BodyTimeoutError, MalformedJsonError, UnsupportedEncodingError
from service.settings import Limits
from service.wire.limits import enforce
from service.workers.admission import Reserve

PLAIN, PACKED = ("", "identity"), ("gzip", "x-gzip", "deflate")
GZIP_MAGIC = b"\x1f\x8b"
GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
STEP_BYTES = 2**17  # Unpacked in under a millisecond, after which other requests get their turn.


def check_headers(headers: dict[bytes, bytes], limits: Limits) -> bool:
    """Refuse what the headers already rule out. Returns whether they call the body packed."""
    _check_size(int(headers.get(b"content-length", 0)), limits)
    encoding = headers.get(b"content-encoding", b"").decode("latin-1").lower()
    if encoding not in PLAIN and encoding not in PACKED:
        raise UnsupportedEncodingError(
            f"Content-Encoding: {encoding[:40]!r} is not read; send gzip, deflate or plain JSON"
        )
    return encoding in PACKED


async def read_body(receive: Receive, is_packed: bool, limits: Limits, reserve: Reserve) -> bytes:
    chunks, size_bytes, has_more = [], 0, True
    try:
        async with asyncio.timeout(limits.time_limit_s):
            while has_more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                chunk, has_more = message.get("body", b""), message.get("more_body", False)
                size_bytes += len(chunk)
                _check_size(size_bytes, limits)
                reserve(len(chunk))
                chunks.append(chunk)
            body = b"".join(chunks)
            # No JSON begins as gzip does, so a forgotten header leaves no doubt.
            if is_packed or body.startswith(GZIP_MAGIC):
                return await _unpack(body, limits, reserve)
            return body
    except TimeoutError:
        raise body_timeout(limits) from None


def body_timeout(limits: Limits) -> BodyTimeoutError:
    return BodyTimeoutError(
        f"the body took more than {limits.time_limit_s:g} s (MTWF_TIME_LIMIT_S)"
    )


async def _unpack(body: bytes, limits: Limits, reserve: Reserve) -> bytes:
    pieces, size_bytes = [], 0
    try:
        for piece in _inflate(body):
            size_bytes += len(piece)
            enforce(limits, "max_body_bytes", size_bytes, "", "bytes or more in the unpacked body")
            reserve(len(piece))
            pieces.append(piece)
            await asyncio.sleep(0)
    except zlib.error as error:
        raise MalformedJsonError(f"the body is no whole gzip or deflate stream: {error}") from None
    return b"".join(pieces)


def _inflate(body: bytes) -> Iterator[bytes]:
    """Gzip may hold several members, as bgzip and `cat` of two files write it."""
    stream, start = zlib.decompressobj(GZIP_OR_ZLIB), 0
    while not stream.eof or start < len(body):
        if stream.eof:
            if not body.startswith(GZIP_MAGIC, start):
                raise zlib.error("more bytes follow its end")
            stream = zlib.decompressobj(GZIP_OR_ZLIB)
        step = memoryview(body)[start : start + STEP_BYTES]
        piece = stream.decompress(step, STEP_BYTES)
        if not (step or piece or stream.eof):
            raise zlib.error("it is cut short")
        start += len(step) - len(stream.unused_data if stream.eof else stream.unconsumed_tail)
        yield piece


def _check_size(size_bytes: int, limits: Limits) -> None:
    enforce(limits, "max_body_bytes", size_bytes, "", "bytes or more in the body")
