"""Reads a file through a `Feed`, with positions from which a later run can resume.

A position holds a checksum of all the bytes that were read, so a file that was changed is noticed.
"""

import contextlib
import functools
import logging
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from streamclust.decoding.batch import Batch
from streamclust.decoding.feed import MAX_HEAD_BYTES, Feed, head_of
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.values.dates import DateOrderError, detect_order
from streamclust.errors import InputError

_ADVICE = "Only appending is allowed. Choose another state, or give the file another name."
_TAIL_BYTES = 4096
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
    has_begun = bool(position)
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
            file.seek(max(0, file.tell() - _TAIL_BYTES))
            if _TOTAL.search(file.read(_TAIL_BYTES)) and not schema.is_quiet:
                log.warning(f"{path} seems to end with a row of totals, which is read as a record.")


class FileReader:
    """Reads an open file, which may still grow, and gives each batch its position.

    Call `begin`, then `batches` whenever the file may have grown, and then `end`.
    """

    def __init__(self, schema: RunSchema, name: str, file: BinaryIO, position: Any) -> None:
        self.feed, self._file = Feed(schema, name, position), file
        self.feed.file = file
        self._checked, self._checksum = (position or {}).get("checked", (0, 0))

    def stamp(self) -> list[int]:
        status = os.fstat(self._file.fileno())
        return [status.st_size, status.st_mtime_ns, status.st_ino]

    def begin(self, growing: bool) -> None:
        if not self._checked:
            chunks = iter(functools.partial(self._file.read, PIECE_BYTES), b"")
            head = head_of(chunks, self.feed.name)
            self.feed.survey(head, whole=not growing and sum(map(len, head)) < MAX_HEAD_BYTES)
        elif self.stamp()[0] < self._checked:
            raise ChangedFileError(
                f"{self.feed.name} is shorter than when it was last read. {_ADVICE}"
            )
        elif _checksum(self._file, self._checked) != self._checksum:
            raise ChangedFileError(
                f"{self.feed.name} has changed since it was last read. {_ADVICE}"
            )
        self._file.seek(self.feed.consumed)

    def batches(self) -> Iterator[Batch]:
        while data := self._file.read(PIECE_BYTES):
            if (new_bytes := self._file.tell() - self._checked) > 0:
                self._checksum = zlib.crc32(memoryview(data)[-new_bytes:], self._checksum)
                self._checked += new_bytes
            yield from map(self._set_position, self.feed.push(data))

    def end(self, whole: bool) -> Iterator[Batch]:
        """Finish. The last position marks a fully read file, so that a later run can skip it."""
        stamp = self.stamp()
        yield from map(self._set_position, self.feed.end(whole))
        if whole and stamp[0] == self._checked and self.feed.state["selections"]:
            last = self._set_position(Batch.empty())
            last.position["ended"] = stamp
            yield last

    def _set_position(self, batch: Batch) -> Batch:
        batch.position = self.feed.state | {"checked": [self._checked, self._checksum]}
        batch.progress = self._file.tell() / max(self.stamp()[0], self._checked, 1)
        return batch


def _checksum(file: BinaryIO, length: int) -> int:
    checksum = file.seek(0)
    for start in range(0, length, PIECE_BYTES):
        checksum = zlib.crc32(file.read(min(PIECE_BYTES, length - start)), checksum)
    return checksum
