"""A source that connects to a WebSocket server."""

from collections.abc import AsyncIterator

import aiohttp

from streamclust.connector import Inlet
from streamclust_connectors.http.session import Endpoint, plain_failures
from streamclust_connectors.inbox import relay
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.reconnect import ReconnectingSource

MAX_BUFFERED_BYTES = 4 << 20  # A message cannot be skipped, so a larger one ends the connection.
CLOSING_SECONDS = 1.0


class WebSocketFeed(ReconnectingSource):
    """Reads records from the text and binary messages of a WebSocket.

    It sends no pings: under back-pressure the pongs would wait behind the data.
    """

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        super().__init__(url)

    async def _connect(self, inlet: Inlet) -> bool:
        sender = MessageDecoder(inlet.decoder, self.name, self._position)

        async def take(messages: list[bytes]) -> None:
            batches = map(sender.decode, [messages])
            await self._put(inlet, batches, lambda: sender.state, sum(map(len, messages)))

        with plain_failures():
            async with self._endpoint.session() as session:
                connection = await session.ws_connect(
                    self._endpoint.url,
                    max_msg_size=MAX_BUFFERED_BYTES,
                    timeout=aiohttp.ClientWSTimeout(ws_close=CLOSING_SECONDS),
                )
                self._retries.up()
                async with connection:
                    await relay(_payloads(connection), take)
        return False


async def _payloads(messages: AsyncIterator[aiohttp.WSMessage]) -> AsyncIterator[bytes]:
    async for message in messages:
        if message.type is aiohttp.WSMsgType.TEXT:
            yield message.data.encode()
        elif message.type is aiohttp.WSMsgType.BINARY:
            yield message.data
        elif isinstance(message.data, aiohttp.WebSocketError):
            raise ConnectionError(f"a message cannot be read ({message.data})")
