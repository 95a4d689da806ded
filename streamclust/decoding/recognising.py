"""Telling the format, and the header if there is one, from a source's first lines."""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from streamclust.decoding.choosing import required_names, unknown_column
from streamclust.decoding.delimited import Delimited, header_names
from streamclust.decoding.json_lines import JsonLines
from streamclust.decoding.lines import Lines
from streamclust.decoding.selection import Cells, Record
from streamclust.decoding.settling import Selector
from streamclust.decoding.text import Format, TextBlock, decoded
from streamclust.decoding.values import BadRecordError, is_missing, number
from streamclust.names import latitude_and_longitude

MAX_HEADERS = 32  # lines that are considered for the header

_SURE_NAMES = {"id", "index", "label", "class", "name", "time", "timestamp", "date"}
_FORMATS: dict[str, Callable[..., Format]] = {"csv": Delimited, "jsonl": JsonLines}


class Clues:
    """What some lines look like. Each is JSON, a row with a number, a possible header, or junk."""

    def __init__(self, selector: Selector) -> None:
        self.lines: list[Lines] = []
        self._selector = selector
        request, layout = selector.agreement.request, selector.agreement.layout
        self._required = required_names(request, layout)
        self._has_columns = bool(request.columns or (layout and layout.columns))
        self._json = self._broken_json = 0
        self._lengths: Counter[int] = Counter()  # of the rows
        self._headers: list[Delimited] = []

    def add(self, line: Lines) -> None:
        self.lines.append(line)
        if line.flaw or not (text := decoded(line.data)).strip():
            return
        opener = text.lstrip()[0]
        with contextlib.suppress(BadRecordError):
            if opener in "{[":
                JsonLines().record(text)
                self._json += 1
                return
        with contextlib.suppress(BadRecordError):
            cells = Delimited().cells(text)
            has_number = any(number(cell) is not None for cell in cells)
            if opener == "{" or (opener == "[" and has_number):
                self._broken_json += 1
            elif not self._lengths and self._is_header(cells, has_number):
                if len(self._headers) < MAX_HEADERS:
                    self._headers.append(Delimited(header_names(cells), line.first))
            elif has_number:
                self._lengths[len(cells)] += 1

    def format(self, final: bool) -> Format | None:
        """Return the format, or None while a later line may yet show one to be the header."""
        if self._json and self._json >= self._lengths.total():
            return JsonLines()
        fitting = [each for each in self._headers if len(each.header or ()) in self._lengths]
        if fitting:
            return max(fitting, key=self._merit)
        likely = [each for each in self._headers if self._is_likely(each)]
        if likely and self._names_the_point(likely[0]):
            return likely[0]
        if not final and (likely or (self._headers and not self._lengths)):
            return None
        if likely and (self._required or not self._lengths or self._is_telling(likely[0].header)):
            return likely[0]
        return JsonLines() if self._broken_json > self._lengths.total() else Delimited()

    def sure_format(self) -> Format | None:
        """Return a file's format, or None if no line tells. A header may stand alone."""
        if self._json or self._lengths:
            return self.format(final=True)
        if self._broken_json > len(self._headers):
            return JsonLines()
        return max(self._headers, key=self._is_likely, default=None)

    def records(self, format_: Format) -> list[Record]:
        records = []
        for line in self.lines:
            with contextlib.suppress(BadRecordError):
                if (record := TextBlock(line, format_).record(0)) is not None:
                    records.append(record)
        return records

    def check(self, format_: Format) -> None:
        """Raise a `SettingsError` if the format's header lacks a column that is needed."""
        if isinstance(format_, Delimited) and format_.header and not self._serves(format_):
            absent = next(name for name in self._required if name not in format_.header)
            raise self._selector.placed(unknown_column(absent, format_.header))

    def _serves(self, format_: Delimited) -> bool:
        return set(self._required) <= set(format_.header or ())

    def _merit(self, format_: Delimited) -> tuple[bool, int, bool]:
        # A title or a stray line may be as long as some row, but hardly as long as most.
        rows = self._lengths[len(format_.header or ())]
        return self._serves(format_), rows, self._names_the_point(format_)

    def _names_the_point(self, format_: Delimited) -> bool:
        return self._has_columns or latitude_and_longitude(format_.header or ()) is not None

    def _is_likely(self, format_: Delimited) -> bool:
        return self._serves(format_) and (bool(self._required) or len(format_.header or ()) > 1)

    def _is_header(self, cells: Cells, has_number: bool) -> bool:
        if not has_number:
            distinct = len(cells) == 1 or len(set(cells)) > 1
            return distinct and not any("\0" in cell for cell in cells)
        if is_missing(cells[0]) and cells[1:] == [str(n) for n in range(max(2, len(cells) - 1))]:
            return True  # as pandas saves an array
        return self._is_telling([cell.strip() for cell in cells if number(cell) is None])

    def _is_telling(self, names: Sequence[str] | None) -> bool:
        """Return whether some of these words are surely the names of columns."""
        return latitude_and_longitude(names or ()) is not None or any(
            name in self._required or name.lower() in _SURE_NAMES for name in names or ()
        )


def restored(state: dict[str, Any]) -> Format:
    settings = dict(state)
    return _FORMATS[settings.pop("format")](**settings)
