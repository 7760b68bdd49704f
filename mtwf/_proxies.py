"""Which proxy the environment names for one address.

httpx reads every proxy variable at once, and fails on entries that do not concern this address.
"""

import ipaddress
import urllib.request
from typing import NamedTuple

import httpx

from mtwf._errors import ArgumentError

THIS_HOST = ("127.0.0.1", "localhost", "::1")
DEFAULT_PORTS = {"http": 80, "https": 443}


class NamedProxy(NamedTuple):
    variable: str
    proxy: httpx.Proxy


def proxy_for(url: httpx.URL) -> NamedProxy | None:
    settings = urllib.request.getproxies()
    kind = url.scheme if url.scheme in settings else "all"
    if url.host in THIS_HOST or kind not in settings:
        return None
    if any(_covers(entry, url) for entry in settings.get("no", "").replace(",", " ").split()):
        return None
    variable = f"{kind.upper()}_PROXY"
    return NamedProxy(variable, _parse(variable, settings[kind].strip()))


def has_usable_address(url: httpx.URL) -> bool:
    """httpx lets through hosts and ports on which a socket raises errors of other kinds."""
    labels = url.raw_host.removesuffix(b".").split(b".")
    return all(0 < len(label) < 64 for label in labels) and 0 <= (url.port or 0) <= 65535


def _covers(entry: str, url: httpx.URL) -> bool:
    """An entry of NO_PROXY is *, a range, or a host or a domain with or without a port."""
    if entry == "*":
        return True
    try:
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        return ipaddress.ip_address(url.host) in network
    except ValueError:
        name = entry.lower().removeprefix(f"{url.scheme}://").lstrip("*.").rstrip("/")
    host = f"[{url.host}]" if ":" in url.host else url.host
    with_port = f"{host}:{url.port or DEFAULT_PORTS[url.scheme]}"
    return any(f".{ours}".endswith(f".{name}") for ours in (host, with_port))


def _parse(variable: str, text: str) -> httpx.Proxy:
    text = text.replace("socks://", "socks5://", 1)  # As GNOME spells it.
    try:
        proxy = httpx.Proxy(text if "://" in text else f"http://{text}")
        if has_usable_address(proxy.url):
            return proxy
    except (ValueError, httpx.InvalidURL):
        pass
    # The value is not shown, since it may hold a password.
    raise ArgumentError(
        f"{variable}: must be an http, https or socks5 address, such as http://proxy:3128; "
        "mend it, or add the service's host to NO_PROXY"
    )
