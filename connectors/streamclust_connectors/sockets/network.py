"""Binding and connecting sockets, and describing their errors."""

import asyncio
import contextlib
import os
import select
import socket
import ssl
from collections.abc import Iterable

from streamclust.connector import InputError
from streamclust_connectors.sockets.tls import client_context
from streamclust_connectors.urls import fragment_options, host_and_port, options

BUFFER_BYTES = 1 << 18  # A connection is paused at twice this.
CONNECT_SECONDS = 10.0

# A peer that stops responding is disconnected after two minutes.
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Receiver(asyncio.StreamReader):
    """A stream reader that treats a broken connection as end of file.

    A plain `StreamReader` would raise, and lose the data that it has buffered.
    """

    def __init__(self) -> None:
        super().__init__(BUFFER_BYTES)

    def set_exception(self, exc: BaseException) -> None:
        self.feed_eof()


class TcpPeer:
    """A TCP server to connect to. A trailing `#tls` or `#ca=FILE` in its URL turns on TLS."""

    def __init__(self, url: str) -> None:
        options(url)
        self._address, given = host_and_port(url), fragment_options(url, "tls", "ca")
        self._tls = client_context(given.get("ca")) if given else None

    async def dial(self) -> Streams:
        loop, reader = asyncio.get_running_loop(), Receiver()
        async with asyncio.timeout(CONNECT_SECONDS):
            transport, protocol = await loop.create_connection(
                lambda: asyncio.StreamReaderProtocol(reader), *self._address, ssl=self._tls
            )
        if connection := transport.get_extra_info("socket"):
            keep_alive(connection)
        return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


def keep_alive(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):  # The peer may have gone already.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


async def bind(name: str, address: tuple[str, int], kind: socket.SocketKind) -> socket.socket:
    """Return a non-blocking socket bound to the address. IPv4 is preferred to IPv6."""
    with contextlib.ExitStack() as on_failure:
        try:
            found = await asyncio.get_running_loop().getaddrinfo(*address, type=kind)
            family, *_, place = min(found, key=lambda one: one[0] != socket.AF_INET)
            made = on_failure.enter_context(socket.socket(family, kind))
            if kind == socket.SOCK_STREAM:  # For UDP this would let two runs share the port.
                made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            made.bind(place)
        except OSError as error:
            raise cannot_listen(name, error) from None
        on_failure.pop_all()
    made.setblocking(False)
    return made


def cannot_listen(name: str, error: OSError) -> InputError:
    return InputError(f"Cannot listen on {name}: {cause_of(error)}.")


def local_url(scheme: str, listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def any_readable(sockets: Iterable[socket.socket]) -> bool:
    poll = select.poll()
    for one in sockets:
        if one.fileno() >= 0:
            poll.register(one, select.POLLIN)
    return bool(poll.poll(0))


def cause_of(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, TimeoutError):
        return "no answer came in time"
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "the connection was lost"
