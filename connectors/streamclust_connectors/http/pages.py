"""Walks through the pages of one answer, and says so if it cannot reach them all."""

import asyncio
import logging
import zlib
from typing import Any

from yarl import URL

from streamclust_connectors.http.bodies import fetch_whole
from streamclust_connectors.http.paging import Reply, read_reply
from streamclust_connectors.http.session import Endpoint, RequestOptions, is_same_origin
from streamclust_connectors.reconnect import RefusedError

MAX_PAGES = 10_000

log = logging.getLogger("streamclust")


class Pages:
    """The place in a series of pages. `state` carries it over a restart.

    Once `next` is None, `shortfall` says why some records are missing, if they are.
    """

    def __init__(self, endpoint: Endpoint, state: dict[str, Any] | None = None) -> None:
        state = state or {}
        self._endpoint, self._base = endpoint, URL(endpoint.url)
        self.next = self._load_link(state["next"]) if state.get("next") else None
        self.records, self._total = state.get("records", 0), state.get("total")
        self._count, self._more = state.get("count", 0), state.get("more")
        # Only the marks of pages 1, 2, 4, 8, ... are stored. A ring still comes round to one.
        self._marks: list[int] = list(state.get("marks", ()))
        self._fetched: set[int] = set(self._marks)

    @property
    def state(self) -> dict[str, Any]:
        link = self.next and self._dump_link(self.next)
        counts = {"records": self.records, "total": self._total, "count": self._count}
        return counts | {"next": link, "more": self._more, "marks": list(self._marks)}

    @property
    def shortfall(self) -> str | None:
        if self._total is not None and self._total > self.records:
            missing = f"{self._total - self.records:,} of its {self._total:,} records are missing"
            return f"{missing}: {self._more or 'it gives no link to a next page'}"
        if self._more and self._total is None:
            return f"{self.records:,} records were read, and there may be more: {self._more}"
        return None

    def take(self, url: URL, reply: Reply) -> bool:
        """Note the reply from a URL, and return whether its records count."""
        if reply.is_void:
            self.next, self._count = reply.next, 1
            return False
        if reply.is_error and self._count:
            raise RefusedError("the server answered with an error in place of a page")
        self.next, self._more = reply.next, reply.more
        self._total = self._total if reply.total is None else reply.total
        if reply.records == 0 and not (self.next and self._total and self._total > self.records):
            self.next = self._more = None
        if reply.records and reply.checksum in self._fetched:
            self.stop("the next page repeats an earlier one")
            return False
        self._count, self.records = self._count + 1, self.records + (reply.records or 0)
        marks = [reply.checksum, _mark_of(url)]
        self._fetched.update(marks)
        self._marks += marks if self._count.bit_count() == 1 else []
        if self.next:
            self._check_next(self.next, url)
        return reply.records != 0

    async def fetch(self, options: RequestOptions) -> bytes | None:
        """Fetch the next page, and return it if its records count."""
        assert self.next
        response, body = await fetch_whole(self._endpoint, options, {}, self.next)
        if response.status == 204:
            self.next = None
            return None
        reply = await asyncio.to_thread(read_reply, response, body, is_first=False)
        return body if self.take(response.url, reply) else None

    def _check_next(self, link: URL, url: URL) -> None:
        if is_same_origin(self._base, link):
            self.next = link.with_user(self._base.user).with_password(self._base.password)
        elif not is_same_origin(url, link):
            self.stop("the next page is on another origin, which is never followed")
        if _mark_of(link) in self._fetched:
            self.stop("its links lead in a circle")
        elif self._count >= MAX_PAGES:
            self.stop(f"at most {MAX_PAGES:,} pages are followed")

    def stop(self, cause: str) -> None:
        self.next, self._more = None, cause

    def _dump_link(self, link: URL) -> list[Any]:
        """The source's own query may hold a secret, so its values are stored by their number."""
        own = list(self._base.query.items())
        query = [own.index(pair) if pair in own else list(pair) for pair in link.query.items()]
        return [str(link.with_user(None).with_query(None)), query]

    def _load_link(self, stored: list[Any]) -> URL:
        base, own = self._base, list(self._base.query.items())
        query = [own[one] if isinstance(one, int) else (one[0], one[1]) for one in stored[1]]
        link = URL(stored[0]).with_query(query)
        is_own = is_same_origin(base, link)
        return link.with_user(base.user).with_password(base.password) if is_own else link


def warn_of_shortfall(name: str, pages: Pages) -> None:
    if shortfall := pages.shortfall:
        log.warning(f"{name}: {shortfall}. Ask for a larger page, or for fewer records.")


def _mark_of(url: URL) -> int:
    return zlib.crc32(repr((url.path, sorted(url.query.items()))).encode()) << 8 | 1 << 40
