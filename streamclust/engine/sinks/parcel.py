"""Parcels: consecutive events, labels or rejects, serialised as JSON Lines, CSV or msgpack.

A record's bytes never depend on the parcel that it is in, so batch sizes don't affect a file.
"""

import abc
import csv
import io
import json
from collections.abc import Sequence
from typing import Any, Literal

import msgpack
import pyarrow as pa
import pyarrow.compute as pc

from streamclust.core.text import escape_cell
from streamclust.events import FIELDS, Event

Topic = Literal["events", "labels", "rejects"]

_PLAIN_JSON = r"^[ !#-\[\]-~]*$"
# Text that may need quotes or `escape_cell`. Whatever else a column holds is written as it is.
_UNUSUAL_CSV = r'[",\x00-\x1f\x7f-\x9f]|\\x|^[\pZ\x27=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]'


class Parcel(abc.ABC):
    """Consecutive records for a sink, numbered from `first`, each with some of the `fields`."""

    def __init__(self, first: int, count: int, fields: Sequence[str]) -> None:
        self.first, self.count, self.fields = first, count, fields

    @abc.abstractmethod
    def records(self) -> list[dict[str, Any]]:
        """Return the records as JSON objects."""

    def json_lines(self) -> bytes:
        return "".join(json.dumps(record) + "\n" for record in self.records()).encode()

    def msgpack(self) -> bytes:
        return b"".join(map(msgpack.packb, self.records()))

    def csv_lines(self, columns: Sequence[str] | None = None) -> bytes:
        """Return the rows for a header of `columns`, or else `fields`. No cell is a formula."""
        text = io.StringIO()
        # The writer quotes only what holds a character of its own line ending.
        writer = csv.writer(text, lineterminator="\r\n")
        for record in self.records():
            writer.writerow([escape_cell(record.get(name)) for name in columns or self.fields])
            text.seek(text.tell() - 2)
            text.write("\n")
            text.truncate()
        return text.getvalue().encode()


class Events(Parcel):
    """A parcel of cluster events, numbered by their `seq`."""

    def __init__(self, events: list[Event]) -> None:
        super().__init__(events[0].seq, len(events), FIELDS)
        self.events = events
        self._lines: bytes | None = None

    def json_lines(self) -> bytes:
        if self._lines is None:
            # One call is several times as fast as one for each. Inside text, a quote is escaped.
            array = json.dumps(self.records())[1:-1].replace('}, {"seq"', '}\n{"seq"')
            self._lines = f"{array}\n".encode()
        return self._lines

    def records(self) -> list[dict[str, Any]]:
        return [event.to_dict() for event in self.events]


class Rejects(Parcel):
    """A parcel of rejected records, each with its source, row and cause."""

    def __init__(self, first: int, records: list[dict[str, Any]]) -> None:
        super().__init__(first, len(records), list(records[0]))
        self._records = records

    def records(self) -> list[dict[str, Any]]:
        return self._records


class Lines(Parcel):
    """A parcel of records that are already serialised as JSON Lines."""

    def __init__(self, first: int, count: int, data: bytes) -> None:
        super().__init__(first, count, FIELDS if data.startswith(b'{"seq"') else ())
        self._data = data

    def records(self) -> list[dict[str, Any]]:
        return list(map(json.loads, self._data.splitlines()))

    def json_lines(self) -> bytes:
        return self._data


class Labels(Parcel):
    """A parcel of the points' labels, serialised by column because there is one for every point."""

    def __init__(self, first: int, table: pa.Table) -> None:
        super().__init__(first, len(table), table.column_names)
        self._table = table

    def records(self) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = self._table.to_pylist()
        return records

    def json_lines(self) -> bytes:
        pieces: list[Any] = []
        for name, column in zip(self.fields, self._table.columns, strict=True):
            if not pa.types.is_string(column.type):
                value = [_write_numbers(column, "null")]
            elif pc.all(pc.match_substring_regex(column, _PLAIN_JSON), skip_nulls=False).as_py():
                value = ['"', column, '"']
            else:
                value = [pa.array(map(json.dumps, column.to_pylist()), pa.string())]
            pieces += [f'{", " if pieces else "{"}"{name}": ', *value]
        return _join_columns(*pieces, "}\n")

    def csv_lines(self, columns: Sequence[str] | None = None) -> bytes:
        pieces: list[Any] = []
        for name in columns or self.fields:
            if name not in self.fields:
                pieces += ["", ","]
                continue
            if not pa.types.is_string((column := self._table[name]).type):
                column = _write_numbers(column, "")
            elif (
                column.null_count or pc.any(pc.match_substring_regex(column, _UNUSUAL_CSV)).as_py()
            ):
                column = pa.array(map(_write_cell, column.to_pylist()), pa.string())
            pieces += [column, ","]
        return _join_columns(*pieces[:-1], "\n")


def _write_numbers(column: pa.ChunkedArray, null: str) -> pa.ChunkedArray:
    texts = column.cast(pa.string())
    return texts.fill_null(null) if texts.null_count else texts


def _write_cell(text: str | None) -> str:
    cell = escape_cell(text) or ""
    return '"' + cell.replace('"', '""') + '"' if any(mark in cell for mark in '",\r\n') else cell


def _join_columns(*pieces: Any) -> bytes:
    lines = pc.binary_join_element_wise(*pieces, "").combine_chunks()
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")
    return bytes(joined[0].as_buffer())
