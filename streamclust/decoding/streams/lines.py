"""Cutting a stream of bytes into runs of whole lines, in bounded memory."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamclust.decoding.batch import MAX_REJECT_TEXT

MAX_LINE_BYTES = 1 << 20

_KEPT_BYTES = 4 * MAX_REJECT_TEXT  # of a line that is too long
_BEFORE_HOLE = re.compile(rb"(?<=\n)(?=\0)")
_TOO_LONG = f"the line is longer than {MAX_LINE_BYTES:,} bytes."
_CUT_SHORT = "the stream stopped in the middle of this line."
_APPENDED = "this was added to a line that had already been read."


class Place(NamedTuple):
    """A position in a stream, from which reading can resume."""

    offset: int = 0  # in bytes, after decompression
    line: int = 1
    inside: bool = False  # The line has been read although it had no end.


class Lines(NamedTuple):
    """One or more consecutive whole lines, with their position in the stream."""

    data: bytes  # Each line ends with a line feed.
    first: int  # the number of the first line
    total: int
    after: Place
    flaw: str | None = None  # why this single line cannot be a record

    def singly(self) -> Iterator[tuple["Lines", int]]:
        """Yield each line, and where the others begin in `data`."""
        start = 0
        for line in range(self.first, self.first + self.total):
            stop = self.data.index(b"\n", start) + 1
            after = self.after
            if left := len(self.data) - stop:
                after = Place(after.offset - left, line + 1)
            yield Lines(self.data[start:stop], line, 1, after, self.flaw), stop
            start = stop

    def cut(self, count: int) -> tuple["Lines", "Lines | None"]:
        """Return the first `count` lines, and the rest if there are more."""
        if count >= self.total:
            return self, None
        stop = 0
        for _ in range(count):
            stop = self.data.index(b"\n", stop) + 1
        line, rest = self.first + count, self.data[stop:]
        first = Lines(
            self.data[:stop], self.first, count, Place(self.after.offset - len(rest), line)
        )
        return first, Lines(rest, line, self.total - count, self.after)


class LineSplitter:
    """Splits pieces of a stream into whole lines.

    A piece has at most `MAX_LINE_BYTES`, so only a line that spans pieces can be too long.
    """

    def __init__(self, place: Place) -> None:
        self._place = place
        self._tail = bytearray()  # the start of an unfinished line
        self._tail_bytes = 0  # and its true length

    def push(self, piece: bytes) -> Iterator[Lines]:
        """NULs before a line are a hole, as `copytruncate` or a power cut leaves, and no text."""
        for part in _BEFORE_HOLE.split(piece) if b"\0" in piece else [piece]:
            if part[:1] == b"\0" and not (self._tail_bytes or self._place.inside):
                size, part = len(part), part.lstrip(b"\0")
                self._place = self._place._replace(offset=self._place.offset + size - len(part))
            yield from self._split(part)

    def _split(self, piece: bytes) -> Iterator[Lines]:
        if not (stop := piece.rfind(b"\n") + 1):
            self._hold(piece)
            return
        start, first_end = 0, piece.index(b"\n")
        if self._place.inside or self._tail_bytes + first_end > MAX_LINE_BYTES:
            self._hold(piece[:first_end])
            yield self._finish_line(ended=True)
            start = first_end + 1
        data = b"".join([self._tail, memoryview(piece)[start:stop]])
        self._tail, self._tail_bytes = bytearray(), 0
        self._hold(piece[stop:])
        if data:
            offset, line, _ = self._place
            total = _count_lines(data)
            self._place = Place(offset + len(data), line + total)
            yield Lines(_strip_bom(data, offset), line, total, self._place)

    def end(self, whole: bool) -> Iterator[Lines]:
        if self._tail_bytes:
            # JSON shows by itself whether it is complete.
            is_closed = bytes(self._tail.lstrip()[:1] + self._tail.rstrip()[-1:]) in (b"{}", b"[]")
            yield self._finish_line(ended=False, flaw=None if whole or is_closed else _CUT_SHORT)

    def _hold(self, data: bytes) -> None:
        self._tail += data
        self._tail_bytes += len(data)
        if self._tail_bytes > MAX_LINE_BYTES:
            del self._tail[_KEPT_BYTES:]

    def _finish_line(self, ended: bool, flaw: str | None = None) -> Lines:
        offset, line, inside = self._place
        data = _strip_bom(bytes(self._tail), offset)
        blank = not data.strip()
        if self._tail_bytes > MAX_LINE_BYTES:
            flaw, blank = _TOO_LONG, False
        elif blank:
            flaw = None
        elif inside:
            flaw = _APPENDED
        unfinished = not ended and (inside or not blank)
        self._place = Place(offset + self._tail_bytes + ended, line + ended, unfinished)
        self._tail, self._tail_bytes = bytearray(), 0
        return Lines(data + b"\n", line, 1, self._place, flaw)


def _strip_bom(data: bytes, offset: int) -> bytes:
    return data if offset else data.removeprefix(codecs.BOM_UTF8)


def _count_lines(data: bytes) -> int:
    if len(data) < 4096:
        return data.count(b"\n")
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
