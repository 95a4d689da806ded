"""Reading the whole body of a reply, within limits."""

import asyncio
import contextlib
import json
import zlib
from collections.abc import AsyncIterator, Mapping

import aiohttp
from yarl import URL

from streamclust_connectors.http.paging import has_paging_headers, may_be_paged
from streamclust_connectors.http.session import (
    Endpoint,
    RequestOptions,
    plain_failures,
    status_error,
)
from streamclust_connectors.polling import polled
from streamclust_connectors.polling.polled import check_size
from streamclust_connectors.reconnect import RefusedError

STALL_SECONDS = 30.0  # of silence, before the headers or in the body
FETCH_SECONDS = 600.0
MAX_PAGE_BYTES = 64 << 20  # of a first reply that is held back, as it may be a page

_ACCEPTED = "application/json, application/geo+json, application/x-ndjson, text/csv, */*"


async def fetch_whole(
    endpoint: Endpoint,
    options: RequestOptions,
    conditions: Mapping[str, str],
    url: URL | None = None,
) -> tuple[aiohttp.ClientResponse, bytes]:
    """Return a reply and its decompressed body, which is empty if the status is 204 or 304."""
    headers = {"Accept": _ACCEPTED, "Accept-Encoding": "gzip, deflate", **conditions}
    with plain_failures():
        async with (
            asyncio.timeout(STALL_SECONDS) as stall,
            endpoint.session(FETCH_SECONDS, options) as session,
            session.get(url or endpoint.url, headers=headers) as response,
        ):
            if response.status == 204 or (response.status == 304 and conditions):
                return response, b""
            body = await _read_body(response, stall)
    return response, await decompress(response, body)


async def decompress(response: aiohttp.ClientResponse, body: bytes) -> bytes:
    encoding = response.headers.get("Content-Encoding", "").strip().lower()
    return await asyncio.to_thread(_decompress, body, encoding) if encoding else body


class Content:
    """A reply's body, whose start can be looked at before it is read."""

    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response, self._held = response, bytearray()
        self.was_too_large = False

    async def peek_page(self) -> bytes | None:
        """Return the whole body if it may be a page. A stream of records is not held up."""
        is_paged, tried = has_paging_headers(self._response), 0
        is_packed = self._response.headers.get("Content-Encoding", "").lower() == "gzip"
        while piece := await self._response.content.readany():
            self._held += piece
            if len(self._held) > MAX_PAGE_BYTES:
                self.was_too_large = True
                return None
            if is_paged or self._response.content.at_eof() or len(self._held) < 2 * tried:
                continue
            start, tried = bytes(self._held), len(self._held) * (len(self._held) > 1 << 16)
            if is_packed:
                with contextlib.suppress(zlib.error):
                    start = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(
                        start, MAX_PAGE_BYTES
                    )
            if _is_no_page(start):
                return None
        return await decompress(self._response, bytes(self._held))

    async def readany(self) -> bytes:
        piece, self._held = bytes(self._held), bytearray()
        return piece or await self._response.content.readany()

    async def pieces(self) -> AsyncIterator[bytes]:
        while piece := await self.readany():
            yield piece


def _is_no_page(start: bytes) -> bool:
    """A page is one JSON object with an array of records, and nothing after it."""
    if not (text := start.decode("utf-8-sig", "replace").strip()):
        return False
    if text[0] != "{":
        return True
    try:
        value, end = json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        return "\n" in text[error.pos :]
    except (ValueError, RecursionError):
        return True
    return end < len(text) or not may_be_paged(value)


async def _read_body(response: aiohttp.ClientResponse, stall: asyncio.Timeout) -> bytes:
    if not 200 <= response.status < 300:
        raise status_error(response)
    if response.status == 206:
        raise ConnectionError("the server sent only a part")
    if response.content_type == "text/event-stream":
        raise RefusedError("it is a stream of events, which is read without --poll")
    body = bytearray()
    async for chunk in response.content.iter_any():
        check_size(len(body) + len(chunk))
        body += chunk
        stall.reschedule(asyncio.get_running_loop().time() + STALL_SECONDS)
    return bytes(body)


def _decompress(data: bytes, encoding: str) -> bytes:
    if encoding == "identity":
        return data
    if encoding in ("gzip", "x-gzip"):
        bits = zlib.MAX_WBITS | 16
    elif encoding == "deflate":  # Some servers leave out the zlib header that belongs to it.
        has_header = int.from_bytes(data[:2]) & 0x0F00 == 0x0800
        bits = zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS
    else:
        raise RefusedError(f"the server sends the encoding {encoding!r}, unasked")
    body = bytearray()
    while data:  # gzip may have several members.
        member = zlib.decompressobj(bits)
        try:
            body += member.decompress(data, polled.MAX_BODY_BYTES + 1 - len(body))
        except zlib.error:
            raise ConnectionError(f"its {encoding} data is damaged") from None
        check_size(len(body))
        if not member.eof:
            raise ConnectionError(f"its {encoding} data is cut off")
        data = member.unused_data.lstrip(b"\0")
    return bytes(body)
