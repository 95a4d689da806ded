"""Decodes a stream of bytes that arrives in chunks of any size.

The stream is decompressed, converted to UTF-8 if it is text, and given to the reader for the format
detected from its first bytes. Line formats and msgpack resume from a byte offset. Other formats are
read again from the start, skipping the records that were already returned.
"""

import contextlib
import itertools
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

from streamclust.decoding.batch import Batch
from streamclust.decoding.detect.kind import (
    DOCUMENT,
    JSON_LINES,
    MSGPACK,
    TABLE,
    find_refusal,
    kind_of,
)
from streamclust.decoding.formats.binary_files import BinaryFileReader
from streamclust.decoding.formats.json import JsonReader
from streamclust.decoding.formats.msgpack import MsgpackReader
from streamclust.decoding.geospatial.formats import SUFFIXES
from streamclust.decoding.geospatial.geojson import TAIL_BYTES, crs_at_end
from streamclust.decoding.line_reader import LineReader
from streamclust.decoding.schema.resolver import Resolver, RunSchema
from streamclust.decoding.streams.compression import PIECE_BYTES, Decompressor
from streamclust.decoding.streams.encodings import (
    LEGACY,
    Transcoder,
    detect_encoding,
    is_legacy,
)
from streamclust.decoding.streams.lines import Place
from streamclust.decoding.unwrapping import Unwrapper
from streamclust.errors import InputError, SettingsError

MAX_HEAD_BYTES = 4 << 20  # from which the format and the columns are detected
MAX_NESTING = 2  # of archives

log = logging.getLogger("streamclust")


