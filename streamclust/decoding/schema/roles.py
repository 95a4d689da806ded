"""Which field of a source holds each part of a point, and reading those parts from a record."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.places.geometries import POINT, parse_geometry
from streamclust.core.places.notations import Angle, join_angle, parse_angle
from streamclust.core.places.projections import to_lat_lon
from streamclust.core.points import MAX_WEIGHT, find_bad_rows
from streamclust.decoding.schema.field_paths import ABSENT, find_moved_place, found_at, is_array
from streamclust.decoding.values.cells import CellForm, not_a_point
from streamclust.decoding.values.scalars import (
    BadRecordError,
    as_name,
    as_number,
    as_time,
    bad_value,
    is_numeric,
    listed,
    shown,
)
from streamclust.metrics import Metric

Field = str | int  # a name, or a position from 0
Record = Mapping[Any, Any] | Sequence[Any]

OWN_WEIGHT = "{weight}"  # the field of an ARFF row's weight, which is 1 where it is left out


class Cells(list[str]):
    """The fields of a text line with no header. Unlike an array, it may hold more than numbers."""


class Values(NamedTuple):
    """One record's point, weight, time, key and id, converted but not yet checked for range."""

    point: list[float]
    weight: float | None
    time: np.datetime64 | None
    key: str | None
    id: str | None


class AngleFields(NamedTuple):
    """The fields that add to the degrees of a latitude or a longitude."""

    minutes: Field | None
    seconds: Field | None
    hemisphere: Field | None


