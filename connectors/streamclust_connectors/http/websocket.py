"""A source that connects to a WebSocket server."""

import functools
from collections.abc import AsyncIterator
from typing import Any

import aiohttp

from streamclust.connector import Inlet
from streamclust_connectors.http.session import Endpoint, plain_failures
from streamclust_connectors.inbox import relay
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.reconnect import ReconnectingSource

MAX_BUFFERED_BYTES = 4 << 20  # A message cannot be skipped, so a larger one ends the connection.
CLOSING_SECONDS = 1.0

_CLOSE_CODES = {code.value: code.name.lower().replace("_", " ") for code in aiohttp.WSCloseCode}


class WebSocketFeed(ReconnectingSource):
    """Reads records from the text and binary messages of a WebSocket.

    It sends no pings: under back-pressure the pongs would wait behind the data.
    """

    feed_flags = frozenset({"request_header", "proxy", "send"})
    _may_greet = True

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        super().__init__(url)

    async def _connect(self, inlet: Inlet) -> bool:
        sender = MessageDecoder(inlet.decoder, self.name, self._position)

        def place() -> Any:
            return self._secrets.hide_in_state(sender.state)

        async def take(messages: list[bytes]) -> None:
            batches = map(sender.decode, [messages])
            await self._put(inlet, batches, place, sum(map(len, messages)))

        with plain_failures():
            async with self._endpoint.session(options=inlet.options) as session:
                connection = await session.ws_connect(
                    "http" + self._endpoint.url[len("ws") :],  # A proxy knows no ws:// URL.
                    max_msg_size=MAX_BUFFERED_BYTES,
                    timeout=aiohttp.ClientWSTimeout(ws_close=CLOSING_SECONDS),
                )
                self._retries.up()
                async with connection:
                    if inlet.options.send is not None:
                        await connection.send_str(inlet.options.send)
                    wants_more = functools.partial(inlet.decoder.wants_more, are_messages=True)
                    await relay(_payloads(connection), take, self._pump, wants_more)
        return False


async def _payloads(connection: aiohttp.ClientWebSocketResponse) -> AsyncIterator[bytes]:
    while True:
        message = await connection.receive()
        if message.type is aiohttp.WSMsgType.TEXT:
            yield message.data.encode()
        elif message.type is aiohttp.WSMsgType.BINARY:
            yield message.data
        elif message.type is aiohttp.WSMsgType.CLOSE and message.data:
            raise ConnectionError(_describe_close(message.data, message.extra))
        elif isinstance(message.data, aiohttp.WebSocketError):
            raise ConnectionError(f"a message cannot be read ({message.data})")
        else:
            return


def _describe_close(code: int, reason: str | None) -> str:
    text = f"the server closed the connection with code {code}"
    if code in _CLOSE_CODES:
        text += f" ({_CLOSE_CODES[code]})"
    return f"{text}: {reason!r}" if reason else text
