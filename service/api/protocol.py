"""uvicorn's faster HTTP protocol, with three things mended.

- It loses the body when a client offers HTTP/2, as Java's does with every request.
- It takes a request's head of any size.
- It sends an answer's head and body in two writes. A proxy that has seen the head can no longer ask
  another replica, so a server that died between the two would cost a request.
"""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MOST_FRAMING_BYTES = 2**16  # Of a head, or of the trailers after a body.


class HttpProtocol(HttpToolsProtocol):
    _framing_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _HeadHolder(transport)))

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._framing_bytes += len(data)
        try:
            while data := self._feed(data):
                pass
        except httptools.HttpParserError:
            self.send_400_response("Invalid HTTP request received.")
            return
        if self._framing_bytes > MOST_FRAMING_BYTES:
            self.send_400_response("The request's headers are too large.")

    def on_body(self, body: bytes) -> None:
        self._framing_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._framing_bytes = 0
        super().on_message_complete()

    def _should_upgrade(self) -> bool:
        """So that uvicorn does not start on a request that offers another protocol."""
        return True

    def _feed(self, data: bytes) -> bytes:
        """Returns a request that offered another protocol, without the offer, to be fed again."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as offer:
            method, version = self.parser.get_method(), self.parser.get_http_version().encode()
            if method == b"CONNECT":
                raise httptools.HttpParserError from None
            lines = [b"%s %s HTTP/%s" % (method, self.url, version)]
            lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
            self.parser = httptools.HttpRequestParser(self)
            return b"\r\n".join([*lines, b"", data[offer.args[0] :]])
        return b""


class _HeadHolder:
    """A transport that keeps a head until its body follows, or the event loop turns."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self._head:
            head, self._head = self._head, b""
            self._transport.write(head + data)
        elif data.startswith(b"HTTP/1.1 "):
            self._head = data
            asyncio.get_running_loop().call_soon(self._release)
        else:
            self._transport.write(data)

    def close(self) -> None:
        self._release()
        self._transport.close()

    def _release(self) -> None:
        if self._head and not self._transport.is_closing():
            self.write(b"")