class Roles(NamedTuple):
    """The fields of one source that hold the coordinates, weight, time, key and id.

    It also has the source's locale for numbers and times.
    """

    coordinates: tuple[Field, ...]
    weight: Field | None
    time: Field | None
    key: Field | None
    id: Field | None
    length: int | None  # of a record without names; None for one with names
    vector: str | None = None  # the array whose elements, in their order, are the coordinates
    decimal: str | None = None
    date_order: str | None = None
    units_in_second: float = 1.0  # for a time that is a count
    cell: CellForm | None = None  # if the one field in `coordinates` holds the whole point
    divisor: float = 1.0  # of coordinates that are whole numbers, such as `latitudeE7`
    crs: str | None = None  # the projection of coordinates that are a northing and an easting
    angles: tuple[AngleFields, ...] = ()  # if the coordinates are more than plain degrees
    may_move: bool = False  # whether a record may have its place under another path
    # The fields of `--where` and `--unique`. They are set only for a fast path, and never stored.
    tested: tuple[Field, ...] = ()
    unique: tuple[Field, ...] = ()

    @property
    def numbers(self) -> tuple[Field, ...]:
        fields = () if self.cell else self.coordinates
        return fields if self.weight is None else (*fields, self.weight)

    @property
    def others(self) -> tuple[Field, ...]:
        """The fields that are read as they are written, and not as numbers."""
        fields = self.time, *self.names, *(one for one in self.tested if one not in self.numbers)
        cell = self.coordinates if self.cell else sum(self.angles, ())
        return tuple(dict.fromkeys(field for field in (*fields, *cell) if field is not None))

    @property
    def names(self) -> tuple[Field, ...]:
        """The fields whose exact text matters."""
        return tuple(field for field in (self.key, self.id, *self.unique) if field is not None)

    def is_only_tested(self, field: Field) -> bool:
        return field not in (*self.coordinates, self.weight, self.time, *self.names)

    def values(self, record: Any) -> Values:
        """Return the record's parts, whose ranges `fault` has yet to check."""
        if self.length is None:
            record = self._flatten_record(record)
        elif len(record) != self.length:
            raise wrong_length(len(record), self.length)
        mark, weight, time = self.decimal, self.weight, self.time
        if self.cell:
            point = self.cell.point(record[self.coordinates[0]], self.coordinates[0])
        elif self.angles:
            point = [self._read_angle(record, axis) for axis in (0, 1)]
        else:
            point = [as_number(record[field], field, mark) for field in self.coordinates]
        if self.crs:
            point = to_lat_lon(point[1:], point[:1], self.crs)[0].tolist()
        return Values(
            point if self.divisor == 1 else [each / self.divisor for each in point],
            None if weight is None else as_number(record[weight], weight, mark),
            None
            if time is None
            else as_time(record[time], time, self.date_order, self.units_in_second),
            None if self.key is None else as_name(record[self.key], self.key),
            None if self.id is None else as_name(record[self.id], self.id),
        )

    def _read_angle(self, record: Any, axis: int) -> float:
        field, (*finer, hemisphere) = self.coordinates[axis], self.angles[axis]
        if isinstance(value := record[field], str) and not is_numeric(value):
            angle = parse_angle(value)
        else:
            angle = Angle(as_number(value, field, self.decimal), None)
        if angle and angle.axis is None:
            parts = [as_number(record[one], one, self.decimal) for one in finer if one is not None]
            compass = "" if hemisphere is None else as_name(record[hemisphere], hemisphere)
            angle = join_angle([angle.degrees, *parts], compass)
        if not angle or angle.axis == 1 - axis:
            raise bad_value(value, field, f"does not make a {('latitude', 'longitude')[axis]}")
        return angle.degrees

    def _flatten_record(self, record: Any) -> Any:
        """Return the record with each nested field that is used copied to the top, by its path."""
        if self.weight == OWN_WEIGHT:
            record = {OWN_WEIGHT: 1.0} | record
        elif OWN_WEIGHT in record:
            raise BadRecordError("it has a weight in braces, but its source has another, or none.")
        if not (inner := [field for field in self.numbers + self.others if field not in record]):
            return record
        parts = dict(record)
        self._refuse_shape(record)
        if self.may_move and found_at(record, self.coordinates[0]) is ABSENT:
            parts.update(
                zip(self.coordinates, find_moved_place(record, self.coordinates[0]), strict=False)
            )
        if self.vector and (array := found_at(record, self.vector)) is not ABSENT:
            if not is_array(array) or len(array) != len(self.coordinates):
                raise BadRecordError(
                    f"column {shown(self.vector)}: {shown(array)} is not an array of "
                    f"{len(self.coordinates):,} numbers."
                    + (f" It has {len(array):,}." if is_array(array) else "")
                )
            parts.update(zip(self.coordinates, array, strict=True))
        for field in inner:
            if field not in parts and parts.setdefault(field, found_at(record, field)) is ABSENT:
                raise BadRecordError(
                    f"column {shown(field)} is missing. The record has {listed(record)}."
                )
        return parts

    def _refuse_shape(self, record: Any) -> None:
        """Name the kind of a GeoJSON geometry that has no single position."""
        path, found, _ = str(self.coordinates[0]).rpartition("coordinates.")
        shape = found and (found_at(record, path[:-1]) if path else record)
        if isinstance(shape, dict) and shape.get("type") != POINT and parse_geometry(shape):
            raise not_a_point(shape["type"], path[:-1] or "coordinates")

    def fault(self, values: Values, metric: Metric) -> str | None:
        """Return why a model would refuse these values, with the column that is to blame."""
        point, weight = np.array([values.point]), values.weight
        if weight is not None and not 0 <= weight <= MAX_WEIGHT:
            cause = find_bad_rows(point[:0], np.array([weight]), metric)[0]
            return f"column {shown(self.weight)}: {cause}"
        if not (causes := find_bad_rows(point, None, metric)):
            return None
        if self.crs and not np.isfinite(point).all():
            return f"the point in {listed(self.coordinates[::-1])} lies outside {self.crs}."
        if not point.any():
            return causes[0]
        on_globe = metric.name == "haversine"
        axis = int(abs(point[0, 0]) <= 90 if on_globe else np.abs(point).argmax())
        return f"column {shown(self.coordinates[0 if self.cell else axis])}: {causes[0]}"


def load_roles(stored: Sequence[Any]) -> Roles:
    roles = Roles(tuple(stored[0]), *stored[1:])
    roles = roles._replace(angles=tuple(AngleFields(*one) for one in roles.angles))
    if cell := roles.cell:
        return roles._replace(cell=CellForm(cell[0], cell[1], tuple(cell[2]), *cell[3:]))
    return roles


def has_names(record: Record) -> bool:
    return type(record) is dict or (type(record) is not list and isinstance(record, Mapping))


def wrong_length(found: int, expected: int) -> BadRecordError:
    return BadRecordError(f"the record has {found:,} field{'s' * (found != 1)}, not {expected:,}.")
