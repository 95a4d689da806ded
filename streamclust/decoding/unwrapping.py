"""Turns one source's JSON and msgpack values into records, by opening the wrappers among them.

Ordinary records take the fast path. Only when the slow path meets a wrapper, or while the columns
are undecided, are the values looked at one by one. Both ways give the same result.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamclust.decoding.assembly import Block, Searchable, assemble, join_batches
from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.detect.objects.envelopes import measurements_of
from streamclust.decoding.detect.objects.first_point import (
    SAMPLE_RECORDS,
    FirstPoint,
    Refusal,
    drop_protocol_messages,
)
from streamclust.decoding.detect.objects.json_tables import header_of, rows_of, with_names
from streamclust.decoding.detect.objects.wrappers import MAX_DEPTH, find_records, missing_array
from streamclust.decoding.formats.python_objects import (
    Element,
    ObjectBlock,
    Unreadable,
    flatten_lists,
    holds_records,
)
from streamclust.decoding.geospatial.geojson import crs_of, in_degrees
from streamclust.decoding.schema.field_paths import ABSENT, found_at
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.schema.roles import Record, Roles
from streamclust.decoding.selection.changes import CHANGE, open_change_event
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import BadRecordError
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Mask


class Unwrapper:
    """Makes batches of a source's values. `state` carries what it has learnt over a restart."""

    def __init__(self, resolver: Resolver, state: Any = None) -> None:
        state = state or {}
        self.resolver = resolver
        self._path: str | None = state.get("path")  # where the last wrapper had its records
        self._first = FirstPoint(resolver, state.get("held", ()))

    @property
    def state(self) -> dict[str, Any]:
        """The entries to add to the source's state. There are none for ordinary records."""
        held = self._first.state
        return {"unwrapping": {"path": self._path, "held": held}} if self._path or held else {}

    def survey(self, values: Sequence[Any], is_whole: bool) -> None:
        """Decide the columns from the head of a file."""
        resolver, records, errors = self.resolver, list[Any](), []
        for value in values:
            try:
                if len(records) < SAMPLE_RECORDS:
                    records += self._open(value, is_whole and len(values) == 1)[0]
            except SettingsError as error:
                errors.append(error)
        records = [each for each in records if isinstance(each, dict | list)]
        records = [each for each in records if not resolver.change_of(each)]
        records = drop_protocol_messages(records[:SAMPLE_RECORDS], resolver.columns)
        if records:
            resolver.survey(records, proven=False)
        elif errors:
            raise resolver.placed(errors[0])

    def assemble(self, block: Block, are_elements: bool = False) -> Batch:
        """Read a block of values, or of the elements of a wrapper that is already open."""
        batch = self._assemble(block, are_elements)
        self.resolver.watch_rejects(batch)
        return batch

    def _assemble(self, block: Block, are_elements: bool) -> Batch:
        resolver = self.resolver
        if resolver.known_roles and (are_elements or not (self._path or resolver.request.records)):
            with contextlib.suppress(_WrapperFoundError):
                return assemble(_PlainBlock(block, self, are_elements), resolver)
        batches, ready = [], _Records()
        opened = list(self._open_rows(block, are_elements))
        self._first.look_ahead(record for _, records, _ in opened for record in records)
        for row, records, is_wrapped in opened:
            origin = block.reject(row, "")
            line, text = origin.line, None if is_wrapped else origin.text
            if resolver.known_roles and not self._first.is_holding:
                ready.extend(records, line, text)
                continue
            for record, at, written in self._first.admit(records, line, text, is_wrapped):
                ready.extend([record], at, written)
            batches.append(assemble(ready, resolver))
            ready = _Records()
        return join_batches([*batches, assemble(ready, resolver)])

    def assemble_values(self, values: Iterable[Any]) -> Batch:
        """Read parsed values, of which each array of records stands for its elements."""
        batches = []
        for is_array, run in itertools.groupby(values, holds_records):
            # Only --records can make wrappers of the elements of an outer array.
            are_elements = is_array and not self.resolver.request.records
            batches.append(self.assemble(ObjectBlock(flatten_lists(list(run))), are_elements))
        return join_batches(batches or [assemble(ObjectBlock([]), self.resolver)])

    def end(self) -> Iterator[Batch]:
        """Read the records that still wait for another to confirm their columns."""
        ready, lone = _Records(), self._first.lone
        try:
            records, is_wrapped = self._open(lone, is_alone=True) if lone else ([], False)
        except SettingsError as error:
            raise self.resolver.placed(error) from None
        if is_wrapped:  # The whole input was one object, which is more likely a wrapper.
            self._first = FirstPoint(self.resolver, ())
            ready.extend(records, None, None)
        for record, line, text in self._first.release():
            ready.extend([record], line, text)
        if len(ready):
            yield assemble(ready, self.resolver)

    def is_wrapper(self, value: Any, is_element: bool) -> bool:
        if open_change_event(value, self.resolver.request) is not value:
            return False
        try:
            return (
                self._open_element(value)[1]
                if is_element
                else bool(self._rows_of(value) or self._find(value))
            )
        except SettingsError:
            return True

    def _open_rows(self, block: Block, are_elements: bool) -> Iterator[tuple[int, list[Any], bool]]:
        for row in range(len(block)):
            try:
                if (value := block.record(row)) is not None:
                    yield row, *self._open(Element(value) if are_elements else value)
            except BadRecordError as error:
                yield row, [Refusal(str(error))], False
            except SettingsError as error:
                self.resolver.note_misfit(error)
                yield row, [Refusal(str(error))], False

    def _open(self, value: Any, is_alone: bool = False) -> tuple[list[Any], bool]:
        """Return the records that a value stands for, and whether they were inside a wrapper."""
        if isinstance(value, Element):
            return self._open_element(value.value)[0], True
        if isinstance(value, Unreadable) or (isinstance(value, dict) and CHANGE in value):
            return [value], False
        if asked := self.resolver.request.records:
            if not isinstance(found := found_at(value, asked), list | None):
                raise missing_array(asked, value)
            return self._in_degrees(found, value), True
        if (row := open_change_event(value, self.resolver.request)) is not value:
            return [row], True
        if rows := self._rows_of(value):
            return rows, True
        if not (path := self._find(value, is_alone)):
            return [value], False
        if (found := found_at(value, path)) is ABSENT:  # Some key on the way has a dot in it.
            raise missing_array(path, value)
        self._path = path if found or is_alone else self._path
        found = self._in_degrees(found, value)
        return [record for each in found for record in self._open_element(each)[0]], True

    def _in_degrees(self, elements: list[Any] | None, wrapper: Any) -> list[Any]:
        crs, header = crs_of(wrapper), header_of(wrapper)
        return [in_degrees(with_names(each, header), crs, self.resolver) for each in elements or ()]

    def _rows_of(self, value: Any) -> list[Any] | None:
        """A table is one record if the run's columns are paths into it."""
        columns = self.resolver.columns
        is_record = columns and "." in columns[0] and found_at(value, columns[0]) is not ABSENT
        return None if is_record else rows_of(value)

    def _open_element(self, value: Any, depth: int = 0) -> tuple[list[Any], bool]:
        """An element of an array is a wrapper in its turn only if it measures nothing itself."""
        if (row := open_change_event(value, self.resolver.request)) is not value:
            return [row], True
        if self.resolver.request.records or depth > MAX_DEPTH or not self._may_wrap(value):
            return [value], False
        path = None if measurements_of(value) else find_records(value, self.resolver.columns)
        if not path or not isinstance(found := found_at(value, path), list) or not found:
            return [value], False
        return [one for each in found for one in self._open_element(each, depth + 1)[0]], True

    def _find(self, value: Any, is_alone: bool = False) -> str | None:
        if self._path and isinstance(found_at(value, self._path), list | None):
            return self._path
        if not self._may_wrap(value):
            return None
        return find_records(value, self.resolver.columns, is_alone)

    def _may_wrap(self, value: Any) -> bool:
        """An object with the source's coordinates is a record, as it is on the fast path."""
        if not isinstance(value, dict) or self.resolver.change_of(value):
            return False
        if roles := self.resolver.known_roles.get(True):
            fields = [roles.vector] if roles.vector else roles.coordinates
            if all(field in value or found_at(value, field) is not ABSENT for field in fields):
                return False
        return any(each is None or isinstance(each, dict | list) for each in value.values())


