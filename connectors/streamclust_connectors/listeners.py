"""Sources that listen on a socket and take records from many clients at once."""

import asyncio
import contextlib
import logging

from streamclust.engine.complaints import Complaints
from streamclust.engine.source import Inlet, Source
from streamclust.errors import InputError, StreamclustError
from streamclust_connectors.addresses import host_and_port, options
from streamclust_connectors.pumping import CHUNK_BYTES, Pumps, put_all

MAX_CLIENTS = 512
BUFFER_BYTES = 1 << 18  # A client's socket is paused at twice this.

log = logging.getLogger("streamclust")


class TcpSource(Source):
    """Each client speaks its own format. A failure of one never reaches the others."""

    def __init__(self, url: str) -> None:
        options(url)
        self.name, self._address = url, host_and_port(url)
        self._pumps, self._complaints = Pumps(), Complaints("complaints about clients")
        self._clients: set[asyncio.Task[None]] = set()

    async def open(self) -> None:
        self._inlet: asyncio.Future[Inlet] = asyncio.get_running_loop().create_future()
        self._failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        try:
            self._server = await asyncio.start_server(
                self._accept, *self._address, limit=BUFFER_BYTES, backlog=MAX_CLIENTS
            )
        except OSError as error:
            raise InputError(f"Cannot listen on {self.name}: {error.strerror}.") from error

    async def read(self, inlet: Inlet) -> None:
        self._inlet.set_result(inlet)
        host, self.port = self._server.sockets[0].getsockname()[:2]
        log.info(f"Listening on tcp://{f'[{host}]' if ':' in host else host}:{self.port}.")
        try:
            await self._failed
        finally:
            await self.close()

    async def drain(self) -> None:
        await self._pumps.quiet()

    async def close(self) -> None:
        self._server.close()
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)
        self._complaints.flush()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            self._complaints.warn(f"{self.name}: refused a client, as {MAX_CLIENTS} are connected.")
            writer.transport.abort()
            return

        def ended(client: asyncio.Task[None]) -> None:
            writer.close()
            self._clients.discard(client)
            if not (client.cancelled() or self._failed.done()) and (bug := client.exception()):
                self._failed.set_exception(bug)

        self._clients.add(client := asyncio.create_task(self._serve(reader)))
        client.add_done_callback(ended)

    async def _serve(self, reader: asyncio.StreamReader) -> None:
        inlet = await asyncio.shield(self._inlet)
        feed = inlet.decoder.feed(self.name)
        try:
            with contextlib.suppress(OSError):
                while data := await reader.read(CHUNK_BYTES):
                    await self._pumps.push(inlet, feed, data)
            await put_all(inlet, feed.end(whole=False), inline=True)
        except StreamclustError as error:
            self._complaints.warn(f"Dropped a client. {error}")
