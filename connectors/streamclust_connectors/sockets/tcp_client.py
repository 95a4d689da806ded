"""`tcp+connect://`: a source that connects to a TCP server."""

from streamclust.connector import Inlet
from streamclust_connectors.pump import CHUNK_BYTES
from streamclust_connectors.reconnect import ReconnectingSource
from streamclust_connectors.sockets.network import TcpPeer


class TcpFeed(ReconnectingSource):
    """Reads records from a TCP server, and reconnects whenever the connection ends."""

    feed_flags = frozenset({"send"})
    _may_greet = True

    def __init__(self, url: str) -> None:
        self._peer = TcpPeer(url)
        super().__init__(url)

    async def _connect(self, inlet: Inlet) -> bool:
        reader, writer = await self._peer.dial()
        self._retries.up()
        feed = self._next_feed(inlet)
        try:
            if (text := inlet.options.send) is not None:
                writer.write(text.removesuffix("\n").encode(errors="surrogateescape") + b"\n")
            while data := await self._pump.read(lambda: reader.read(CHUNK_BYTES), inlet):
                await self._put_stream(inlet, feed, feed.push(data), len(data))
        finally:
            writer.transport.abort()
        await self._put_stream(inlet, feed, feed.end(whole=False))
        return False
