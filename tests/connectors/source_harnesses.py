"""The other end of each live source. One that is listed here takes the contract tests."""

import abc
import asyncio
import re
import socket

from aiohttp import web

from tests.connectors.servers import StreamServer, WebServer
from tests.processes import until


class SourceHarness:
    url: str
    resumes = False  # It keeps what is sent while no run is there, and each record counts once.

    def __init__(self, folder, certificates):
        self.folder, self.certificates = folder, certificates

    async def start(self):
        """Come up. `url` is valid from here on."""

    def attach(self, log):
        """A new run begins, and `log()` returns what it has said so far."""
        self.log = log

    @abc.abstractmethod
    async def send(self, lines):
        """Send JSON Lines. Unless it `resumes`, first wait until the run can be reached."""

    async def restart(self):
        """Drop every connection, and come back under the same URL."""

    async def close(self):
        """Release everything."""


class Tcp(SourceHarness):
    url, writer = "tcp://127.0.0.1:0", None

    def attach(self, log):
        super().attach(log)
        self.hang_up()

    async def port(self):
        return int((await until(lambda: re.search(r"Listening on .*:(\d+)\.", self.log())))[1])

    async def connect(self):
        return await asyncio.open_connection("127.0.0.1", await self.port())

    async def send(self, lines):
        self.writer = self.writer or (await self.connect())[1]
        self.writer.writelines(lines)
        await self.writer.drain()

    def hang_up(self):
        if self.writer:
            self.writer.transport.abort()
        self.writer = None

    async def restart(self):
        self.hang_up()

    close = restart


class Tls(Tcp):
    async def start(self):
        self.url = f"tcp://:0?cert={self.certificates.cert}&key={self.certificates.key}"

    async def connect(self):
        port = await self.port()
        return await asyncio.open_connection("127.0.0.1", port, ssl=self.certificates.client)


class Unix(Tcp):
    async def start(self):
        self.url = f"unix://{self.folder}/in.sock"

    async def connect(self):
        await until(lambda: f"Listening on {self.url}." in self.log())
        return await asyncio.open_unix_connection(self.folder / "in.sock")


class Udp(Tcp):
    url = "udp://:0"

    async def send(self, lines):
        address = "127.0.0.1", await self.port()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for at in range(0, len(lines), 20):
                sender.sendto(b"".join(lines[at : at + 20]), address)


class Dialled(SourceHarness):
    """A server that sends to the client that came last."""

    scheme, is_secure, write = "", False, None

    async def start(self):
        self.server = self.make_server(self.certificates.server if self.is_secure else None)
        await self.server.start()
        self.url = f"{self.scheme}://{self.server.address}"
        self.url += f"#ca={self.certificates.ca}" if self.is_secure else ""

    def make_server(self, context):
        return WebServer(self.handle, context)

    def attach(self, log):
        super().attach(log)
        self.write = None

    async def send(self, lines):
        write = await until(lambda: self.write)
        for line in lines:
            await write(line)

    async def restart(self):
        said = len(self.log())
        await self.server.stop()
        self.write = None
        await until(lambda: "refused. Trying again" in self.log()[said:])
        await self.server.start()

    async def close(self):
        await self.server.close()


class TcpConnect(Dialled):
    scheme = "tcp+connect"

    def make_server(self, context):
        return StreamServer(self.handle, context)

    async def handle(self, reader, writer):
        async def write(line):
            writer.write(line)

        self.write = write
        await reader.read()


class WebSocket(Dialled):
    scheme = "ws"

    async def handle(self, request):
        await (response := web.WebSocketResponse()).prepare(request)
        self.write = lambda line: response.send_str(line.decode().rstrip())
        await response.receive()
        return response


class HttpStream(Dialled):
    scheme = "http"

    async def handle(self, request):
        await (response := web.StreamResponse()).prepare(request)
        self.write = response.write
        await asyncio.Event().wait()


class ServerEvents(Dialled):
    scheme, resumes = "http", True

    async def start(self):
        self.sent = []
        await super().start()

    async def send(self, lines):
        self.sent += lines

    async def handle(self, request):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        number = int(request.headers.get("Last-Event-ID", -1)) + 1
        while await until(lambda: self.sent[number : number + 1]):  # noqa: B023
            await response.write(b"id: %d\ndata: %s\n" % (number, self.sent[number]))
            number += 1


class TlsConnect(TcpConnect):
    is_secure = True


class SecureWebSocket(WebSocket):
    scheme, is_secure = "wss", True


class SecureServerEvents(ServerEvents):
    scheme, is_secure = "https", True


SOURCES = [Tcp, Unix, Udp, TcpConnect, WebSocket, HttpStream, ServerEvents]
SECURE_SOURCES = [Tls, TlsConnect, SecureWebSocket, SecureServerEvents]
