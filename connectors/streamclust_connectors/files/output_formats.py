"""The bytes of an output file: how records are written, and how written ones are known again."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import msgpack

from streamclust.connector import Parcel

Record = dict[str, Any]

_MSGPACK = (".msgpack", ".mpk")
_ANY_SOURCE = "any-source-5f0c1e9ab7"
_CSV_CELL = re.compile(rb'"(?:[^"]|"")*"|[^,\n]*')
_JSON_TEXT = re.compile(rb'(?:[^"\\]|\\.)*')
_FIRST_FIELDS = {
    "events": ["seq", "type"],
    "labels": ["row", "cluster"],
    "rejects": ["source", "row"],
}


class _OneRecord(Parcel):
    """A parcel of a single record."""

    def __init__(self, record: Record) -> None:
        super().__init__(0, 1, list(record))
        self._record = record

    def records(self) -> list[Record]:
        return [self._record]


class OutputFormat:
    """CSV, msgpack or JSON Lines, by a file's suffix. `columns` are those of a CSV's header."""

    def __init__(self, suffix: str) -> None:
        self.is_csv, self._is_msgpack = suffix == ".csv", suffix in _MSGPACK
        self.columns: Sequence[str] | None = None

    def serialize(self, parcel: Parcel) -> bytes:
        if self.is_csv:
            return parcel.csv_lines(self.columns)
        return parcel.msgpack() if self._is_msgpack else parcel.json_lines()

    def serialize_one(self, record: Record) -> bytes:
        return self.serialize(_OneRecord(record))

    def first_fields(self, head: bytes) -> list[str] | None:
        """Return the fields that a file begins with, or None if `head` ends before they do."""
        line, newline, _ = head.partition(b"\n")
        try:
            if self._is_msgpack:
                first = msgpack.Unpacker(io.BytesIO(head)).unpack()
            elif not newline:
                return None
            elif self.is_csv:
                return line.decode().split(",")
            else:
                first = json.loads(line)
        except msgpack.OutOfData:
            return None
        except (ValueError, RecursionError):
            return []
        return list(first) if isinstance(first, dict) else []

    def first_seq(self, head: bytes) -> int | None:
        """Return the number of the event that a file begins with."""
        if self._is_msgpack:
            first: dict[str, int] = next(iter(msgpack.Unpacker(io.BytesIO(head))), {})
            return first.get("seq")
        found = re.match(rb".*\n(\d+)," if self.is_csv else rb'\{"seq": (\d+),', head)
        return int(found[1]) if found else None

    def held_length(self, record: Record, held: bytes) -> int | None:
        """Return the length of `record` at the start of `held`, as an earlier run wrote it.

        That run may have known the source by another name. 0 says that `held` ends within the
        record, and None that it holds something else.
        """
        forms = list(self._forms(record))
        for form in forms:
            if held.startswith(form):
                return len(form)
        if "source" in record:
            name = msgpack.packb(_ANY_SOURCE) if self._is_msgpack else _ANY_SOURCE.encode()
            for form in self._forms(record | {"source": _ANY_SOURCE}):
                before, found, after = form.partition(name)
                if found and held.startswith(before):
                    if self.first_fields(held) is None:
                        return 0
                    if (end := self._name_end(held, len(before))) and held.startswith(after, end):
                        return end + len(after)
        return 0 if any(form.startswith(held) for form in forms) else None

    def _name_end(self, held: bytes, start: int) -> int | None:
        if self._is_msgpack:
            unpacker = msgpack.Unpacker(io.BytesIO(held[start:]))
            unpacker.skip()
            return start + int(unpacker.tell())
        name = (_CSV_CELL if self.is_csv else _JSON_TEXT).match(held, start)
        return name.end() if name else None

    def _forms(self, record: Record) -> Iterator[bytes]:
        """Yield today's form, and 0.1.0's, which escaped no cell and named no lone source."""
        yield self.serialize_one(record)
        if "row" in record:  # Labels had no time up to release 0.2.0.
            yield self.serialize_one(record := {n: record[n] for n in record if n != "time"})
        for old in (record, {name: record[name] for name in record if name != "source"}):
            if self.is_csv:
                csv.writer(text := io.StringIO()).writerow(old.values())
                yield (text.getvalue()[:-2] + "\n").encode()
            else:
                yield self.serialize_one(old)


def is_output(topic: str, fields: list[str]) -> bool:
    """Whether a file that begins with these fields is streamclust's output of this topic."""
    if fields[:2] != _FIRST_FIELDS[topic]:
        return False
    if topic == "labels":
        return set(fields[2:]) <= {"source", "key", "id", "distance", "score", "time"}
    return ("cause" if topic == "rejects" else "index") in fields
