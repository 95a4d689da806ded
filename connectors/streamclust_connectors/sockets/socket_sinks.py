"""Sinks that write JSON Lines to a TCP or Unix socket."""

import abc
import asyncio
import contextlib
import json
import socket

from streamclust.connector import Outlet, OutputError, Parcel, RemoteSink
from streamclust_connectors.sockets import network
from streamclust_connectors.urls import fragment_options, options, public_name, socket_path

RESENT_RECORDS = 10_000
SEND_BUFFER_BYTES = 1 << 17  # Buffered data counts as delivered: RESENT_RECORDS must cover it.
LINGER_SECONDS = 1.0


class SocketSink(RemoteSink):
    """The base of the sinks that write to a socket.

    The peer acknowledges nothing, so each connection first resends the last records of the one
    before.
    """

    def __init__(self, url: str) -> None:
        self.name, self.resend = public_name(url), RESENT_RECORDS

    @abc.abstractmethod
    async def _open_streams(self) -> network.Streams:
        """Connect to the peer."""

    async def open(self, outlet: Outlet) -> None:
        try:
            self._reader, self._writer = await self._open_streams()
        except OSError as error:
            raise OutputError(network.cause_of(error)) from None
        self._ending = f', "state": {json.dumps(outlet.state_id)}}}\n'.encode()
        self._writer.transport.set_write_buffer_limits(high=1, low=0)
        if connection := self._writer.get_extra_info("socket"):
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)

    async def write(self, parcel: Parcel) -> None:
        if self._reader.at_eof():
            raise OutputError("the connection ended")
        self._writer.write(parcel.json_lines().replace(b"}\n", self._ending))
        await self._writer.drain()
        if self._writer.is_closing():  # `drain` also returns when the connection is lost.
            raise OutputError("the connection ended")

    async def watch(self) -> None:
        while await self._reader.read(network.BUFFER_BYTES):
            pass

    async def close(self) -> None:
        """Let the peer close first: data from it after our close would cause a lossy TCP reset."""
        try:
            with contextlib.suppress(OSError):
                async with asyncio.timeout(LINGER_SECONDS):
                    if self._writer.can_write_eof():
                        self._writer.write_eof()
                        await self.watch()
                    self._writer.close()
                    await self._writer.wait_closed()
        finally:
            self._writer.transport.abort()


class TcpSink(SocketSink):
    """Writes JSON Lines to a TCP server."""

    def __init__(self, url: str) -> None:
        self._peer = network.TcpPeer(url)
        super().__init__(url)

    async def _open_streams(self) -> network.Streams:
        return await self._peer.dial()


class UnixSink(SocketSink):
    """Writes JSON Lines to a Unix socket."""

    def __init__(self, url: str) -> None:
        options(url)
        fragment_options(url)
        super().__init__(url)
        self._path = socket_path(url)

    async def _open_streams(self) -> network.Streams:
        async with asyncio.timeout(network.CONNECT_SECONDS):
            return await asyncio.open_unix_connection(self._path)
