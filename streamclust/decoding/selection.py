"""Where one source keeps each part of a point, and taking those parts from one record."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamclust.decoding.values import BadRecordError, as_name, as_number, as_time, listed, shown
from streamclust.metrics import Metric
from streamclust.points import MAX_WEIGHT, faults

Field = str | int  # a name, or a position from 0
Record = Mapping[Any, Any] | Sequence[Any]


class Cells(list[str]):
    """A line of text without a header. Unlike an array, it may hold more than numbers."""


class Values(NamedTuple):
    point: list[float]
    weight: float | None
    time: np.datetime64 | None
    key: str | None
    id: str | None


class Selection(NamedTuple):
    coordinates: tuple[Field, ...]
    weight: Field | None
    time: Field | None
    key: Field | None
    id: Field | None
    length: int | None  # of a record without names; None for one with names

    @property
    def numbers(self) -> tuple[Field, ...]:
        return self.coordinates if self.weight is None else (*self.coordinates, self.weight)

    @property
    def others(self) -> tuple[Field, ...]:
        return tuple(field for field in (self.time, self.key, self.id) if field is not None)

    def values(self, record: Any) -> Values:
        """Return the record's parts, whose ranges `fault` has yet to check."""
        if self.length is None:
            if absent := [field for field in self.numbers + self.others if field not in record]:
                raise BadRecordError(
                    f"column {shown(absent[0])} is missing. The record has {listed(record)}."
                )
        elif len(record) != self.length:
            raise ragged(len(record), self.length)
        return Values(
            [as_number(record[field], field) for field in self.coordinates],
            None if self.weight is None else as_number(record[self.weight], self.weight),
            None if self.time is None else as_time(record[self.time], self.time),
            None if self.key is None else as_name(record[self.key], self.key),
            None if self.id is None else as_name(record[self.id], self.id),
        )

    def fault(self, values: Values, metric: Metric) -> str | None:
        """Return why a model would refuse these values, with the column that is to blame."""
        point, weight = np.array([values.point]), values.weight
        if weight is not None and not 0 <= weight <= MAX_WEIGHT:
            cause = faults(point[:0], np.array([weight]), metric)[0]
            return f"column {shown(self.weight)}: {cause}"
        if not (causes := faults(point, None, metric)):
            return None
        if not point.any():
            return causes[0]
        on_globe = metric.name == "haversine"
        axis = int(abs(point[0, 0]) <= 90 if on_globe else np.abs(point).argmax())
        return f"column {shown(self.coordinates[axis])}: {causes[0]}"


def has_names(record: Record) -> bool:
    return type(record) is dict or (type(record) is not list and isinstance(record, Mapping))


def ragged(found: int, expected: int) -> BadRecordError:
    return BadRecordError(f"the record has {found:,} field{'s' * (found != 1)}, not {expected:,}.")
