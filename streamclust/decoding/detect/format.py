"""Detects the format, and the header if there is one, from a source's first lines."""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from streamclust.core.column_names import latitude_and_longitude, matching
from streamclust.decoding.detect.columns import required_names
from streamclust.decoding.detect.delimiter import detect_delimiter
from streamclust.decoding.detect.later_header import LaterHeaders
from streamclust.decoding.detect.sample import has_column, unknown_column
from streamclust.decoding.formats.arff import Arff
from streamclust.decoding.formats.csv import Csv, header_names, strip_comment_mark
from streamclust.decoding.formats.json_lines import JsonLines
from streamclust.decoding.formats.line_format import Format, TextBlock, decoded
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.schema.roles import Cells, Record
from streamclust.decoding.streams.lines import Lines
from streamclust.decoding.values.cells import holds_numbers, holds_point
from streamclust.decoding.values.scalars import BadRecordError, is_missing, is_numeric

MAX_HEADERS = 32  # lines that are considered for the header
MAX_TITLES = 10  # title lines that contain a number and may come before the header

_SURE_NAMES = {"id", "index", "label", "class", "name", "time", "timestamp", "date"}
_FORMATS: dict[str, Callable[..., Format]] = {"arff": Arff, "csv": Csv, "jsonl": JsonLines}


