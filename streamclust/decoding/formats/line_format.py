"""The interface of formats with one record on each line, and a block of such lines."""

import functools
import re
from typing import Any, Protocol

import pyarrow as pa

from streamclust.decoding.batch import MAX_REJECT_TEXT, Reject
from streamclust.decoding.schema.roles import Record, Roles
from streamclust.decoding.streams.lines import Lines
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import BadRecordError
from streamclust.kernels.arrays import Mask

# Below both of these, the fast path takes longer to start than the slow one to finish.
MIN_FAST_LINES = 64
MIN_FAST_BYTES = 1 << 17


class Format(Protocol):
    """A parser for text with one record on each line: `Csv` or `JsonLines`."""

    @property
    def header_line(self) -> int:
        """The line of the header or else of a title, or 0. No record comes before it."""

    @property
    def state(self) -> dict[str, Any]:
        """A msgpack value from which `detect.format.load_format` makes the format again."""

    def record(self, line: str) -> Record | None:
        """Parse a line, or raise a `BadRecordError`. A row of empty fields gives None."""

    def columns(self, block: "TextBlock", roles: Roles) -> Columns | None:
        """Parse the ordinary lines all at once. pyarrow may refuse with `ArrowInvalid`."""


class TextBlock:
    """Consecutive lines of text in a known format, as a `Block`."""

    def __init__(self, lines: Lines, format_: Format) -> None:
        self.data, self._lines, self._format = lines.data, lines, format_
        self._is_small = lines.total < MIN_FAST_LINES and len(lines.data) < MIN_FAST_BYTES

    def __len__(self) -> int:
        return self._lines.total

    @functools.cached_property
    def array(self) -> pa.BinaryArray:
        return arrow_arrays.lines(self.data)

    def record(self, row: int) -> Record | None:
        if self._lines.flaw:
            raise BadRecordError(self._lines.flaw)
        line, number = self._line(row), self._lines.first + row
        if not line.strip() or number <= self._format.header_line:
            return None
        return self._format.record(decoded(line))

    def text(self, row: int) -> str | None:
        """Return the line, unless it is damaged or comes no later than the first header."""
        if self._lines.flaw or self._lines.first + row <= self._format.header_line:
            return None
        return decoded(self._line(row))

    def columns(self, roles: Roles) -> Columns | None:
        if self._is_small or self._lines.flaw:
            return None
        try:
            return self._format.columns(self, roles)
        except pa.ArrowInvalid:
            return None

    def may_have(self, name: str) -> Mask | None:
        """Return the lines that hold the last word of a field's name, or an escaped letter."""
        words = re.findall("[A-Za-z]+", name)
        if self._is_small or self._lines.flaw or not words or not name.isascii():
            return None
        return arrow_arrays.matches(self.array, rf"(?i){words[-1]}|\\u00[4-7]")

    @property
    def preamble(self) -> int:
        """The number of rows up to and including the header."""
        return min(len(self), max(0, self._format.header_line + 1 - self._lines.first))

    def reject(self, row: int, cause: str) -> Reject:
        text = self._line(row)[: 4 * MAX_REJECT_TEXT].rstrip(b"\r\n").decode(errors="replace")
        return Reject(row, self._lines.first + row, cause, text[:MAX_REJECT_TEXT])

    @functools.cached_property
    def _split(self) -> list[bytes]:
        return self.data.split(b"\n")

    def _line(self, row: int) -> bytes:
        return self._split[row] if self._is_small else bytes(self.array[row].as_py())


def decoded(line: bytes) -> str:
    """Bytes that aren't UTF-8 survive as surrogates, and matter only in a field that is used."""
    return line.rstrip(b"\r\n").decode(errors="surrogateescape")
