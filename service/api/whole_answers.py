"""Send an answer's head and body in one write, where uvicorn takes two.

A proxy that has seen the head can no longer ask another replica, so a server that died between
the two writes would cost a request.
"""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.h11_impl import H11Protocol


class WholeAnswerProtocol(H11Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        holder = _HeadHolder(cast(asyncio.Transport, transport))
        super().connection_made(cast(asyncio.Transport, holder))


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
