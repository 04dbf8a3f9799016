"""Which addresses a webhook may be sent to. A callback must not reach into the service's own network."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from ipaddress import IPv4Address, IPv6Address

import httpx

from gridclear.errors import GridclearError

Address = IPv4Address | IPv6Address

_LONGEST_URL = 2048
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ipaddress.ip_network("2000::/3")
# `is_global` passes parts of these on some versions of Python: protocol assignments, Teredo, and 6to4.
_SPECIAL = tuple(map(ipaddress.ip_network, ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16")))


class CallbackError(GridclearError):
    code = "callback_refused"


def parse_callback(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        usable = url.scheme in ("http", "https") and url.host and (url.port is None or 0 < url.port < 65536)
        url.raw_host.decode("ascii").encode("idna")
    except (httpx.InvalidURL, ValueError):
        usable = False
    if not usable or len(text) > _LONGEST_URL:
        raise CallbackError(f"callback_url must be an http or https URL of at most {_LONGEST_URL} characters")
    return url


def redact(text: str) -> str:
    """A callback without the parts that often hold a secret."""
    return str(httpx.URL(text).copy_with(userinfo=b"", query=None, fragment=None))


def _unwrap(address: Address) -> Address:
    """The IPv4 address that an IPv6 one stands for, if any."""
    if isinstance(address, IPv6Address):
        if address.ipv4_mapped:
            return address.ipv4_mapped
        if address in _NAT64:
            return IPv4Address(address.packed[-4:])
    return address


def is_public(address: Address) -> bool:
    address = _unwrap(address)
    if address.version == 6 and address not in _GLOBAL_UNICAST:
        return False
    return address.is_global and not address.is_multicast and not any(address in network for network in _SPECIAL)


class Guard:
    def __init__(self, allowed: Iterable[str]) -> None:
        self._names, self._networks = set(), []
        for entry in allowed:
            try:
                self._networks.append(ipaddress.ip_network(entry, strict=False))
            except ValueError:
                self._names.add(entry)
        # Threads of its own, so that names which are slow to resolve hold up nothing else.
        self._resolvers = ThreadPoolExecutor(max_workers=256, thread_name_prefix="resolver")

    def permitted(self, host: str, addresses: list[Address]) -> list[Address]:
        """Those of the host's addresses that may be connected to. There is at least one, or it raises."""
        if host.rstrip(".") in self._names:
            return addresses
        usable = [a for a in addresses if is_public(a) or any(_unwrap(a) in network for network in self._networks)]
        if not usable:
            raise CallbackError(
                f"the callback's host {host} is a loopback, private or link-local address; "
                "to allow it, list the host or its network in the server's GRIDCLEAR_WEBHOOK_ALLOW"
            )
        return usable

    async def addresses(self, url: httpx.URL) -> list[Address]:
        """Resolve the URL's host now and check it. Raises OSError if it does not resolve."""
        host = url.raw_host.decode("ascii")
        with contextlib.suppress(ValueError):
            return self.permitted(host, [ipaddress.ip_address(host)])
        if host.rstrip(".").rpartition(".")[2] == "localhost":  # RFC 6761: loopback, whatever a resolver says
            return self.permitted(host, [IPv4Address("127.0.0.1"), IPv6Address("::1")])
        lookup = partial(socket.getaddrinfo, host, None, type=socket.SOCK_STREAM)
        found = await asyncio.get_running_loop().run_in_executor(self._resolvers, lookup)
        return self.permitted(host, list(dict.fromkeys(ipaddress.ip_address(entry[4][0]) for entry in found)))

    async def admit(self, text: str) -> None:
        """The check at submit. A name that does not resolve yet passes, as it is checked at each delivery."""
        url = parse_callback(text)
        with contextlib.suppress(OSError):
            await asyncio.wait_for(self.addresses(url), 3)
