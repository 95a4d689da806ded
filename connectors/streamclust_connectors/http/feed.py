"""A source that reads HTTP: server-sent events, an endless body, or a file on the web.

The position says which it is, by one of the keys `event`, `stream`, `file` and `pages`. Beside
`stream`, `body` holds the trace of a body that has ended. A page is one batch, so the journal holds
all of it or none.
"""

import asyncio
import contextlib
import logging
import re
from collections.abc import Iterable, Iterator
from typing import Any

import aiohttp

from streamclust.connector import Batch, Inlet, InputError, join_batches
from streamclust_connectors.http.bodies import MAX_PAGE_BYTES, Content
from streamclust_connectors.http.pages import Pages, warn_of_shortfall
from streamclust_connectors.http.paging import Reply, read_reply
from streamclust_connectors.http.repeats import Body
from streamclust_connectors.http.server_sent_events import EventParser
from streamclust_connectors.http.session import Endpoint, plain_failures, status_error
from streamclust_connectors.inbox import relay
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.pump import CHUNK_BYTES
from streamclust_connectors.reconnect import ReconnectingSource, RefusedError

FIRST_REPEAT_SECONDS = 5.0  # The pause after a body that repeats the last one. It doubles.
LONGEST_REPEAT_SECONDS = 60.0

_POLL_HINT = "add --poll 60s, which fetches it at that interval and counts each record once"
_JSON_TYPE = re.compile(r"application/(.+\+)?json")
_ACCEPTED = "text/event-stream, application/x-ndjson, text/csv, */*"
_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18})")

log = logging.getLogger("streamclust")


class _RepeatError(Exception):
    """The body was the same as the last one."""


