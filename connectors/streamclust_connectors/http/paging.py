"""What a reply says of further pages: where the next one is, or that records are missing."""

import csv
import io
import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import aiohttp
import orjson
from yarl import URL

SOCRATA_DEFAULT, SOCRATA_PAGE = 1000, 50_000  # records. The second is what every version allows.
MAX_DEPTH = 4

_NEXT = r"(odata)?next(page|records)?(url|uri|link|href|token|cursor|offset|marker|id|key)?"
_MORE = r"has(more|next)(pages?|results)?|cursor|continuation(token)?|exceededtransferlimit"
_TOTAL = (
    r"numbermatched|(odata)?count|nhits|numfound|(records)?total|"
    r"total(count|features|results|records|items|elements|rows|hits)"
)
_HINT = re.compile(rb"next|more|cursor|continuation|exceeded|total|count|matched|nhits|numfound")
_LINK = re.compile(r"https?://|[/?]|[\w.-]+[/?].*=")
_NO_RECORDS = {"links", "_links", "fields", "columns", "bbox"}


class Reply(NamedTuple):
    """One page, as far as paging goes."""

    records: int | None = None  # None if the body is no page that is known here
    checksum: int = 0  # of the records
    next: URL | None = None
    is_void: bool = False  # `next` begins again from the first record, in a stable order.
    more: str | None = None  # why there seem to be more records, if there is no `next`
    total: int | None = None
    is_error: bool = False

    @property
    def is_paged(self) -> bool:
        return bool(self.next or self.more) or (self.total or 0) > (self.records or 0)


def has_paging_headers(response: aiohttp.ClientResponse) -> bool:
    return _is_socrata(response) or _header_link(response) is not None


def may_be_paged(document: Any) -> bool:
    members = list(_members(document))
    has_records = any(isinstance(value, list) and _holds_records(value) for _, value in members)
    words = (re.sub("[^a-z]", "", name.lower()) for name, _ in members)
    return has_records and any(
        re.fullmatch(f"links|{_NEXT}|{_MORE}|{_TOTAL}", one) for one in words
    )


def read_reply(response: aiohttp.ClientResponse, body: bytes, is_first: bool) -> Reply:
    """Only a body with some sign of paging is parsed."""
    if is_first and not has_paging_headers(response) and not _HINT.search(body.lower()):
        return Reply()
    try:
        document = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError:
        reply = Reply(_count_lines(response, body), zlib.crc32(body))
    else:
        reply = _read_document(response, document)
    if (total := response.headers.get("X-Total-Count", "")).isdecimal():
        reply = reply._replace(total=int(total))
    if link := _header_link(response):
        return reply._replace(next=link, more=None)
    return _page_socrata(response.url, reply, is_first) if _is_socrata(response) else reply


def _is_socrata(response: aiohttp.ClientResponse) -> bool:
    return any(name.lower().startswith("x-soda2-") for name in response.headers)


def _header_link(response: aiohttp.ClientResponse) -> URL | None:
    links = response.links.values()
    return next((URL(one["url"]) for one in links if "next" in str(one.get("rel")).split()), None)


def _count_lines(response: aiohttp.ClientResponse, body: bytes) -> int | None:
    if body.lstrip()[:1] in (b"{", b"[", b""):
        return sum(1 for line in body.splitlines() if line.strip())
    if response.content_type != "text/csv" and response.url.suffix != ".csv":
        return None
    try:
        return sum(map(bool, csv.reader(io.StringIO(body.decode("latin-1"), newline="")))) - 1
    except csv.Error:
        return None


def _read_document(response: aiohttp.ClientResponse, document: Any) -> Reply:
    members = list(_members({"": document}))
    arrays = [
        value
        for name, value in members
        if isinstance(value, list) and name not in _NO_RECORDS and _holds_records(value)
    ]
    if not arrays:
        return Reply(is_error=isinstance(document, dict) and bool(document.get("error")))
    records = max(arrays, key=len)
    reply = Reply(len(records), zlib.crc32(orjson.dumps(records)))
    for name, value in members:
        word = re.sub("[^a-z]", "", name.lower())
        if word == "links" and isinstance(value, list):
            links = (one for one in value if isinstance(one, dict) and one.get("rel") == "next")
            value = min(links, key=lambda one: "json" not in str(one.get("type")), default=None)
            name = word = "next"
        if re.fullmatch(_TOTAL, word):
            total = value.get("value") if isinstance(value, dict) else value
            reply = (
                reply._replace(total=max(total, reply.total or 0)) if type(total) is int else reply
            )
        elif not value or reply.next:
            continue
        elif word == "exceededtransferlimit":
            reply = reply._replace(next=_advanced(response.url, "resultOffset", len(records)))
        elif re.fullmatch(_NEXT, word) and (link := _as_link(response.url, value)):
            reply = reply._replace(next=link)
        elif re.fullmatch(f"{_NEXT}|{_MORE}", word):
            reply = reply._replace(more=f"its {name!r} says so, but gives no link to fetch")
    return reply


def _holds_records(array: list[Any]) -> bool:
    return not array or isinstance(array[0], dict | list)


def _members(value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and depth < MAX_DEPTH:
        for name, member in value.items():
            yield name, member
            yield from _members(member, depth + 1)


def _as_link(base: URL, value: Any) -> URL | None:
    if isinstance(value, dict):
        is_get = str(value.get("method", "GET")).upper() == "GET"
        value = is_get and (value.get("href") or value.get("url") or value.get("link"))
    try:
        return base.join(URL(value)) if isinstance(value, str) and _LINK.match(value) else None
    except ValueError:
        return None


def _advanced(url: URL, name: str, count: int) -> URL:
    name = next((one for one in url.query if one.lower() == name.lower()), name)
    offset = url.query.get(name, "")
    return url.update_query({name: count + (int(offset) if offset.isdecimal() else 0)})


def _page_socrata(url: URL, reply: Reply, is_first: bool) -> Reply:
    """Socrata marks no end. Its offsets hold only under an `$order`, which a plain URL lacks."""
    query, count = url.query, reply.records or 0
    if not is_first:
        is_last = count < SOCRATA_DEFAULT
        return reply if is_last else reply._replace(next=_advanced(url, "$offset", count))
    if count != int(limit if (limit := query.get("$limit", "")).isdecimal() else SOCRATA_DEFAULT):
        return reply
    if limit or "$query" in query:
        return reply._replace(more=f"it gave as many as its {'$' * bool(limit)}limit allows")
    paged = url.update_query({"$limit": SOCRATA_PAGE})
    if "$order" in query:
        return reply._replace(next=_advanced(paged, "$offset", count))
    return reply._replace(
        next=paged.update_query({"$order": query.get("$group", ":id")}), is_void=True
    )
