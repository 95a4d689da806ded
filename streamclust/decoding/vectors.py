"""Whole columns at once: the usual spellings of what `values` defines.

Nothing here rejects. An entry in any other spelling comes out as NaN, NaT or empty text, which
sends its record down the slow path.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from streamclust.arrays import Floats, Ints, Times
from streamclust.decoding import arrow
from streamclust.decoding.columns import Columns
from streamclust.decoding.selection import Field, Selection
from streamclust.decoding.values import PADDING
from streamclust.times import NO_TIME, from_seconds

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
BEYOND_ASCII = (  # one character of well-formed UTF-8
    r"(?:[\xc2-\xdf]|\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f]"
    r"|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf])[\x80-\xbf]"
)

_DOUBLE = pa.float64()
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


def columns_of(rows: Ints, table: Mapping[Field, pa.Array], selection: Selection) -> Columns:
    """Return the selected fields, which may have been read as numbers or as text."""
    points = np.empty((len(selection.coordinates), len(rows)))
    for axis, field in enumerate(selection.coordinates):
        points[axis] = _numbers(table[field])

    def read(convert: Callable[[pa.Array], Any], field: Field | None) -> Any:
        return None if field is None else convert(table[field])

    return Columns(
        rows,
        points.T,
        read(_numbers, selection.weight),
        read(_times, selection.time),
        read(_names, selection.key),
        read(_names, selection.id),
    )


def columns_of_numbers(rows: Ints, table: Floats, selection: Selection) -> Columns:
    """Return a table whose columns are the coordinates, and then any weight and any time."""
    width = len(selection.coordinates)
    return Columns(
        rows,
        table[:, :width],
        None if selection.weight is None else table[:, width],
        None if selection.time is None else from_seconds(table[:, -1]),
    )


def _numbers(array: pa.Array) -> Floats:
    if (kind := array.type) == _DOUBLE:
        return arrow.floats(array)
    if kind != pa.string():
        return arrow.floats(array.cast(pa.float64(), safe=False))
    array = arrow.trimmed(array, PADDING)
    numbers, plain = np.full(len(array), np.nan), arrow.matches(array, rf"^{NUMBER}$")
    if plain.any():
        numbers[plain] = arrow.floats(arrow.where(array, plain).cast(pa.float64()))
    return numbers


def _names(array: pa.Array) -> pa.StringArray:
    return arrow.trimmed(array.cast(pa.string()), PADDING)


def _times(array: pa.Array) -> Times:
    if array.type != pa.string():
        return from_seconds(_numbers(array))
    times, rows = np.full(len(array), NO_TIME), np.arange(len(array))
    array = arrow.trimmed(array, PADDING)
    for pattern, convert in _TIME_SPELLINGS:
        if (found := arrow.matches(array, pattern)).any():
            times[rows[found]] = convert(arrow.where(array, found))
            if found.all():
                break
            array, rows = arrow.where(array, ~found), rows[~found]
    return times


def _local(array: pa.StringArray) -> Times:
    return arrow.times(array.cast(pa.timestamp("us")))


def _zoned(array: pa.StringArray) -> Times:
    return arrow.times(array.cast(pa.timestamp("us", "UTC")))


def _to_microseconds(array: pa.StringArray) -> pa.StringArray:
    return arrow.replaced(array, r"(\.\d{6})\d+", r"\1")


_TIME_SPELLINGS: list[tuple[str, Callable[[pa.StringArray], Times]]] = [
    (rf"^{_DATE}(?:{_CLOCK})?$", _local),
    (rf"^{_DATE}{_CLOCK}{_ZONE}$", _zoned),
    (r"^-?(?:\d{1,7}|\d{9,12}|\d+\.\d+)$", lambda array: from_seconds(_numbers(array))),
    (rf"^{_DATE}{_FINE_CLOCK}$", lambda array: _local(_to_microseconds(array))),
    (rf"^{_DATE}{_FINE_CLOCK}{_ZONE}$", lambda array: _zoned(_to_microseconds(array))),
]
