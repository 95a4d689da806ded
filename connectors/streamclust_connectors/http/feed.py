"""A source that reads HTTP: server-sent events, an endless body, or a file on the web.

The position says which it is, by one of the keys `event`, `stream` and `file`.
"""

import re
from collections.abc import Iterator
from typing import Any

import aiohttp

from streamclust.connector import Batch, Inlet, InputError
from streamclust_connectors.http.server_sent_events import EventParser
from streamclust_connectors.http.session import Endpoint, plain_failures, status_error
from streamclust_connectors.inbox import relay
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.reconnect import ReconnectingSource, RefusedError

_ACCEPTED = "text/event-stream, application/x-ndjson, text/csv, */*"
_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18})")


class HttpFeed(ReconnectingSource):
    """Reads an `http://` or `https://` URL, and resumes where it can after a lost connection."""

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        super().__init__(url)

    async def _connect(self, inlet: Inlet) -> bool:
        position = self._position or {}
        with plain_failures():
            async with (
                self._endpoint.session() as session,
                session.get(self._endpoint.url, headers=_headers(position)) as response,
            ):
                return await self._read_response(inlet, response, position)

    async def _read_response(
        self, inlet: Inlet, response: aiohttp.ClientResponse, position: dict[str, Any]
    ) -> bool:
        if response.status == 204:  # This is how a server of events says that no more will come.
            return True
        if response.status == 416 and "file" in position:
            raise self._changed()
        if not 200 <= response.status < 300:
            raise status_error(response)
        has_events = response.content_type == "text/event-stream"
        encoding = response.headers.get("Content-Encoding", "identity").lower()
        if encoding != "identity" and (has_events or encoding != "gzip"):
            raise RefusedError(f"the server sends the encoding {encoding!r}, unasked")
        is_sized = response.content_length is not None
        if "file" in position or (is_sized and not has_events and not position):
            await self._read_file(inlet, response, position)
            return True
        if has_events:
            await self._read_events(inlet, response, position)
        elif "event" in position:  # An error page must not overwrite the last event id.
            raise ConnectionError(f"the server sends {response.content_type} in place of events")
        else:
            await self._read_stream(inlet, response)
        return False

    async def _read_events(
        self, inlet: Inlet, response: aiohttp.ClientResponse, position: dict[str, Any]
    ) -> None:
        self._retries.up()
        parser = EventParser(position.get("event", ""))
        sender = MessageDecoder(inlet.decoder, self.name, position.get("sender"))

        def decode_events(data: bytes) -> Iterator[Batch]:
            last_id = parser.last_id
            if (events := parser.push(data)) or parser.last_id != last_id:
                yield sender.decode(events)

        def place() -> dict[str, Any]:
            return {"event": parser.last_id, "sender": sender.state}

        async def take(pieces: list[bytes]) -> None:
            data = b"".join(pieces)
            await self._put(inlet, decode_events(data), place, len(data))

        await relay(response.content.iter_any(), take)

    async def _read_stream(self, inlet: Inlet, response: aiohttp.ClientResponse) -> None:
        self._retries.up()
        feed = self._next_feed(inlet)

        async def take(pieces: list[bytes]) -> None:
            data = b"".join(pieces)
            await self._put_stream(inlet, feed, feed.push(data), len(data))

        try:
            await relay(response.content.iter_any(), take)
        except aiohttp.ClientError:
            await self._put_stream(inlet, feed, feed.end(whole=False))
            raise
        # Without chunks or a length, nothing tells the end of a body from a broken connection.
        whole = "Transfer-Encoding" in response.headers or response.content_length is not None
        await self._put_stream(inlet, feed, feed.end(whole))

    async def _read_file(
        self, inlet: Inlet, response: aiohttp.ClientResponse, position: dict[str, Any]
    ) -> None:
        offset, length = _parse_range(response)
        version = [length, *(ascii(response.headers.get(key)) for key in ("ETag", "Last-Modified"))]
        if length is None or version != position.get("version", version):
            raise self._changed()
        feed = inlet.decoder.feed(self.name, position.get("file"))
        if (start := feed.consumed) < offset:
            raise ConnectionError("the server sent another part than was asked for")
        self._retries.up()

        def place() -> dict[str, Any]:
            return {"file": feed.state, "consumed": feed.consumed, "version": version}

        async def take(pieces: list[bytes]) -> None:
            nonlocal offset
            data = b"".join(pieces)
            fresh, offset = data[max(0, start - offset) :], offset + len(data)
            await self._put(inlet, feed.push(fresh), place, len(fresh))
            self.progress = offset / length

        await relay(response.content.iter_any(), take)
        if offset < length:
            raise ConnectionError("the download stopped early")
        await self._put(inlet, feed.end(), place, 0)

    def _changed(self) -> InputError:
        return InputError(
            f"{self.name} has changed since it was last read. To read it from its start as a new "
            "source, add a query such as ?v=2, or choose another state."
        )


def _headers(position: dict[str, Any]) -> dict[str, str]:
    headers = {"Accept": _ACCEPTED, "Cache-Control": "no-cache"}
    if position.get("event"):
        headers["Last-Event-ID"] = position["event"]
    if position.get("consumed"):
        # One byte early, since a range that starts at the file's end is an error.
        headers["Range"] = f"bytes={position['consumed'] - 1}-"
    return headers


def _parse_range(response: aiohttp.ClientResponse) -> tuple[int, int | None]:
    """Return where in the file the body starts, and the length of the file."""
    if response.status != 206:
        return 0, response.content_length
    if not (match := _RANGE.fullmatch(response.headers.get("Content-Range", ""))):
        raise ConnectionError("the server sent a part without saying which")
    return int(match[1]), int(match[2])
