"""A whole point in one cell, as a geometry or a vector. `cell_columns` must agree with this."""

import math
from typing import Any, NamedTuple

from streamclust.core.places.geometries import POINT, parse_geometry
from streamclust.core.places.notations import NOTATIONS, compass_axis
from streamclust.core.places.projections import is_wgs84, to_lat_lon
from streamclust.decoding.schema.field_paths import is_array
from streamclust.decoding.values.scalars import (
    BadRecordError,
    as_number,
    bad_value,
    is_missing,
    is_numeric,
    shown,
)
from streamclust.decoding.values.vectors import is_shortened, parse_vector
from streamclust.errors import SettingsError

SHORTENED = "was shortened with dots when it was saved. Save the vectors as lists, or as Parquet"


class CellForm(NamedTuple):
    """What a column's cells hold. A geometry is two numbers: longitude, then latitude."""

    is_geometry: bool
    width: int
    axes: tuple[int, ...] = ()  # which of the numbers are the coordinates, in their order
    crs: str | None = None  # of the geometries that state none
    notation: str | None = None  # if it is one that a cell does not show by itself

    def point(self, value: Any, column: str | int) -> list[float]:
        if self.notation and (read := NOTATIONS[self.notation].read):
            if is_missing(value) or not (place := read(str(value).strip())):
                raise bad_value(value, column, f"is not one of the {self.notation} above it")
            return [place[::-1][axis] for axis in self.axes]
        numbers = (
            as_position(value, column, self.crs)
            if self.is_geometry
            else self._vector(value, column)
        )
        point = [numbers[axis] for axis in self.axes]
        if not all(map(math.isfinite, point)):
            raise bad_value(value, column, "has a number that is not finite")
        return point

    def _vector(self, value: Any, column: str | int) -> list[float]:
        if is_array(value):
            numbers: list[float] | None = [as_number(each, column) for each in value]
        else:
            numbers = parse_vector(value) if isinstance(value, str) else None
        if numbers is None:
            problem = f"is not a list of {self.width:,} numbers"
            raise bad_value(value, column, SHORTENED if is_shortened(value) else problem)
        if len(numbers) != self.width:
            raise bad_value(value, column, f"has {len(numbers):,} numbers, not {self.width:,}")
        return numbers


def as_position(value: Any, column: str | int, crs: str | None = None) -> list[float]:
    """Return a point's longitude and latitude, or its x and y if it states no projection."""
    if (geometry := parse_geometry(value)) is None:
        raise bad_value(value, column, "is not a point in WKT, WKB or GeoJSON, nor a place")
    if geometry.kind != POINT:
        raise not_a_point(geometry.kind, column)
    if math.isnan(geometry.x):
        raise BadRecordError(f"column {shown(column)} has no value: the point is empty.")
    if not (crs := geometry.crs or crs) or is_wgs84(crs):
        return [geometry.x, geometry.y]
    try:
        latitude, longitude = to_lat_lon([geometry.x], [geometry.y], crs)[0].tolist()
    except SettingsError as error:
        raise BadRecordError(f"column {shown(column)}: {error}") from None
    return [longitude, latitude]


def not_a_point(kind: str, column: str | int) -> BadRecordError:
    return BadRecordError(
        f"column {shown(column)} holds a {kind}, and only points can be clustered. "
        "Replace each shape by a point, such as its centroid."
    )


def holds_numbers(text: str) -> bool:
    """Return whether a cell of CSV is data and no name: a number, a geometry or a vector."""
    return is_numeric(text) or holds_point(text) or compass_axis(text) is not None


def holds_point(text: str) -> bool:
    """Numbers without brackets count only if they have fractions, unlike a telephone number."""
    if parse_geometry(text) or is_shortened(text):
        return True
    numbers = parse_vector(text)
    if not numbers or text.rstrip()[-1] in "])}":
        return bool(numbers)
    return not all(map(float.is_integer, numbers))
