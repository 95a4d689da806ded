"""A URL that is asked again, with conditional requests."""

import asyncio
import email.utils
import zlib
from typing import Any

import aiohttp

from streamclust.connector import Inlet
from streamclust_connectors.http.bodies import fetch_whole
from streamclust_connectors.http.pages import Pages, warn_of_shortfall
from streamclust_connectors.http.paging import Reply, read_reply
from streamclust_connectors.http.session import Endpoint
from streamclust_connectors.polling.polled import PolledSource, Snapshot, check_size
from streamclust_connectors.reconnect import RefusedError
from streamclust_connectors.urls import private_identity, public_name


class PolledUrl(PolledSource):
    """Fetches an `http://` or `https://` URL.

    `Last-Modified` counts whole seconds, so it cannot vouch for an answer that was sent in the
    second that it names. Without an `ETag`, such a one is fetched again and compared by checksum.
    """

    feed_flags = frozenset({"poll", "request_header", "proxy"})

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        super().__init__(public_name(url), private_identity(url))
        self._was_short = False
        self._confirmed: Any = None  # a version that was still the same after its second had passed

    async def _fetch(self, inlet: Inlet, version: Any) -> Snapshot | None:
        conditions = self._conditions(version) if version else {}
        response, body = await fetch_whole(self._endpoint, inlet.options, conditions)
        if response.status in (204, 304):
            return None
        reply = await asyncio.to_thread(read_reply, response, body, is_first=True)
        if reply.is_paged:
            return await self._fetch_pages(inlet, response, body, reply)
        encoding = response.headers.get("Content-Encoding", "").strip().lower()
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

    async def _fetch_pages(
        self, inlet: Inlet, response: aiohttp.ClientResponse, body: bytes, reply: Reply
    ) -> Snapshot:
        """The first page cannot vouch for the others, so the snapshot has no version."""
        pages, size = Pages(self._endpoint), len(body)
        bodies = [body] if pages.take(response.url, reply) else []
        while pages.next:
            try:
                if page := await pages.fetch(inlet.options):
                    check_size(size := size + len(page))
                    bodies.append(page)
            except RefusedError as error:
                pages.stop(f"for the next page, {error}")
        if pages.shortfall and not self._was_short:
            warn_of_shortfall(self.name, pages)
        self._was_short = bool(pages.shortfall)
        return Snapshot((bodies or [body])[0], None, True, tuple(bodies[1:]), self._was_short)

    def _conditions(self, version: dict[str, Any]) -> dict[str, str]:
        conditions = {"If-None-Match": version["etag"]}
        if version["etag"] or version["is_settled"] or version == self._confirmed:
            conditions["If-Modified-Since"] = version["modified"]
        return {name: value for name, value in conditions.items() if value}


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