class FormatDetector:
    """Collects lines and detects their format.

    Each line counts as JSON, a row with a number, a possible header, or junk.
    """

    def __init__(self, resolver: Resolver) -> None:
        self.lines: list[Lines] = []
        self._resolver = resolver
        request, layout = resolver.schema.request, resolver.schema.layout
        self._required = required_names(request, layout)
        self._has_columns = bool(resolver.columns)
        self._json = self._broken_json = 0
        self._texts: dict[int, str] = {}  # the lines that may be CSV, by their numbers
        self._lengths: Counter[int] = Counter()  # of the rows
        self._headers: list[Csv] = []
        self._plain, self._first_row = Csv(), 0

    def add(self, line: Lines) -> None:
        self.lines.append(line)
        if line.flaw or not (text := decoded(line.data)).strip():
            return
        if (opener := text.lstrip()[0]) in "{[":
            with contextlib.suppress(BadRecordError):
                JsonLines().record(text)
                self._json += 1
                return
            parts = text.split(",")
            if (opener == "{" or any(map(is_numeric, parts))) and not holds_point(parts[0]):
                self._broken_json += 1
                return
        self._texts[line.first] = text

    def _classify_lines(self) -> None:
        """Find the delimiter, and with it the rows and the possible headers."""
        request = self._resolver.request
        mark = request.delimiter or detect_delimiter(list(self._texts.values()))
        self._plain, self._lengths, self._headers = Csv(delimiter=mark), Counter(), []
        rows: list[Cells] = []
        late: list[Csv] = []
        for line, text in self._texts.items():
            try:
                cells = self._plain.cells(text)
            except BadRecordError:
                continue
            has_number = any(map(holds_numbers, cells))
            is_forced = request.header and not rows and not self._headers
            is_open = len(rows) <= MAX_TITLES and all(_is_title(row, len(cells)) for row in rows)
            if is_forced or (
                request.header is not False and is_open and self._is_header(cells, has_number)
            ):
                if len(self._headers) + len(late) < MAX_HEADERS:
                    names = header_names(strip_comment_mark(cells, mark))
                    (late if rows else self._headers).append(Csv(names, line, mark))
            elif has_number:
                self._first_row = self._first_row if rows else line
                self._lengths[len(cells)] += 1
                rows.append(cells)
        usual = [length for length, _ in self._lengths.most_common(1)]
        self._headers += [each for each in late if len(each.header or ()) in usual]
        if len(usual) == 1 and usual[0] > 2 and all(not row[-1].strip() for row in rows):
            self._lengths[usual[0] - 1] += len(rows)  # The header may lack the last delimiter.

    def format(self, final: bool) -> Format | None:
        """Return the format, or None while a later line may yet show one to be the header."""
        self._classify_lines()
        if self._json and self._json >= self._lengths.total():
            return JsonLines()
        fitting = [each for each in self._headers if len(each.header or ()) in self._lengths]
        if fitting:
            return max(fitting, key=self._score_header)
        likely = [each for each in self._headers if self._is_likely(each)]
        if likely and self._names_the_point(likely[0]):
            return likely[0]
        if not final and (likely or (self._headers and not self._lengths)):
            return None
        if likely and (self._required or not self._lengths or self._any_known(likely[0].header)):
            return likely[0]
        return JsonLines() if self._broken_json > self._lengths.total() else self._plain

    def sure_format(self) -> Format | None:
        """Return a file's format, or None if no line shows it. A header needs no rows below it."""
        format_ = self.format(final=True)
        if format_ is self._plain and self._lengths and self._headers:
            above = [text for line, text in self._texts.items() if line < self._first_row]
            if all(" " in text.strip() for text in above):  # One word may be a column's name.
                return Csv(None, self._first_row - 1, self._plain.delimiter)
        if self._json or self._lengths:
            return format_
        if self._broken_json > len(self._headers):
            return JsonLines()
        return max(self._headers, key=self._is_likely, default=None)

    def records(self, format_: Format) -> list[Record]:
        """Return the records under the first header that has any."""
        records: list[Record] = []
        for line in self.lines:
            if isinstance(format_, Csv) and format_.header:
                headers = LaterHeaders(TextBlock(line, format_), format_, self._resolver)
                is_header = headers.skips(0)
                if headers.new and records:
                    break
                if headers.new or is_header:
                    format_ = headers.new or format_
                    continue
            with contextlib.suppress(BadRecordError):
                if (record := TextBlock(line, format_).record(0)) is not None:
                    records.append(record)
        return records

    def check(self, format_: Format) -> None:
        """Raise a `SettingsError` if the format's header lacks a column that is needed."""
        if isinstance(format_, Csv) and format_.header and not self._has_needed(format_):
            absent = next(name for name in self._required if not has_column(name, format_.header))
            raise self._resolver.placed(unknown_column(absent, format_.header))

    def _has_needed(self, format_: Csv) -> bool:
        return all(has_column(name, format_.header or ()) for name in self._required)

    def _score_header(self, format_: Csv) -> tuple[bool, int, bool, int]:
        # A title or a stray line may be as long as some row, but hardly as long as most.
        names = format_.header or ()
        rows, filled = self._lengths[len(names)], sum("unnamed_" not in name for name in names)
        is_full = filled > 1 and 2 * filled > len(names)
        return (
            self._has_needed(format_),
            rows,
            self._names_the_point(format_),
            len(names) if is_full else filled,
        )

    def _names_the_point(self, format_: Csv) -> bool:
        return self._has_columns or latitude_and_longitude(format_.header or ()) is not None

    def _is_likely(self, format_: Csv) -> bool:
        return self._has_needed(format_) and bool(self._required or len(format_.header or ()) > 1)

    def _is_header(self, cells: Cells, has_number: bool) -> bool:
        if not has_number:
            distinct = len(cells) == 1 or len(set(cells)) > 1
            return (
                distinct
                and not all(map(is_missing, cells))
                and not any("\0" in cell for cell in cells)
            )
        if is_missing(cells[0]) and cells[1:] == [str(n) for n in range(max(2, len(cells) - 1))]:
            return True  # as pandas saves an array
        return self._any_known([cell.strip() for cell in cells if not holds_numbers(cell)])

    def _any_known(self, names: Sequence[str] | None) -> bool:
        """Return whether some of these words are surely the names of columns."""
        return latitude_and_longitude(names or ()) is not None or any(
            matching(name, self._required) or name.lower() in _SURE_NAMES for name in names or ()
        )


def _is_title(row: Cells, width: int) -> bool:
    """Return whether a line with a number may be a title above a header of this width."""
    filled = [cell for cell in row if cell.strip()]
    return not holds_numbers(filled[0]) and (len(row) != width or 2 * len(filled) <= width)


def load_format(state: dict[str, Any]) -> Format:
    settings = dict(state)
    return _FORMATS[settings.pop("format")](**settings)
