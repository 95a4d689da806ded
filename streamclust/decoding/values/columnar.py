"""Converts whole columns at once, for the common forms of the values that `scalars` defines.

Nothing here rejects. An entry in any other form comes out as NaN, NaT or empty text, which sends
its record down the slow path.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamclust.core.times import NO_TIME
from streamclust.decoding.schema.field_paths import is_position
from streamclust.decoding.schema.roles import Field, Roles
from streamclust.decoding.values import arrow_arrays, dates
from streamclust.decoding.values.cell_columns import points_of
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import PADDING
from streamclust.decoding.values.vectors import NUMBER
from streamclust.kernels.arrays import Floats, Ints, Times

COMMA_NUMBER = NUMBER.replace(r"\.", ",")
BEYOND_ASCII = (  # one character of well-formed UTF-8
    r"(?:[\xc2-\xdf]|\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f]"
    r"|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf])[\x80-\xbf]"
)

_DOUBLE, _TIME = pa.float64(), pa.timestamp("us")
_COUNT = r"^-?(?:\d{1,7}|\d{9,19}|\d+\.\d+)$"
_WRITTEN = (
    r"^(?:\d\d?[-/.]\d\d?[-/.][1-9]\d{3}|[1-9]\d{3}/\d\d?/\d\d?)"
    r"(?: \d\d?:\d\d(?::\d\d)?)?$"
)
_LEAP_YEAR = r"(?:\d\d(?:0[48]|[2468][048]|[13579][26])|(?:[02468][048]|[13579][26])00)"
_DAY = (
    r"(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])"
    r"|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
)
_DATE = rf"(?:[1-9]\d\d\d-{_DAY}|{_LEAP_YEAR}-02-29)"
_MINUTE = r"[T ](?:[01]\d|2[0-3]):[0-5]\d"
_CLOCK = rf"{_MINUTE}(?::[0-5]\d(?:\.\d{{1,6}})?)?"
_FINE_CLOCK = rf"{_MINUTE}:[0-5]\d\.\d{{7,9}}"
_ZONE = r"(?:Z|[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?)"


def columns_of(
    rows: Ints, table: Mapping[Field, pa.Array], roles: Roles, points: Floats | None = None
) -> Columns:
    """Convert the fields that have a role, which may have been read as numbers or as text."""
    if points is None and roles.cell:
        points = points_of(table[roles.coordinates[0]], roles.cell)
    elif points is None:
        points = np.empty((len(roles.coordinates), len(rows))).T
        for axis, field in enumerate(roles.coordinates):
            points[:, axis] = numbers_of(table[field], roles.decimal)

    def read(convert: Callable[..., Any], field: Field | None, *how: Any) -> Any:
        return None if field is None else convert(table[field], *how)

    return Columns(
        rows,
        points,
        read(numbers_of, roles.weight, roles.decimal),
        read(times_of, roles.time, roles),
        read(names_of, roles.key),
        read(names_of, roles.id),
        selected=_struct([table[field] for field in roles.tested + roles.unique]),
    )


def _struct(arrays: list[pa.Array]) -> pa.StructArray | None:
    return pa.StructArray.from_arrays(arrays, map(str, range(len(arrays)))) if arrays else None


def columns_within(
    rows: Ints, table: Mapping[str, pa.Array], roles: Roles, crs: str | None = None
) -> Columns | None:
    """Like `columns_of`, but also for structs and lists. None if a field is absent or mistyped.

    `crs` is the projection that the table states for the cells that hold the points.
    """
    if roles.length is not None:
        return None
    width, points = len(roles.coordinates), None
    if roles.vector:
        lists = _find_column(table, roles.vector)
        if lists is None or not _is_list(lists) or not _is_number(lists.type.value_type):
            return None
        regular = _lengths(lists) == width
        points = np.full((len(rows), width), np.nan)
        if regular.any():
            elements = arrow_arrays.where(lists, regular).flatten()
            points[regular] = numbers_of(elements).reshape(-1, width)
    found = {}
    for field in roles.numbers[width if roles.vector else 0 :] + roles.others:
        if (array := _find_column(table, str(field))) is None:
            return None
        is_name = field in roles.names
        is_time = array.type == _TIME and field not in roles.numbers
        fits = pa.types.is_integer(array.type) if is_name else is_time or _is_number(array.type)
        fits |= pa.types.is_boolean(array.type) and roles.is_only_tested(field)
        if roles.cell and field == roles.coordinates[0]:
            points = points_of(array, roles.cell, crs)
            fits = field not in (roles.time, *roles.names, *roles.tested)
        if not fits and array.type != pa.string():
            return None
        found[field] = array
    return columns_of(rows, found, roles, points)


def _find_column(table: Mapping[str, pa.Array], path: str) -> pa.Array | None:
    if path in table:
        return table[path]
    first, *steps = path.split(".")
    array = table.get(first)
    for step in steps:
        if array is None:
            break
        if pa.types.is_struct(array.type) and (at := array.type.get_field_index(step)) >= 0:
            array = array.flatten()[at]
        elif _is_list(array) and is_position(step) and (_lengths(array) > int(step)).all():
            lengths = _lengths(array).astype(np.int64)
            array = arrow_arrays.take(array.flatten(), np.cumsum(lengths) - lengths + int(step))
        else:
            return None
    return array


def _is_list(array: pa.Array) -> bool:
    return isinstance(array, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray)


def _lengths(lists: pa.Array) -> Floats:
    return numbers_of(pc.call_function("list_value_length", [lists]))


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def columns_of_numbers(rows: Ints, table: Floats, roles: Roles) -> Columns:
    """Return a table whose columns are the coordinates, and then any weight and any time."""
    width = len(roles.coordinates)
    return Columns(
        rows,
        table[:, :width],
        None if roles.weight is None else table[:, width],
        None if roles.time is None else dates.from_counts(table[:, -1], roles.units_in_second),
    )


def numbers_of(array: pa.Array, decimal: str | None = None) -> Floats:
    if (kind := array.type) == _DOUBLE:
        return arrow_arrays.floats(array)
    if kind != pa.string():
        return arrow_arrays.floats(array.cast(pa.float64(), safe=False))
    if decimal != ",":
        with contextlib.suppress(pa.ArrowInvalid):
            return arrow_arrays.floats(array.cast(_DOUBLE))
    array = arrow_arrays.trimmed(array, PADDING)
    plain = arrow_arrays.matches(array, rf"^{COMMA_NUMBER if decimal == ',' else NUMBER}$")
    numbers = np.full(len(array), np.nan)
    if decimal == ",":
        array = arrow_arrays.replaced(array, ",", ".")
    if plain.any():
        numbers[plain] = arrow_arrays.floats(arrow_arrays.where(array, plain).cast(pa.float64()))
    return numbers


def names_of(array: pa.Array) -> pa.StringArray:
    return arrow_arrays.trimmed(array.cast(pa.string()), PADDING)


def times_of(array: pa.Array, roles: Roles) -> Times:
    def counted(array: pa.Array) -> Times:
        return dates.from_counts(numbers_of(array), roles.units_in_second)

    def written(array: pa.Array) -> Times:
        return dates.compose_times(_date_parts(array), roles.date_order)

    if array.type != pa.string():
        return arrow_arrays.times(array) if array.type == _TIME else counted(array)
    times, rows = np.full(len(array), NO_TIME), np.arange(len(array))
    array = arrow_arrays.trimmed(array, PADDING)
    for pattern, convert in [*_ISO_FORMATS, (_COUNT, counted), (_WRITTEN, written)]:
        if (found := arrow_arrays.matches(array, pattern)).any():
            times[rows[found]] = convert(arrow_arrays.where(array, found))
            if found.all():
                break
            array, rows = arrow_arrays.where(array, ~found), rows[~found]
    return times


def _date_parts(array: pa.StringArray) -> Ints:
    """Return a row for each of `dates.PARTS`, with 0 for a part that is left out."""
    found = pc.call_function("extract_regex", [array], pc.ExtractRegexOptions(dates.WRITTEN))
    padding = pc.PadOptions(1, "0")
    digits = (pc.call_function("ascii_lpad", [found.field(name)], padding) for name in dates.PARTS)
    return np.array([arrow_arrays.floats(each.cast(_DOUBLE)) for each in digits]).astype(np.int64)


def _parse_naive(array: pa.StringArray) -> Times:
    return arrow_arrays.times(array.cast(pa.timestamp("us")))


def _parse_zoned(array: pa.StringArray) -> Times:
    return arrow_arrays.times(array.cast(pa.timestamp("us", "UTC")))


def _to_first_day(months: pa.StringArray) -> pa.StringArray:
    return arrow_arrays.replaced(months, "(.+)", r"\1-01")


def _to_microseconds(array: pa.StringArray) -> pa.StringArray:
    return arrow_arrays.replaced(array, r"(\.\d{6})\d+", r"\1")


_ISO_FORMATS: list[tuple[str, Callable[[pa.StringArray], Times]]] = [
    (rf"^{_DATE}(?:{_CLOCK})?$", _parse_naive),
    (rf"^{_DATE}{_CLOCK}{_ZONE}$", _parse_zoned),
    (r"^[1-9]\d{3}-(?:0[1-9]|1[0-2])$", lambda array: _parse_naive(_to_first_day(array))),
    (rf"^{_DATE}{_FINE_CLOCK}$", lambda array: _parse_naive(_to_microseconds(array))),
    (rf"^{_DATE}{_FINE_CLOCK}{_ZONE}$", lambda array: _parse_zoned(_to_microseconds(array))),
]