class Feed:
    """Turns one stream's bytes into batches. It serves one thread at a time.

    `push` and `end` work as their results are iterated, so that a small chunk of gzip cannot fill
    the memory. Exhaust each before the next call. After each batch, a new feed that is given
    `state`, and then the stream's bytes from `consumed` on, continues exactly as this one would.
    """

    def __init__(self, schema: RunSchema, name: str, state: Any = None, depth: int = 0) -> None:
        state = state or {}
        self.name, self._depth, place = name, depth, Place(*state.get("place", ()))
        self.file: IO[bytes] | None = None  # the file behind the stream, if any; saves a copy
        self._resolver = Resolver(schema, name, state.get("selections", ()), state.get("order"))
        self._unwrapper = Unwrapper(self._resolver, state.get("unwrapping"))
        self._decompressor = Decompressor(name, state["compressed"] if place.offset else None)
        self._reader: LineReader | MsgpackReader = (
            MsgpackReader(self._unwrapper, place)
            if state.get("packed")
            else LineReader(self._unwrapper, place, state)
        )
        self._row_reader: JsonReader | BinaryFileReader | None = None  # resumes by row count
        self._rows, self._rows_to_skip = state.get("rows", 0), state.get("rows", 0)
        self._share = state.get("share") or (0, 1)  # of a binary file. See `splitting`.
        self._encoding = state.get("encoding") or schema.request.encoding
        self._text: Transcoder | None = None
        if place.offset and not state.get("packed"):
            self._text = Transcoder(state.get("encoding"), state.get("lone_returns", False))
        self._start: bytes | None = None if place.offset else b""  # held until their kind is known
        self._to_skip = place.offset - self.consumed
        self._last_crs: str | None = state.get("crs")  # that GeoJSON states after its features
        # Rows are counted within one layer of a geospatial file, so a later run keeps to it.
        self._layer = {"layer": state["layer"]} if "layer" in state else {}
        if self._layer and schema.request.layer not in (None, state["layer"]):
            raise SettingsError(
                f"{name} was read with another --layer. Leave the flag out, choose another state, "
                "or give the file another name."
            )
        self._resolver.request = replace(self._resolver.request, **self._layer)

    @property
    def state(self) -> dict[str, Any]:
        # A document is read again from its start, and so are the records that were waiting.
        unwrapping = {} if self._row_reader else self._unwrapper.state
        return (
            self._reader.state
            | unwrapping
            | self._layer
            | ({"crs": self._last_crs} if self._last_crs else {})
            | {
                "place": list(self._reader.place),
                "compressed": self._decompressor.compressed,
                "selections": self._resolver.state,
                "encoding": self._text and self._text.encoding,
                "lone_returns": self._text and self._text.lone_returns,
                "rows": self._rows,
                "order": self._resolver.request.date_order,
            }
        )

    @property
    def sequel(self) -> dict[str, Any]:
        """The state for the next stream, which inherits this one's header if it has none."""
        state = self._reader.state
        return {"inherited": state.get("format") or state.get("inherited")}

    @property
    def consumed(self) -> int:
        """The byte offset to resume from. It is 0 for compressed or transcoded data."""
        is_converted = self._decompressor.compressed or (self._text and self._text.encoding)
        return 0 if is_converted else self._reader.place.offset

    def push(self, data: bytes) -> Iterator[Batch]:
        for piece in self._decompressor.push(data):
            yield from self._read(piece)

    def end(self, whole: bool = True) -> Iterator[Batch]:
        """Finish. Unless the stream is `whole`, a last record that may be cut short is rejected."""
        yield from self._read(self._decompressor.end(whole), final=True)
        if whole and self._to_skip:
            raise InputError(f"{self.name} is shorter than when it was last read.")
        reader = self._row_reader
        yield from self._drop_seen(reader.end(whole)) if reader else self._reader.end(whole)
        yield from self._drop_seen(self._unwrapper.end()) if reader else self._unwrapper.end()
        if whole:
            self._resolver.finish()

    def read_whole(self, chunks: Iterable[bytes], whole: bool = True) -> Iterator[Batch]:
        """Read all of a stream that is known to end. Its head decides, as a file's does."""
        chunks, taken, size = iter(chunks), list[bytes](), 0
        while size <= MAX_HEAD_BYTES and (chunk := next(chunks, None)) is not None:
            taken.append(chunk)
            size += len(chunk)
        head = head_of(taken, self.name)
        self.survey(head, whole=sum(map(len, head)) < MAX_HEAD_BYTES)
        for chunk in itertools.chain(taken, chunks):
            yield from self.push(chunk)
        yield from self.end(whole)

    def survey(self, head: Sequence[bytes], whole: bool) -> None:
        """Detect the format and the columns from the first content, before it is pushed."""
        start = b"".join(head)
        if not start or (kind := self._kind_of(start, True)) not in (DOCUMENT, JSON_LINES, TABLE):
            return
        self._encoding = detect_encoding(start) or self._encoding
        if not self._encoding and is_legacy(start):
            self._encoding = LEGACY
            if not self._resolver.schema.is_quiet:
                log.info(f"{self.name} is not UTF-8, so it is read as {LEGACY}. See --encoding.")
        head = list(_split_pieces(Transcoder(self._encoding).push(start, whole)))
        if kind == DOCUMENT:
            self._last_crs = crs_at_end(b"".join(head) if whole else self._file_tail())
            JsonReader(self._unwrapper, self._last_crs).survey(head, whole)
        elif isinstance(self._reader, LineReader):
            self._reader.survey(head, whole)

    def _file_tail(self) -> bytes:
        if self.file is None:
            return b""
        size = os.fstat(self.file.fileno()).st_size
        return os.pread(self.file.fileno(), TAIL_BYTES, max(0, size - TAIL_BYTES))

    def _kind_of(self, start: bytes, is_whole: bool) -> str | None:
        kind = kind_of(start, self._encoding, is_whole)
        if (
            kind in (TABLE, MSGPACK)
            and not self._resolver.columns
            and (cause := find_refusal(start))
        ):
            raise InputError(f"{self.name}: {cause}.")
        return kind

    def _read(self, piece: bytes, final: bool = False) -> Iterator[Batch]:
        if self._start is not None:
            piece = self._start = self._start + piece
            if not piece or not (kind := self._kind_of(piece, final)):
                return
            self._start = None
            self._choose_reader(kind, piece)
        if self._text:
            piece = self._text.push(piece, final)
        skipped = min(self._to_skip, len(piece))
        self._to_skip -= skipped
        for part in _split_pieces(piece[skipped:]):
            reader = self._row_reader
            yield from self._drop_seen(reader.push(part)) if reader else self._reader.push(part)

    def _choose_reader(self, kind: str, start: bytes) -> None:
        self._resolver.schema.formats[kind] = None
        if kind == MSGPACK:
            self._reader = MsgpackReader(self._unwrapper, Place())
        elif kind in (DOCUMENT, JSON_LINES, TABLE):
            self._text = Transcoder(detect_encoding(start) or self._encoding)
            self._row_reader = (
                JsonReader(self._unwrapper, self._last_crs) if kind == DOCUMENT else None
            )
        elif self._depth > MAX_NESTING:
            raise InputError(f"{self.name} holds archives within archives. Unpack it.")
        else:
            if kind in SUFFIXES or kind == "zip":
                self._layer = {"layer": self._resolver.request.layer}
            file = None if self._decompressor.compressed else self.file
            self._row_reader = BinaryFileReader(self._resolver, kind, file, self._read_archive)
            self._row_reader.share = self._share

    def _read_archive(self, pieces: Iterator[bytes]) -> Iterator[Batch]:
        """Read the content of an archive as a file of its own."""
        order = {"order": self._resolver.request.date_order}
        feed = Feed(self._resolver.schema, self.name, order, self._depth + 1)
        yield from feed.read_whole(pieces)
        self._resolver.known_roles = feed._resolver.known_roles

    def _drop_seen(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            skipped = min(self._rows_to_skip, len(batch))
            self._rows_to_skip -= skipped
            if skipped < len(batch):
                self._rows += len(batch) - skipped
                yield batch.part(skipped, len(batch)) if skipped else batch


def head_of(chunks: Iterable[bytes], name: str) -> list[bytes]:
    """Return the first pieces of the content. Damage is reported when the reading reaches it."""
    decompressor, pieces, size = Decompressor(name), [], 0
    with contextlib.suppress(InputError):
        for data in chunks:
            for piece in decompressor.push(data):
                pieces.append(piece)
                if (size := size + len(piece)) >= MAX_HEAD_BYTES:
                    return pieces
        pieces.append(decompressor.end(whole=False))
    return pieces


def _split_pieces(data: bytes) -> Iterator[bytes]:
    return (data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES))