class _WrapperFoundError(Exception):
    """A block that was taken for ordinary records has a wrapper in it."""


class _PlainBlock:
    """A block that is read as ordinary records, until the slow path meets a wrapper."""

    def __init__(self, block: Block, unwrapper: Unwrapper, are_elements: bool) -> None:
        self._block, self._unwrapper, self._are_elements = block, unwrapper, are_elements

    def __len__(self) -> int:
        return len(self._block)

    def record(self, row: int) -> Record | None:
        if self._unwrapper.is_wrapper(record := self._block.record(row), self._are_elements):
            raise _WrapperFoundError
        return record

    def columns(self, roles: Roles) -> Columns | None:
        return self._block.columns(roles)

    def may_have(self, name: str) -> Mask | None:
        return self._block.may_have(name) if isinstance(self._block, Searchable) else None

    def reject(self, row: int, cause: str) -> Reject:
        return self._block.reject(row, cause)


class _Records(ObjectBlock):
    """Records that remember their line, and their text if they stood on a line of their own."""

    def __init__(self) -> None:
        super().__init__([])
        self._origins: list[tuple[int | None, str | None]] = []

    def extend(self, records: Iterable[Any], line: int | None, text: str | None) -> None:
        self._items += records
        self._origins += [(line, text)] * (len(self._items) - len(self._origins))

    def record(self, row: int) -> Record:
        if isinstance(item := self._items[row], Refusal):
            raise BadRecordError(item.cause)
        return super().record(row)

    def reject(self, row: int, cause: str) -> Reject:
        line, text = self._origins[row]
        return Reject(row, line, cause, super().reject(row, cause).text if text is None else text)
