"""Servers on the loopback that can go down and come back at the same address."""

import asyncio
import contextlib
import socket

from aiohttp import web


class Server:
    """Its port stays reserved while it is down, so a client can never reach a stranger there."""

    def __init__(self, context=None, path=None):
        self._context, self._path, self._server = context, path, None
        self._reserved = _shared_socket(0)
        self.port = self._reserved.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._protocols = []

    async def start(self):
        def accept():
            self._protocols.append(self._protocol())
            return self._protocols[-1]

        loop = asyncio.get_running_loop()
        if self._path:
            self._server = await loop.create_unix_server(accept, self._path)
        else:
            listener = _shared_socket(self.port)
            self._server = await loop.create_server(accept, sock=listener, ssl=self._context)

    async def stop(self):
        """Go down as a killed process would."""
        self._server.close()
        while self._protocols:
            if transport := self._protocols.pop().transport:
                transport.abort()

    async def close(self):
        await self.stop()
        self._reserved.close()


class StreamServer(Server):
    def __init__(self, handler, context=None, path=None):
        super().__init__(context, path)
        self._handler = handler

    def _protocol(self):
        async def serve(reader, writer):
            with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
                await self._handler(reader, writer)

        return _StreamProtocol(asyncio.StreamReader(), serve)


class WebServer(Server):
    def __init__(self, handler, context=None):
        super().__init__(context)
        self._protocol = web.Server(handler, handler_cancellation=True, access_log=None)


class _StreamProtocol(asyncio.StreamReaderProtocol):
    transport = None

    def connection_made(self, transport):
        self.transport = transport
        super().connection_made(transport)


def _shared_socket(port):
    made = socket.socket()
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    made.bind(("127.0.0.1", port))
    return made
