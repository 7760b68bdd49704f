"""The connections to one service: through the right proxy, and never shared by two processes."""

import functools
import os
from typing import Any

import httpx
import socksio

from mtwf._errors import ArgumentError
from mtwf._proxies import proxy_for


class Transport(httpx.BaseTransport):
    def __init__(self, url: httpx.URL) -> None:
        named = proxy_for(url)
        self._variable = named.variable if named else None
        try:
            trust = httpx.create_ssl_context(trust_env=url.scheme == "https")
        except OSError as error:
            raise ArgumentError(f"SSL_CERT_FILE: cannot be read: {error}") from None
        self._open = functools.partial(
            httpx.HTTPTransport, verify=trust, proxy=named.proxy if named else None
        )
        self._owned = os.getpid(), self._open()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if self._variable is None:
            return self._connections().handle_request(request)
        timeout_s = request.extensions["timeout"]["read"]
        request.extensions["trace"] = functools.partial(_limit_socks_handshake, timeout_s)
        try:
            return self._connections().handle_request(request)
        except (httpx.TransportError, socksio.SOCKSError) as error:
            raise httpx.ProxyError(f"{error} (through the proxy in {self._variable})") from None

    def close(self) -> None:
        self._connections().close()

    def _connections(self) -> httpx.HTTPTransport:
        """A forked child opens its own: on a shared socket, whoever reads first gets the answer."""
        if self._owned[0] != os.getpid():
            self._owned = os.getpid(), self._open()
        return self._owned[1]


def _limit_socks_handshake(timeout_s: float, event: str, details: dict[str, Any]) -> None:
    """httpcore would wait for ever on a SOCKS proxy that says nothing."""
    if event == "socks.setup_socks5_connection.started":
        stream = details["stream"]
        stream.read = functools.partial(stream.read, timeout=timeout_s)
