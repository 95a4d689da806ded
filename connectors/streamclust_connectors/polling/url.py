"""A URL that is asked again, with conditional requests."""

import asyncio
import email.utils
import zlib
from typing import Any

import aiohttp

from streamclust.connector import Inlet
from streamclust_connectors.http.session import Endpoint, plain_failures, status_error
from streamclust_connectors.polling import polled
from streamclust_connectors.polling.polled import PolledSource, Snapshot, check_size
from streamclust_connectors.reconnect import RefusedError
from streamclust_connectors.urls import private_identity, public_name

STALL_SECONDS = 30.0  # of silence, before the headers or in the body
FETCH_SECONDS = 600.0

_ACCEPTED = "application/json, application/geo+json, application/x-ndjson, text/csv, */*"


class PolledUrl(PolledSource):
    """Fetches an `http://` or `https://` URL.

    `Last-Modified` counts whole seconds, so it cannot vouch for an answer that was sent in the
    second that it names. Without an `ETag`, such a one is fetched again and compared by checksum.
    """

    feed_flags = frozenset({"poll", "request_header", "proxy"})

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        super().__init__(public_name(url), private_identity(url))
        self._confirmed: Any = None  # a version that was still the same after its second had passed

    async def _fetch(self, inlet: Inlet, version: Any) -> Snapshot | None:
        conditions = self._conditions(version) if version else {}
        headers = {"Accept": _ACCEPTED, "Accept-Encoding": "gzip, deflate"} | conditions
        with plain_failures():
            async with (
                asyncio.timeout(STALL_SECONDS) as stall,
                self._endpoint.session(FETCH_SECONDS, inlet.options) as session,
                self._endpoint.get(session, headers) as response,
            ):
                if response.status == 204 or (response.status == 304 and conditions):
                    return None
                body = await _read_body(response, stall)
        if encoding := response.headers.get("Content-Encoding", "").strip().lower():
            body = await asyncio.to_thread(_decompress, body, encoding)
        found = {
            "etag": _validator(response, "ETag"),
            "modified": _validator(response, "Last-Modified"),
            "checksum": zlib.crc32(body),
            "is_settled": _is_settled(response),
        }
        if found["modified"] and not conditions and version == found | {"is_settled": False}:
            self._confirmed = version if found["is_settled"] else None
            return None
        is_sized = response.content_length is not None or "Transfer-Encoding" in response.headers
        return Snapshot(body, found, is_sized or encoding not in ("", "identity"))

    def _conditions(self, version: dict[str, Any]) -> dict[str, str]:
        conditions = {"If-None-Match": version["etag"]}
        if version["etag"] or version["is_settled"] or version == self._confirmed:
            conditions["If-Modified-Since"] = version["modified"]
        return {name: value for name, value in conditions.items() if value}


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


def _validator(response: aiohttp.ClientResponse, name: str) -> str:
    """Return a header's value if it can be stored and sent back, or else the empty text."""
    value = response.headers.get(name, "")
    return value if value.isascii() and value.isprintable() else ""


def _is_settled(response: aiohttp.ClientResponse) -> bool:
    """Return whether the second of `Last-Modified` was over, by the server's own clock."""
    try:
        modified, sent = (
            email.utils.parsedate_to_datetime(response.headers.get(name, ""))
            for name in ("Last-Modified", "Date")
        )
        return modified < sent
    except (ValueError, TypeError, OverflowError):
        return False
