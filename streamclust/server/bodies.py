"""Reading a request's body within limits, and decoding it into one batch."""

import asyncio
import contextlib
import itertools
import json
import re
from collections.abc import AsyncIterator

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamclust.decoding.assembly import join_batches
from streamclust.decoding.batch import Batch
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.formats.python_objects import flatten_lists
from streamclust.server.http_errors import HttpError, busy

MAX_BODY_BYTES = 16 << 20  # after decompression
MAX_RECORDS = 250_000
BODY_SECONDS = 30.0
MAX_HELD_BYTES = 32 << 20  # of all the bodies that have not been answered
MAX_HELD_BODIES = 128

_PIECE_BYTES = 1 << 17
_INLINE_BYTES = 1 << 17  # Up to here, a trip to another thread costs more than it saves.
_MOST_HEADERS = 100
_DATA_LINE = re.compile(rb"^[^\n\d\[\]]*\d[^\n,]*+(?:,[^\n,]++)*+$", re.MULTILINE)
_INNER_ARRAY = re.compile(rb":\s*\[\s*[\[{\]]")
_BINARY_FILE_MAGIC = re.compile(
    rb"\x1f\x8b|\x28\xb5\x2f\xfd|BZh[1-9]1AY|PK\x03\x04|PAR1|ARROW1|\xff{4}|\x93NUMPY"
)


class Bodies:
    """Reads request bodies, and limits the number and total size of those held in memory."""

    def __init__(self) -> None:
        self.held_bytes = self._held = 0

    @contextlib.asynccontextmanager
    async def held(self, request: web.Request) -> AsyncIterator[bytes]:
        """Read a body, and count it against the queue until the block ends."""
        size, self._held = 0, self._held + 1
        try:
            self._check(request.content_length or 0)
            pieces = []
            async with _reading():
                async for piece in request.content.iter_chunked(_PIECE_BYTES):
                    size, self.held_bytes = size + len(piece), self.held_bytes + len(piece)
                    self._check(size)
                    pieces.append(piece)
            body, pieces = b"".join(pieces), []
            yield body
        finally:
            self._held, self.held_bytes = self._held - 1, self.held_bytes - size

    def _check(self, size: int) -> None:
        if size > MAX_BODY_BYTES:
            raise HttpError(413, f"A body is at most {MAX_BODY_BYTES:,} bytes, once decompressed.")
        if self._held > MAX_HELD_BODIES or self.held_bytes > MAX_HELD_BYTES:
            raise busy("The queue is full.")


@contextlib.asynccontextmanager
async def _reading() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(BODY_SECONDS):
            yield
    except TimeoutError:
        raise HttpError(408, f"The body took more than {BODY_SECONDS:g} seconds.") from None
    except (HttpProcessingError, web.RequestPayloadError):
        raise HttpError(400, "The body does not match its length or its encoding.") from None


async def decode_body(decoder: Decoder, request: web.Request, body: bytes) -> Batch:
    if not body.strip():
        raise HttpError(400, "The body is empty. Send JSON, JSON Lines, CSV or msgpack.")
    if _BINARY_FILE_MAGIC.match(body):
        raise HttpError(
            415, "Send JSON, JSON Lines, CSV or msgpack, and Content-Encoding for gzip."
        )
    is_json = request.content_type == "application/json"
    if len(body) <= _INLINE_BYTES:
        return _decode_records(decoder, body, is_json)
    return await asyncio.to_thread(_decode_records, decoder, body, is_json)


def _decode_records(decoder: Decoder, body: bytes, is_json: bool) -> Batch:
    # Only the stream decoder opens wrappers, and keeps greetings from deciding the columns.
    is_plain = not _INNER_ARRAY.search(body)
    if is_json and (records := _document(body)) is not None and is_plain:
        _check_count(len(records))
        return decoder.objects(records)
    is_small = len(body) <= _INLINE_BYTES
    if is_small and is_plain and decoder.layout and (records := _lines(body)) is not None:
        return decoder.objects(records)
    if b'"' not in body and body.count(b"\n") > MAX_RECORDS + _MOST_HEADERS:
        _check_count(len(_DATA_LINE.findall(body)) - _MOST_HEADERS)  # before any is decoded
    pieces = (body[start : start + _PIECE_BYTES] for start in range(0, len(body), _PIECE_BYTES))
    feed, batches, count = decoder.feed("The body"), [], 0
    for batch in itertools.chain(itertools.chain.from_iterable(map(feed.push, pieces)), feed.end()):
        _check_count(count := count + len(batch))
        batches.append(batch)
    return join_batches(batches or [Batch.empty()])


def _document(body: bytes) -> list[object] | None:
    """Parse a JSON body, refusing it whole if truncated. None leaves it to the stream decoder.

    That decoder handles JSON Lines, single objects and GeoJSON.
    """
    try:
        value = _parse_json(body)
    except (ValueError, RecursionError) as error:
        if getattr(error, "msg", None) == "Extra data":
            return None
        raise HttpError(400, f"The body is not JSON: {error}.") from None
    return (
        None if isinstance(value, dict) or b'"Feature"' in body[:1000] else flatten_lists([value])
    )


def _parse_json(body: bytes) -> object:
    with contextlib.suppress(ValueError):
        return orjson.loads(body)
    return json.loads(body)  # which also takes NaN, so that only its own record is rejected


def _lines(body: bytes) -> list[object] | None:
    """Parse a few valid JSON lines as one array, which is faster than starting a stream decoder."""
    lines = body.strip()
    if (
        lines[:1] != b"{"
        or not 0 < lines.count(b"\n") == lines.count(b"}\n{")
        or b"Feature" in lines
    ):
        return None
    try:
        records: list[object] = orjson.loads(b"[%s]" % lines.replace(b"\n", b",\n"))
    except ValueError:
        return None
    return records if len(records) == lines.count(b"\n") + 1 else None


def _check_count(count: int) -> None:
    if count > MAX_RECORDS:
        raise HttpError(413, f"A body holds at most {MAX_RECORDS:,} records.")
