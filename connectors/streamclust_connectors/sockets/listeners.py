"""Sources that listen on a socket and take records from many clients at once."""

import abc
import asyncio
import contextlib
import errno
import logging
import os
import socket
import ssl

from streamclust.connector import Inlet, InputError, LogLimiter, Source, StreamclustError
from streamclust_connectors.pump import CHUNK_BYTES, Pump
from streamclust_connectors.sockets import network, tls
from streamclust_connectors.urls import (
    fragment_options,
    host_and_port,
    options,
    public_name,
    socket_path,
)

MAX_CLIENTS = 512  # Those that are still in their TLS handshake count too.
ACCEPT_PAUSE_SECONDS = 0.1

log = logging.getLogger("streamclust")


class Listener(Source):
    """The base of the sources that accept stream connections.

    Each client may send its own format, and one client's failure never affects the others. Clients
    that connect between `open` and `read` wait in the kernel's accept queue.
    """

    listens = True
    _socket: socket.socket

    def __init__(self, url: str, context: ssl.SSLContext | None = None) -> None:
        fragment_options(url)
        self.name, self._tls = public_name(url), context
        self._pump, self._log_limiter = Pump(), LogLimiter("complaints about clients")
        self._clients: set[socket.socket] = set()

    @property
    @abc.abstractmethod
    def url(self) -> str:
        """Where clients reach it, once it is open."""

    async def read(self, inlet: Inlet) -> None:
        log.info(f"Listening on {self.url}.")
        try:
            async with asyncio.TaskGroup() as serving:
                while True:
                    if client := await self._admit():
                        serving.create_task(self._serve(inlet, client))
                    await asyncio.sleep(0)  # A flood of clients must not starve the event loop.
        finally:
            self._stop_listening()
            while self._clients:
                self._clients.pop().close()

    async def drain(self) -> None:
        await self._pump.quiet()
        while network.any_readable([self._socket, *self._clients]):
            await self._pump.quiet()

    async def close(self) -> None:
        self._stop_listening()
        self._log_limiter.flush()

    def _stop_listening(self) -> None:
        self._socket.close()

    async def _admit(self) -> socket.socket | None:
        try:
            client, _ = await asyncio.get_running_loop().sock_accept(self._socket)
        except OSError as error:  # such as a lack of file descriptors, which is temporary
            self._log_limiter.warn(f"{self.name}: cannot take a client: {network.cause_of(error)}.")
            await asyncio.sleep(ACCEPT_PAUSE_SECONDS)
            return None
        if len(self._clients) >= MAX_CLIENTS:
            self._log_limiter.warn(
                f"{self.name}: refused a client, as {MAX_CLIENTS} are connected."
            )
            client.close()
            return None
        if client.family != socket.AF_UNIX:
            network.keep_alive(client)
        self._clients.add(client)
        return client

    async def _serve(self, inlet: Inlet, client: socket.socket) -> None:
        reader = network.Receiver()
        try:
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(reader),
                client,
                ssl=self._tls,
                ssl_handshake_timeout=tls.HANDSHAKE_SECONDS if self._tls else None,
            )
            try:
                await self._read_client(inlet, reader)
            finally:
                transport.abort()
        except OSError as error:
            self._log_limiter.warn(f"Dropped a client. {self.name}: {network.cause_of(error)}.")
        except StreamclustError as error:
            self._log_limiter.warn(f"Dropped a client. {error}")
        finally:
            self._clients.discard(client)

    async def _read_client(self, inlet: Inlet, reader: asyncio.StreamReader) -> None:
        feed = inlet.decoder.feed(self.name)
        while data := await self._pump.read(lambda: reader.read(CHUNK_BYTES), inlet):
            await self._pump.push(inlet, feed, data)
        # A client that was killed closes its socket just as one that has finished does.
        await self._pump.put(inlet, feed.end(whole=False), inline=True)


class TcpSource(Listener):
    """Listens on a TCP port, with TLS if the URL has `?cert=FILE&key=FILE`."""

    def __init__(self, url: str) -> None:
        self._address, given = host_and_port(url), options(url, "cert", "key")
        super().__init__(url, tls.server_context(given.get("cert"), given.get("key")))

    @property
    def url(self) -> str:
        return network.local_url("tcp", self._socket)

    async def open(self) -> None:
        self._socket = await network.bind(self.name, self._address, socket.SOCK_STREAM)
        try:
            self._socket.listen(MAX_CLIENTS)
        except OSError as error:
            self._socket.close()
            raise network.cannot_listen(self.name, error) from None


class UnixSource(Listener):
    """Listens on a Unix socket. It replaces a stale socket file, and removes its own at the end."""

    def __init__(self, url: str) -> None:
        options(url)
        super().__init__(url)
        self._path = socket_path(url)

    @property
    def url(self) -> str:
        return self.name

    async def open(self) -> None:
        try:
            self._remove_stale_file()
            with contextlib.ExitStack() as on_failure:
                self._socket = on_failure.enter_context(socket.socket(socket.AF_UNIX))
                self._socket.bind(str(self._path))
                self._socket.listen(MAX_CLIENTS)
                self._file = self._path.stat()
                on_failure.pop_all()
        except OSError as error:
            raise network.cannot_listen(self.name, error) from None
        self._socket.setblocking(False)

    def _stop_listening(self) -> None:
        # Unlink first: once the socket is closed, another run may replace the file.
        with contextlib.suppress(OSError):
            if self._socket.fileno() >= 0 and os.path.samestat(self._file, self._path.stat()):
                self._path.unlink()
        super()._stop_listening()

    def _remove_stale_file(self) -> None:
        if not os.path.lexists(self._path):
            return
        if not self._path.is_socket():
            raise InputError(f"Cannot listen on {self.name}: that file is not a socket.")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            if probe.connect_ex(str(self._path)) == errno.ECONNREFUSED:
                self._path.unlink()
