"""Recognises a CSV header that comes in the middle of a stream, as after `cat a.csv b.csv`.

Only a line that would be rejected is looked at. The verdict rests on that line, the header in force
and the columns in use, all of which a position holds, so chunks and restarts cannot change it.
"""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from streamclust.core.column_names import latitude_and_longitude, matching
from streamclust.decoding.detect.columns import required_names
from streamclust.decoding.formats.csv import Csv, header_names, strip_comment_mark
from streamclust.decoding.formats.line_format import TextBlock
from streamclust.decoding.schema.field_paths import is_position
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.schema.roles import Cells
from streamclust.decoding.values.scalars import BadRecordError, is_missing, is_numeric

_BOM = "\ufeff"
_DELIMITERS = ",;\t|"
_NAME = re.compile(r"[^\s:!?=]+(?: [^\s:!?=]+){0,3}")  # and not a sentence


class Header(NamedTuple):
    """The dialect of the lines after a header."""

    format: Csv
    is_alone: bool  # Otherwise it follows a record that had no line end, and the line is rejected.


class LaterHeaders:
    """Looks for headers among a block's bad lines. The block ends at the first that is new."""

    def __init__(self, block: TextBlock, format_: Csv, resolver: Resolver) -> None:
        self._block, self._format, self._resolver = block, format_, resolver
        self.named, self.end = format_.header is not None, len(block)
        self.new: Csv | None = None

    def skips(self, row: int) -> bool:
        """Return whether the row is just a header, and note one that changes the columns."""
        text, old = self._block.text(row), self._format
        if not text or not (found := HeaderJudge(old, self._resolver).read(text)):
            return False
        new = found.format
        if (new.header, new.delimiter) != (old.header and list(old.header), old.delimiter):
            self.new, self.end = new, row + 1
        return found.is_alone


class HeaderJudge:
    """Tells a header from a bad row, by the names that the stream is known to use."""

    def __init__(self, format_: Csv, resolver: Resolver) -> None:
        self._format, self._request = format_, resolver.request
        layout, header = resolver.schema.layout, format_.header
        roles = resolver.known_roles.get(header is not None)
        self._width = len(header) if header else (roles and roles.length) or 0
        columns = resolver.columns or ()
        required = required_names(self._request, layout)
        self._places: list[int] = []  # of the coordinates
        if header and roles:
            columns = tuple(map(str, roles.coordinates))
            required = list(map(str, roles.numbers + roles.others))
            self._places = [at for at, name in enumerate(header) if name in roles.coordinates]
        elif roles:
            self._places = list(map(int, roles.coordinates))
        self._columns = [name for name in columns if header or not is_position(name)]
        self._required = [name for name in required if header or not is_position(name)]
        self._is_by_position = len(required) > len(self._required) and not self._columns
        self._known = dict.fromkeys([*(header or ()), *self._required])

    def read(self, line: str) -> Header | None:
        """Return the header that the line holds, if any."""
        if self._request.header is False:
            return None
        own = self._format.delimiter
        others = "" if self._request.delimiter or own in line else _DELIMITERS
        for mark in [own, *(mark for mark in others if mark in line)]:
            with contextlib.suppress(BadRecordError):
                cells = Csv(delimiter=mark).cells(line.lstrip(_BOM))
                if cells and self._is_header(cells, mark):
                    return Header(self._dialect(cells, mark), is_alone=True)
        return self._read_after_record(line)

    def _is_header(self, cells: Cells, mark: str) -> bool:
        held = [cells[at].strip() for at in self._places if at < len(cells)]
        if any(is_numeric(cell) and cell not in self._known for cell in held):
            return False
        if held and len(cells) == self._width and all(map(is_missing, held)):
            return False
        names = header_names(strip_comment_mark(cells, mark))
        if names == list(self._known)[: self._width]:
            return True
        has_number = any(is_numeric(name) and name not in self._known for name in names)
        if has_number and len(self._columns) < 2:
            return False
        shared = [name for name in names if matching(name, self._known)]
        if mark == " " and len(names) != self._width and 2 * len(shared) <= len(names):
            return False  # A comment may well mention the columns.
        if len(self._columns) > 1 and all(matching(name, names) for name in self._columns):
            return True
        # What is left lacks a coordinate, or has no names to agree with. It must be plain to see.
        if has_number or any(map(is_missing, cells[1:])) or not all(map(_NAME.fullmatch, names)):
            return False
        if len(shared) > 1 or latitude_and_longitude(names):
            return True
        if matching("x", names) and matching("y", names):
            return True
        stands_for_number = any(names[at] in shared for at in self._places if at < len(names))
        is_whole = len(names) == self._width or len(self._columns) == 1
        return stands_for_number and is_whole and len(set(cells)) == len(cells)

    def _read_after_record(self, line: str) -> Header | None:
        """Find a header that was appended to a file without a final line end."""
        mark, known = self._format.delimiter, self._known
        if not self._columns or not self._width:
            return None
        if _BOM in line[1:]:
            rest = line.rpartition(_BOM)[2]
        else:
            if len(parts := line.split(mark, self._width - 1)) < self._width:
                return None
            joint, found, tail = parts[-1].partition(mark)
            forms = (form for name in known for form in (name, f'"{name}"'))
            first = max(filter(joint.endswith, forms), key=len, default=None)
            if not found or first in (None, joint):
                return None
            rest = f"{first}{mark}{tail}"
        with contextlib.suppress(BadRecordError):
            cells = self._format.cells(rest)
            if all(matching(name, cells) for name in self._columns):
                return Header(self._dialect(cells, mark), is_alone=False)
        return None

    def _dialect(self, cells: Cells, mark: str) -> Csv:
        if self._is_by_position:
            return self._format
        return Csv(_respell(header_names(strip_comment_mark(cells, mark)), self._required), 0, mark)


def _respell(names: list[str], used: Sequence[str]) -> list[str]:
    """Spell the columns that are in use as before, so that the source's roles still hold."""
    spellings = {matching(name, names): name for name in used}
    return [spellings.get(name, name) for name in names]