class HttpFeed(ReconnectingSource):
    """Reads an `http://` or `https://` URL, and resumes where it can after a lost connection."""

    feed_flags = frozenset({"request_header", "proxy"})

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        self._has_told_of_repeat = self._has_told_of_json = False
        super().__init__(url)

    async def _connect(self, inlet: Inlet) -> bool:
        pause_seconds = FIRST_REPEAT_SECONDS
        while True:
            try:
                return await self._fetch(inlet)
            except _RepeatError:
                self._retries.succeeded()
            if not self._has_told_of_repeat:
                self._has_told_of_repeat = True
                log.warning(
                    f"{self.name} sent the same body again, which is not counted. A body that "
                    f"differs at all is counted whole. If it is a snapshot, {_POLL_HINT}."
                )
            await asyncio.sleep(pause_seconds)
            pause_seconds = min(2 * pause_seconds, LONGEST_REPEAT_SECONDS)

    async def _fetch(self, inlet: Inlet) -> bool:
        position = self._position or {}
        if "pages" in position:
            return await self._read_pages(inlet, Pages(self._endpoint, position["pages"]))
        with plain_failures():
            async with (
                self._endpoint.session(options=inlet.options) as session,
                self._endpoint.get(session, _headers(position)) as response,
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
        if has_events and "file" not in position:
            await self._read_events(inlet, response, position)
            return False
        if "event" in position:  # An error page must not overwrite the last event id.
            raise ConnectionError(f"the server sends {response.content_type} in place of events")
        content, reply, page = Content(response), Reply(), None
        if response.status == 200 and (page := await content.peek_page()):
            reply = await asyncio.to_thread(read_reply, response, page, is_first=True)
        elif content.was_too_large:
            log.warning(
                f"{self.name} is over {MAX_PAGE_BYTES >> 20} MiB, so no next page is sought."
            )
        if not reply.is_paged:
            return await self._read_body(inlet, response, content, position)
        pages = Pages(self._endpoint)
        is_new = pages.take(response.url, reply._replace(is_void=reply.is_void and not position))
        if position:  # It was begun as a plain body, as release 0.2.0 did.
            with contextlib.suppress(_RepeatError):
                await self._read_body(inlet, response, content, position)
            if reply.is_void:
                pages.stop("this state began it without paging, so use a new --state")
        await self._put_page(inlet, pages, page if is_new and not position else None)
        return await self._read_pages(inlet, pages)

    async def _read_pages(self, inlet: Inlet, pages: Pages) -> bool:
        while pages.next:
            try:
                page = await pages.fetch(inlet.options)
            except RefusedError as error:
                raise InputError(
                    f"Cannot read {self.name} after {pages.records:,} records: {error}. "
                    "With a --state, the same command goes on from there."
                ) from None
            await self._put_page(inlet, pages, page)
        warn_of_shortfall(self.name, pages)
        log.info(f"{self.name} was read once. If it is a live snapshot, {_POLL_HINT}.")
        return True

    async def _put_page(self, inlet: Inlet, pages: Pages, page: bytes | None) -> None:
        def decode() -> Iterator[Batch]:
            batches = list(inlet.decoder.feed(self.name).read_whole([page])) if page else []
            yield join_batches(batches or [Batch.empty()])

        await self._put(inlet, decode(), lambda: {"pages": pages.state}, len(page or b""))

    async def _read_body(
        self,
        inlet: Inlet,
        response: aiohttp.ClientResponse,
        content: Content,
        position: dict[str, Any],
    ) -> bool:
        if "file" not in position and (position or response.content_length is None):
            await self._read_stream(inlet, response, content, position.get("body"))
            return False
        await self._read_file(inlet, response, content, position)
        if _is_json(response):
            log.info(f"{self.name} was read once. If it is a live snapshot, {_POLL_HINT}.")
        return True

    async def _read_events(
        self, inlet: Inlet, response: aiohttp.ClientResponse, position: dict[str, Any]
    ) -> None:
        self._retries.up()
        parser = EventParser(position.get("event", ""))
        sender = MessageDecoder(inlet.decoder, self.name, position.get("sender"))

        def decode_events(data: bytes) -> Iterator[Batch]:
            last_id = parser.last_id
            events = parser.push(data)
            if parser.retry_seconds is not None:
                self._reconnect_seconds = parser.retry_seconds
            if events or parser.last_id != last_id:
                yield sender.decode_events(events, parser.types)

        def place() -> dict[str, Any]:
            return {"event": parser.last_id, "sender": self._secrets.hide_in_state(sender.state)}

        async def take(pieces: list[bytes]) -> None:
            data = b"".join(pieces)
            await self._put(inlet, decode_events(data), place, len(data))

        def wants_more(pieces: list[bytes]) -> bool:
            events = [] if inlet.decoder.layout else EventParser().push(b"".join(pieces))
            return inlet.decoder.wants_more(events, are_messages=True)

        await relay(response.content.iter_any(), take, self._pump, wants_more)

    async def _read_stream(
        self,
        inlet: Inlet,
        response: aiohttp.ClientResponse,
        content: Content,
        last: dict[str, Any] | None,
    ) -> None:
        self._retries.up()
        feed, body, has_records = self._next_feed(inlet), Body(content, last), False

        def note_records(batches: Iterable[Batch]) -> Iterator[Batch]:
            nonlocal has_records
            for batch in batches:
                has_records |= len(batch) > len(batch.rejects)
                yield batch

        async def take(pieces: list[bytes]) -> None:
            data = b"".join(pieces)
            await self._put_stream(inlet, feed, note_records(feed.push(data)), len(data))

        try:
            await relay(body.pieces(), take, self._pump, inlet.decoder.wants_more)
        except aiohttp.ClientError:
            await self._put_stream(inlet, feed, feed.end(whole=False))
            raise
        if body.is_repeat:
            raise _RepeatError
        # Without chunks or a length, nothing tells the end of a body from a broken connection.
        whole = "Transfer-Encoding" in response.headers or response.content_length is not None
        await self._put_stream(inlet, feed, note_records(feed.end(whole)))
        # The trace comes last, so that a crash cannot hide records that were never taken. An error
        # page between two copies of a snapshot leaves the trace of the first in place.
        trace = body.trace if has_records else last
        if self._position and trace != self._position.get("body"):
            place = self._position | {"body": trace}
            await self._put(inlet, [Batch.empty()], lambda: place, 0)
        if has_records and _is_json(response) and not self._has_told_of_json:
            self._has_told_of_json = True
            log.warning(
                f"{self.name} has ended, and is fetched again. If it is a snapshot, {_POLL_HINT}."
            )

    async def _read_file(
        self,
        inlet: Inlet,
        response: aiohttp.ClientResponse,
        content: Content,
        position: dict[str, Any],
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

        def wants_more(pieces: list[bytes]) -> bool:
            return not inlet.decoder.layout and sum(map(len, pieces)) < CHUNK_BYTES

        await relay(content.pieces(), take, self._pump, wants_more)
        if offset < length:
            raise ConnectionError("the download stopped early")
        await self._put(inlet, feed.end(), place, 0)

    def _changed(self) -> InputError:
        return InputError(
            f"{self.name} has changed since it was last read. If it is a snapshot that keeps "
            f"changing, {_POLL_HINT}. To read it from its start as a new source, add a query such "
            "as ?v=2, or choose another state."
        )


def _is_json(response: aiohttp.ClientResponse) -> bool:
    """Return whether the body is one JSON document, as snapshots are."""
    has_json_name = response.url.suffix in (".json", ".geojson")
    return has_json_name or bool(_JSON_TYPE.fullmatch(response.content_type))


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
