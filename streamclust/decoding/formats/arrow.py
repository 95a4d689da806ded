"""Arrow tables as blocks. Parquet files and data frames come this way too."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamclust.decoding.batch import MAX_REJECT_TEXT, Reject
from streamclust.decoding.formats.geoparquet import geometry_columns
from streamclust.decoding.schema.roles import Record, Roles
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.columnar import columns_within
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import shown

BLOCK_BYTES = 4 << 20
SAMPLE_ROWS = 1000
SAMPLE_BYTES = 1 << 19

_PAGE_ROWS = 16  # rows that are converted to Python objects at a time


class TableBlock:
    """An Arrow record batch as a `Block`, without any unnamed pandas index."""

    def __init__(self, rows: pa.RecordBatch) -> None:
        named = zip(rows.schema.names, rows.columns, strict=True)
        self._columns = {name: _simplify(a) for name, a in named if "__index_level_" not in name}
        self._length, self._row_bytes = rows.num_rows, _size_of(rows) // max(1, rows.num_rows) + 1
        self._geometries = geometry_columns(rows.schema)
        self._page: tuple[int, dict[str, list[Any]]] = (-1, {})

    def __len__(self) -> int:
        return int(self._length)

    def sample(self) -> list[Record]:
        count = min(len(self), SAMPLE_ROWS, SAMPLE_BYTES // self._row_bytes + 10)
        return list(map(self.record, range(count)))

    def record(self, row: int) -> Record:
        start = row - row % _PAGE_ROWS
        if self._page[0] != start:
            columns = self._columns.items()
            self._page = start, {name: _to_list(a.slice(start, _PAGE_ROWS)) for name, a in columns}
            for name, geometry in self._geometries.items():
                self._page[1][name] = list(map(geometry.stated, self._page[1][name]))
        return {name: values[row - start] for name, values in self._page[1].items()}

    def columns(self, roles: Roles) -> Columns | None:
        name = str(roles.coordinates[0])
        stated = self._geometries.get(name)
        if roles.cell and not stated and isinstance(self._columns.get(name), pa.StructArray):
            return None  # A struct of x and y is a point only where the table declares it.
        return columns_within(np.arange(len(self)), self._columns, roles, stated and stated.crs)

    def reject(self, row: int, cause: str) -> Reject:
        return Reject(row, None, cause, shown(self.record(row), MAX_REJECT_TEXT))


def is_frame(item: Any) -> bool:
    """Return whether this is a pandas, polars or Arrow table."""
    kind = type(item)
    return hasattr(kind, "__arrow_c_stream__") and (
        hasattr(kind, "columns") or isinstance(item, pa.RecordBatchReader)
    )


def frame_parts(frame: Any) -> Iterator[Any]:
    """Yield a frame as Arrow batches, or as mappings if a column of pandas mixes types."""
    try:
        is_geopandas = hasattr(type(frame), "active_geometry_name")
        reader = pa.RecordBatchReader.from_stream(frame.to_arrow() if is_geopandas else frame)
    except (pa.ArrowException, ValueError, TypeError):
        if not hasattr(frame, "itertuples"):
            raise
        names = list(map(str, frame.columns))
        yield from (dict(zip(names, row, strict=True)) for row in frame.itertuples(index=False))
    else:
        for rows in reader:
            yield from split_rows(rows)


def _size_of(rows: pa.RecordBatch) -> int:
    try:
        return int(rows.nbytes)
    except pa.ArrowTypeError:  # Older versions of pyarrow cannot measure polars's text columns.
        return int(rows.get_total_buffer_size())


def split_rows(rows: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    step = max(1, BLOCK_BYTES * rows.num_rows // max(1, _size_of(rows)))
    return (rows.slice(start, step) for start in range(0, rows.num_rows, step))


def _simplify(array: pa.Array) -> pa.Array:
    if isinstance(array.type, pa.ExtensionType) and "geoarrow." in array.type.extension_name:
        array = array.storage
    kind = _simplify_type(array.type)
    if pa.types.is_dictionary(array.type):
        values = _simplify(array.dictionary)
        return values.take(array.indices)
    return array if kind == array.type else array.cast(kind, safe=False)


@functools.lru_cache(maxsize=256)
def _simplify_type(kind: pa.DataType) -> pa.DataType:
    """Return the type to cast to. Nanoseconds and time zones would make pyarrow import pandas."""
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us")
    if pa.types.is_duration(kind):
        return pa.duration("us")
    if pa.types.is_time64(kind):
        return pa.time64("us")
    if pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        return pa.string()
    if pa.types.is_large_binary(kind) or pa.types.is_binary_view(kind):
        return pa.binary()
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_simplify_type(field.type)) for field in kind])
    return pa.float64() if pa.types.is_float16(kind) else kind


def _to_list(array: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(array.type):
        return list(arrow_arrays.times(array).tolist())
    try:
        return list(array.to_pylist())
    except (ValueError, OverflowError):  # such as a date beyond the year 9999
        return [None] * len(array)
