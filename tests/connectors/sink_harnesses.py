"""The other end of each remote sink. One that is listed here takes the contract tests."""

import asyncio
import json
import socket

from aiohttp import web

from tests.connectors.servers import StreamServer, WebServer


class SinkHarness:
    """`records` holds all that came, repeats too, and `states` the ids that came beside them."""

    scheme, is_secure = "", False

    def __init__(self, folder, certificates):
        self.records, self.states = [], set()
        self.taking = asyncio.Event()  # While it is clear, the peer is connected but stalled.
        self.taking.set()
        self.prepare(folder, certificates)

    def prepare(self, folder, certificates):
        """Set `url`, which must hold through `stop` and `start`."""
        self.server = self.make_server(certificates.server if self.is_secure else None)
        self.url = f"{self.scheme}://{self.server.address}"
        self.url += f"#ca={certificates.ca}" if self.is_secure else ""

    async def start(self):
        await self.server.start()

    async def stop(self):
        await self.server.stop()

    def stall(self):
        """Stay connected, but take nothing."""
        self.taking.clear()

    async def close(self):
        await self.server.close()
        self.taking.set()

    def distinct(self, number="seq"):
        """What a consumer that skips repeats is left with. It fails at a gap or a changed one."""
        kept = []
        for record in self.records:
            if record[number] == len(kept):
                kept.append(record)
            assert kept[record[number]] == record
        return kept


class Webhook(SinkHarness):
    scheme = "http"

    def make_server(self, context):
        return WebServer(self.handle, context)

    async def handle(self, request):
        await self.taking.wait()
        self.records += map(json.loads, (await request.read()).splitlines())
        self.states.add(request.headers["Streamclust-State"])
        return web.Response(status=204)


class Tcp(SinkHarness):
    scheme = "tcp"

    def make_server(self, context):
        return StreamServer(self.handle, context)

    async def handle(self, reader, writer):
        # Left alone, the kernel may grow the buffer until a stalled peer holds a whole stream.
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)
        while await self.taking.wait() and (line := await reader.readline()).endswith(b"\n"):
            self.records.append(record := json.loads(line))
            self.states.add(record.pop("state"))


class Unix(Tcp):
    def prepare(self, folder, certificates):
        self.server = StreamServer(self.handle, path=folder / "out.sock")
        self.url = f"unix://{folder}/out.sock"


class SecureWebhook(Webhook):
    scheme, is_secure = "https", True


class Tls(Tcp):
    is_secure = True


SINKS = [Webhook, Tcp, Unix]
SECURE_SINKS = [SecureWebhook, Tls]
