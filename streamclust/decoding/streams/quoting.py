"""Joins the lines of a CSV record whose quoted field holds line breaks.

A line with an unclosed quote is buffered until a later line closes it. As soon as a later line
looks like a record or is quoted inconsistently, the quote counts as a stray one, which affects only
its own line. A joined record is one line, with a carriage return for each break.
"""

import re
from collections.abc import Iterator

import numpy as np

from streamclust.decoding.streams.lines import MAX_LINE_BYTES, Lines, Place
from streamclust.decoding.values import arrow_arrays

MAX_QUOTED_LINES = 200

_OPENS = re.compile(rb'(?:^|[,;\t|]) *+"(?:[^"]++|"")*+$')
_GOES_ON = re.compile(rb'(?:[^"]++|"")*+(?:(") *+(?=[,;\t|\r\n])|$)')
_JSON = re.compile(rb"\s*[{\[]")
_DELIMITERS = re.compile(rb"[,;\t|]")
_NUMBER = re.compile(rb"\s*[-+]?\d+\.?\d*\s*")


class QuotedLineJoiner:
    """Passes lines through, and joins those that belong to one quoted field."""

    def __init__(self) -> None:
        self._held: list[Lines] = []

    def push(self, lines: Lines) -> Iterator[Lines]:
        if not self._held and b'"' not in lines.data:
            yield lines
            return
        if lines.total == 1:
            yield from self._join_lines([lines])
            return
        ends = np.flatnonzero(np.frombuffer(lines.data, np.uint8) == ord("\n")) + 1
        odd = np.flatnonzero(arrow_arrays.counts(arrow_arrays.lines(lines.data), b'"') % 2)
        row = 0
        while row < lines.total:
            if not self._held:
                at = int(np.searchsorted(odd, row))
                stop = int(odd[at]) if at < len(odd) else lines.total
                if stop > row:
                    start = int(ends[row - 1]) if row else 0
                    yield _slice_lines(lines, start, int(ends[stop - 1]), row, stop)
                if (row := stop) == lines.total:
                    return
            start = int(ends[row - 1]) if row else 0
            yield from self._join_lines([_slice_lines(lines, start, int(ends[row]), row, row + 1)])
            row += 1

    def end(self) -> Iterator[Lines]:
        while self._held:
            (stray, *rest), self._held = self._held, []
            yield stray
            yield from self._join_lines(rest)

    def _join_lines(self, waiting: list[Lines]) -> Iterator[Lines]:
        while waiting:
            line = waiting.pop(0)
            if not self._held:
                if not line.flaw and not _JSON.match(line.data) and _leaves_open(line.data):
                    self._held = [line]
                else:
                    yield line
            elif not (match := _GOES_ON.match(line.data)) or self._is_stray_quote(line):
                stray, *rest = self._held
                self._held, waiting = [], [*rest, line, *waiting]
                yield stray
            elif match[1] and not _leaves_open(line.data[match.end() :]):
                parts, self._held = [*self._held, line], []
                data = b"\r".join(part.data.rstrip(b"\r\n") for part in parts) + b"\n"
                yield Lines(data, parts[0].first, 1, line.after)
            else:
                self._held.append(line)

    def _is_stray_quote(self, line: Lines) -> bool:
        size = len(line.data) + sum(len(each.data) for each in self._held)
        if line.flaw or size > MAX_LINE_BYTES or len(self._held) >= MAX_QUOTED_LINES:
            return True
        if b'"' in line.data:
            return False
        cells = _DELIMITERS.split(line.data)
        before = len(_DELIMITERS.findall(self._held[0].data.partition(b'"')[0]))
        return len(cells) > before and sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > 1


def _leaves_open(data: bytes) -> bool:
    return data.count(b'"') % 2 == 1 and bool(_OPENS.search(data))


def _slice_lines(lines: Lines, start: int, stop: int, first_row: int, stop_row: int) -> Lines:
    left = len(lines.data) - stop
    after = Place(lines.after.offset - left, lines.first + stop_row) if left else lines.after
    data = lines.data[start:stop]
    return Lines(data, lines.first + first_row, stop_row - first_row, after, lines.flaw)
