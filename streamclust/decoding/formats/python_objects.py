"""Python's points, records and arrays as blocks."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamclust.decoding.batch import MAX_REJECT_TEXT, Reject
from streamclust.decoding.formats.arrow import SAMPLE_ROWS, TableBlock, frame_parts, is_frame
from streamclust.decoding.schema.field_paths import found_at, is_array
from streamclust.decoding.schema.roles import Record, Roles
from streamclust.decoding.values.columnar import columns_of_numbers
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import BadRecordError, shown
from streamclust.kernels.arrays import Floats

_PLAIN_NUMBERS = {float, int, np.float64, np.float32, np.int64}


@dataclass(frozen=True)
class Unreadable:
    """A placeholder for bytes that could not be parsed. It becomes a reject."""

    cause: str
    start: bytes

    def __repr__(self) -> str:
        return repr(self.start)


@dataclass(slots=True)
class Element:
    """A value from the array that is known to hold the records."""

    value: Any


class ObjectBlock:
    """A list of Python objects, or the rows of one array, as a `Block`."""

    def __init__(self, items: Any) -> None:
        self._items = items

    def __len__(self) -> int:
        return len(self._items)

    def sample(self) -> list[Record]:
        """Return the first records that have names. An array's rows are all alike."""
        return [item for item in self._items[:SAMPLE_ROWS] if isinstance(item, Mapping)]

    def record(self, row: int) -> Record:
        item = self._items[row]
        if isinstance(item, np.ndarray) and item.ndim == 1:
            return list(item) if item.dtype.kind in "mM" else item.tolist()
        is_text = isinstance(item, str | bytes | bytearray)
        if isinstance(item, dict | list | Mapping | Sequence) and not is_text:
            return item
        if isinstance(item, Unreadable):
            raise BadRecordError(item.cause)
        raise BadRecordError(f"{shown(item)} is not a point, a record or a 2-d array.")

    def columns(self, roles: Roles) -> Columns | None:
        if roles.names or roles.tested or roles.cell:
            return None
        fields = list(roles.numbers + roles.others)
        if (table := self._table(roles, fields)) is None:
            return None
        return columns_of_numbers(np.arange(len(table)), table, roles)

    def reject(self, row: int, cause: str) -> Reject:
        item = self._items[row]
        if isinstance(item, np.ndarray) and item.ndim == 1:
            item = item[:MAX_REJECT_TEXT].tolist()
        return Reject(row, None, cause, shown(item, MAX_REJECT_TEXT))

    def _table(self, roles: Roles, fields: list[Any]) -> Floats | None:
        """Return the fields of all the items, if these are all alike and hold plain numbers."""
        items = self._items
        if isinstance(items, np.ndarray):
            if items.dtype.kind not in "fiu" or items.shape[1] != roles.length:
                return None
            return np.asarray(items, np.float64).take(fields, axis=1)
        kinds = set(map(type, items))
        if roles.length is None:
            if kinds != {dict}:
                return None
            if roles.vector:
                values = _flatten_vectors(items, roles.vector, len(roles.coordinates), fields)
            elif any("." in str(field) for field in fields):
                values = [found_at(item, field) for item in items for field in fields]
            else:
                return _read_columns(items, fields)
        elif kinds == {np.ndarray}:
            if any(a.shape != (roles.length,) or a.dtype.kind not in "fiu" for a in items):
                return None
            return np.array(items, np.float64).take(fields, axis=1)
        elif kinds <= {list, tuple} and set(map(len, items)) == {roles.length}:
            values = [item[field] for item in items for field in fields]
        else:
            return None
        if not set(map(type, values)) <= _PLAIN_NUMBERS:
            return None
        try:
            return np.array(values, np.float64).reshape(len(items), len(fields))
        except OverflowError:
            return None


def _read_columns(items: list[dict[Any, Any]], fields: list[Any]) -> Floats | None:
    table = np.empty((len(fields), len(items)))
    for row, field in zip(table, fields, strict=True):
        values = list(map(dict.get, items, itertools.repeat(field)))
        if not set(map(type, values)) <= _PLAIN_NUMBERS:
            return None
        try:
            row[:] = np.fromiter(values, np.float64, len(values))
        except OverflowError:
            return None
    return table.T


def _flatten_vectors(items: list[Any], vector: str, width: int, fields: list[Any]) -> list[Any]:
    values: list[Any] = []
    for item in items:
        array = found_at(item, vector)
        values.extend(array if is_array(array) and len(array) == width else [np.nan] * width)
        values.extend(found_at(item, field) for field in fields[width:])
    return values


def holds_records(value: Any) -> bool:
    return type(value) is list and (not value or type(value[0]) in (list, dict))


def flatten_lists(values: list[Any]) -> list[Any]:
    """Replace each list of records by those records."""
    if list not in set(map(type, values)):
        return values
    items = []
    for value in values:
        if holds_records(value):
            items += value
        else:
            items.append(value)
    return items


def blocks(items: Iterable[Any]) -> Iterator[ObjectBlock | TableBlock]:
    if type(items) is list and items and set(map(type, items)) <= {dict, list, tuple}:
        yield ObjectBlock(items)
        return
    for is_table, run in itertools.groupby(_expand_frames(items), _is_table):
        if not is_table:
            yield ObjectBlock(list(run))
            continue
        for table in run:
            yield (ObjectBlock if isinstance(table, np.ndarray) else TableBlock)(table)


def _expand_frames(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        if type(item) in (list, tuple, dict, np.ndarray):
            yield item
        else:
            yield from frame_parts(item) if is_frame(item) else [_coerce_array(item)]


def _coerce_array(item: Any) -> Any:
    if isinstance(item, np.ma.MaskedArray) and item.dtype.kind in "fiu":
        return np.ma.filled(item.astype(np.float64), np.nan)
    # As an array, a data frame would lose the names that distinguish its ids from its coordinates.
    if hasattr(item, "__array__") and not hasattr(item, "columns") and not np.isscalar(item):
        with contextlib.suppress(TypeError, ValueError):
            return np.asarray(item)
    return item


def _is_table(item: Any) -> bool:
    return item.ndim == 2 if isinstance(item, np.ndarray) else type(item) is pa.RecordBatch
