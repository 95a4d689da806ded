"""Reads a file through a `Feed`, with positions from which a later run can resume.

A position holds a fingerprint of all the bytes that were read, so a changed file is noticed.
"""

import collections
import contextlib
import itertools
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from streamclust.decoding.batch import Batch
from streamclust.decoding.feed import MAX_HEAD_BYTES, Feed, head_of
from streamclust.decoding.fingerprints import DAMAGE, Fingerprint, Position, stamp_of, views_of
from streamclust.decoding.geospatial.formats import shapefile_of
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.values.dates import DateOrderError, detect_order
from streamclust.errors import InputError

_ADVICE = "Only appending is allowed. Choose another state, or give the file another name."
_TAIL_BYTES = 4096
_COMPARED_BYTES = 256  # before the reading position, by which a rewritten file is noticed
_TOTAL = re.compile(rb'\n[ ",;\t|]*(?:grand )?(?:totals?|sum):?"?[,;\t|].*\s*\Z', re.IGNORECASE)

log = logging.getLogger("streamclust")


class ChangedFileError(InputError):
    """The file does not begin with the bytes that a position was taken from."""


@contextlib.contextmanager
def reading(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


def read_file(schema: RunSchema, path: Path, position: Any) -> Iterator[Batch]:
    if main := shapefile_of(path):  # A folder or a pattern lists these beside the .shp.
        log.info(f"{path} is a part of {main.name}, and is not read by itself.")
        return
    has_begun = bool(position) and not position.get("unread")
    try:
        for batch in _read(schema, path, position):
            has_begun = True
            yield batch
    except DateOrderError:
        if has_begun or not (order := _scan_date_order(schema, path)):
            raise
        yield from _read(schema, path, {"order": order})


def _scan_date_order(schema: RunSchema, path: Path) -> str | None:
    """Read the times as text until some show whether the day or the month comes first."""
    request = replace(schema.request, time=None, id=schema.request.time)
    scan_schema = RunSchema(request, schema.layout, keeps_records=False, is_quiet=True)
    for batch in _read(scan_schema, path, None):
        if batch.ids is not None and (order := detect_order(batch.ids.unique().to_pylist())):
            return order
    return None


def _read(schema: RunSchema, path: Path, position: Any) -> Iterator[Batch]:
    with reading(path), path.open("rb", buffering=0) as file:
        reader = FileReader(schema, str(path), file, position)
        if not position or position.get("ended") != reader.stamp():
            reader.begin(growing=False)
            yield from reader.batches()
            yield from reader.end(whole=True)
            if not schema.is_quiet:
                warn_of_totals(path, file)


def warn_of_totals(path: Path | str, file: BinaryIO) -> None:
    """The file must have been read to its end."""
    file.seek(max(0, file.tell() - _TAIL_BYTES))
    if _TOTAL.search(file.read(_TAIL_BYTES)):
        log.warning(f"{path} seems to end with a row of totals, which is read as a record.")


class FileReader:
    """Reads an open file, which may still grow, and gives each batch its position.

    Call `begin`, then `batches` whenever the file may have grown, and then `end`.
    """

    def __init__(self, schema: RunSchema, name: str, file: BinaryIO, position: Any) -> None:
        self.feed, self._file = Feed(schema, name, position), file
        self._start: Position = position or {}
        self._stream: Any = file  # or its decompressed content
        self._read = Fingerprint()
        self._offset = 0  # in the stream
        self._damage: Exception | None = None  # that the stream has met
        self._tail = b""  # the last bytes that were read
        self._is_passed, self._has_ended = bool(self._start.get("passed")), False

    @property
    def position(self) -> Position:
        """Where a later reader goes on. It is valid after each batch, and when there is none."""
        return (self._start if self._is_passed else self.feed.state) | self._read.state

    @property
    def is_unfinished(self) -> bool:
        """Whether `end` may yet give records, such as a last line without a line feed."""
        return not (self._is_passed or self._has_ended) and self.feed.consumed < self._read.size

    def ends_inside_json(self) -> bool:
        """Return whether the file's last line is the start of a JSON Lines record."""
        is_json = (self.feed.state.get("format") or {}).get("format") == "jsonl"
        return is_json and self._tail.rstrip()[-1:] not in b"}]"

    def stamp(self) -> list[int]:
        return stamp_of(os.fstat(self._file.fileno()))

    def is_intact(self) -> bool:
        """Return whether the last bytes that were read are still in their place."""
        size = len(self._tail) * (self._stream is self._file)
        return not size or os.pread(self._file.fileno(), size, self._offset - size) == self._tail

    def begin(self, growing: bool) -> None:
        size, checksum = self._start.get("checked", (0, 0))
        self._is_growing = growing
        # A new file is known by its content, which stays the same when it is packed or unpacked.
        first = int(not size and self._can_unpack())
        for self._stream in itertools.islice(views_of(self._file), first, None):  # noqa: B020
            self._read = Fingerprint()
            if self._read.read_to(self._stream, size) and self._read.checksum == checksum:
                break
        else:
            change = "is shorter than when" if self._read.size < size else "has changed since"
            raise ChangedFileError(f"{self.feed.name} {change} it was last read. {_ADVICE}")
        self.feed.file = self._file if self._stream is self._file else None
        if not size or self._start.get("unread"):
            self._survey(growing)
        self._seek(size if self._is_passed else self.feed.consumed)

    def batches(self) -> Iterator[Batch]:
        """Raise `ChangedFileError`, and give nothing of it, once the file has been rewritten."""
        while data := self._next_piece():
            if self._is_passed:
                self._decode_passed_bytes()
                continue
            yield from map(self._set_position, self.feed.push(data))

    def end(self, whole: bool) -> Iterator[Batch]:
        """Finish. The last position marks a fully read file, so that a later run can skip it."""
        stamp, self._has_ended = self.stamp(), True
        yield from map(self._set_position, self.feed.end(whole))
        is_all_read = stamp[0] == self._read.size or self._stream is not self._file
        if whole and is_all_read and self.feed.state["selections"]:
            last = self._set_position(Batch.empty())
            last.position["ended"] = stamp
            yield last

    def _can_unpack(self) -> bool:
        """Whether the file is compressed. One that is still being written is left to the feed."""
        *packed, content = views_of(self._file)
        try:
            while packed and self._is_growing and content.read(PIECE_BYTES):
                continue
        except DAMAGE:
            return False
        return bool(packed)

    def _survey(self, growing: bool) -> None:
        self._seek(0)
        head = head_of(iter(lambda: self._read_piece(PIECE_BYTES), b""), self.feed.name)
        self.feed.survey(head, whole=not growing and sum(map(len, head)) < MAX_HEAD_BYTES)

    def _seek(self, offset: int) -> None:
        self._damage = None
        self._offset, start = offset, max(0, offset - _COMPARED_BYTES)
        if self._stream is self._file:
            self._file.seek(start)
        else:
            self._stream = [*views_of(self._file)][-1]
            Fingerprint().read_to(self._stream, start)
        self._tail = self._stream.read(offset - start)

    def _read_piece(self, size: int) -> bytes:
        """Return what precedes any damage, and report that only at the next call."""
        if self._stream is self._file:
            return bytes(self._file.read(size))
        data = bytearray()
        try:
            while (
                len(data) < size
                and not self._damage
                and (more := self._stream.read1(size - len(data)))
            ):
                data += more
        except DAMAGE as error:
            self._damage = error
        if data or not self._damage or (self._is_growing and isinstance(self._damage, EOFError)):
            return bytes(data)
        if isinstance(self._damage, EOFError):
            raise InputError(f"{self.feed.name} is cut short: its compressed data has no end.")
        raise InputError(f"{self.feed.name} holds damaged compressed data ({self._damage}).")

    def _next_piece(self, size: int | None = None) -> bytes:
        if self._is_growing and isinstance(self._damage, EOFError):  # It may be whole by now.
            self._seek(self._offset)
        data = self._read_piece(size or PIECE_BYTES)
        if not self.is_intact():
            raise ChangedFileError(f"{self.feed.name} was rewritten while it was being read.")
        self._offset, self._tail = (
            self._offset + len(data),
            (self._tail + data[-_COMPARED_BYTES:])[-_COMPARED_BYTES:],
        )
        if (new_bytes := self._offset - self._read.size) > 0 and not self._is_passed:
            self._read.add(memoryview(data)[-new_bytes:])
        return data

    def _decode_passed_bytes(self) -> None:
        """A file that was passed over has grown. Its format and header must be learnt after all."""
        self._survey(growing=True)
        self._seek(0)
        while (left := self._read.size - self._offset) and (
            data := self._next_piece(min(left, PIECE_BYTES))
        ):
            collections.deque(self.feed.push(data), maxlen=0)
        self._is_passed = False

    def _set_position(self, batch: Batch) -> Batch:
        batch.position = self.position
        batch.progress = self._file.tell() / max(self.stamp()[0], self._file.tell(), 1)
        return batch
