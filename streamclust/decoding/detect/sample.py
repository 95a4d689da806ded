"""A sample of records arranged by field, in which the user's column names are looked up."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from streamclust.core.column_names import join_names, matching
from streamclust.core.places.geometries import parse_geometry
from streamclust.core.places.notations import NOTATIONS, notation_of
from streamclust.decoding.schema.field_paths import inner_fields, is_array, is_position
from streamclust.decoding.schema.roles import Field, has_names
from streamclust.decoding.values.cells import CellForm, holds_point
from streamclust.decoding.values.scalars import (
    BadRecordError,
    is_missing,
    is_numeric,
    listed,
    shown,
)
from streamclust.decoding.values.vectors import parse_vector
from streamclust.errors import SettingsError

GEOMETRY_AXES = {"longitude": 0, "latitude": 1}
PROBED_VALUES = 20  # of a column, of which one must be a point before the rest are parsed

_NUMBERED = re.compile(r"(.*?)[\s_.\-\[(]?([0-9]{1,6})[\])]?")


class Sample:
    """The values of each field in some records, which all have names or all have none."""

    def __init__(self, records: Sequence[Any]) -> None:
        self.named, self.size = has_names(records[0]), len(records)
        self.length = None if self.named else Counter(map(len, records)).most_common(1)[0][0]
        self.table: dict[Field, list[Any]] = {}
        self.nested: set[Field] = set()
        if self.length is not None:
            regular = [record for record in records if len(record) == self.length]
            self.table = {at: [record[at] for record in regular] for at in range(self.length)}
        for record in records if self.named else ():
            for name, value in record.items():
                if type(name) is int or (isinstance(name, str) and _is_text(name)):
                    self.table.setdefault(name, []).append(value)
                    if type(value) not in (str, float):
                        for path, inner in inner_fields(str(name), value):
                            self.table.setdefault(path, []).append(inner)
                            self.nested.add(path)
        self.vectors = {
            name: width
            for name, values in self.table.items()
            if isinstance(name, str) and (width := _vector_width(values))
        }
        # The columns that hold a whole point in each cell. Their numbers are fields as an array's.
        self.cells: dict[str, CellForm] = {}
        self._cell_numbers: dict[str, list[list[float]]] = {}
        geojson = (self.geometry() or "").removesuffix(".coordinates")
        for field, values in self.table.items():
            name = str(field)
            if name != geojson and name not in self.vectors and (form := _find_form(name, values)):
                self.cells[name], self.vectors[name] = form, form.width

    def field(self, name: str) -> Field:
        """Return the field that a name means. A GeoJSON property needs no path."""
        if name in self.table:
            return name
        if is_position(name) and int(name) in self.table:
            return int(name)
        array, _, place = name.rpartition(".")
        names = [field for field in self.table if isinstance(field, str)]
        array = matching(array, self.cells) or array
        if is_position(place) and int(place) < self.vectors.get(array, 0):
            return f"{array}.{place}"
        if place in GEOMETRY_AXES and array in self.cells and self.cells[array].is_geometry:
            return f"{array}.{place}"
        if found := matching(name, names) or matching(f"properties.{name}", names):
            return found
        raise unknown_column(name, self.table, self.named)

    def fields(self, name: str) -> list[Field]:
        """Return all that a name stands for: a field, an array's elements, or numbered columns."""
        try:
            return self.elements(self.field(name))
        except SettingsError:
            if name not in (groups := numbered_columns(self.table)):
                raise
            return list(groups[name])

    def elements(self, field: Field) -> list[Field]:
        """Return an array's elements as fields, or else the field itself."""
        if (form := self.cells.get(str(field))) and form.is_geometry:
            return [f"{field}.latitude", f"{field}.longitude"]
        return [f"{field}.{at}" for at in range(self.vectors.get(str(field), 0))] or [field]

    def values(self, field: Field) -> list[Any]:
        if field in self.table:
            return self.table[field]
        array, _, place = str(field).rpartition(".")
        at = axis_of(place)
        arrays = self._numbers_in(array) if array in self.cells else self.table[array]
        return [each[at] for each in arrays if is_array(each) and len(each) > at]

    def column(self, name: str) -> list[Any]:
        return self.table[self.field(name)]

    def _numbers_in(self, cell: str) -> list[list[float]]:
        if cell not in self._cell_numbers:
            form, found = self.cells[cell], []
            form = form._replace(axes=tuple(range(form.width)))
            for value in self.column(cell):
                with contextlib.suppress(BadRecordError):
                    found.append(form.point(value, cell))
            self._cell_numbers[cell] = found
        return self._cell_numbers[cell]

    def geometry(self) -> str | None:
        """Return the field that holds a GeoJSON position: longitude, latitude and any height."""
        for name, width in self.vectors.items():
            kinds = self.table.get(name.removesuffix("coordinates") + "type", ())
            is_point = any(isinstance(kind, str) and kind == "Point" for kind in kinds)
            if name.endswith("coordinates") and width > 1 and is_point:
                return name
        return None

    def numeric(self, fields: Sequence[Field]) -> list[Field]:
        """Return the mostly numeric fields. Numbers as text count only if no field is typed."""
        typed: list[Field] = []
        textual: list[Field] = []
        for field in fields:
            present = [value for value in self.table[field] if not is_missing(value)]
            numbers = list(filter(is_numeric, present))
            is_usual = 2 * len(self.table[field]) >= self.size
            if numbers and 2 * len(numbers) >= len(present) and is_usual:
                is_text = all(isinstance(value, str) for value in numbers)
                (textual if is_text else typed).append(field)
        return typed or textual


def axis_of(place: str) -> int:
    """Return the position that the last step of an element's path stands for."""
    return GEOMETRY_AXES[place] if place in GEOMETRY_AXES else int(place)


def numbered_columns(fields: Iterable[Field]) -> dict[str, list[str]]:
    """Return each run of names that count up from 0 or 1, by what comes before the numbers."""
    groups: dict[str, dict[int, str]] = {}
    for field in fields:
        if isinstance(field, str) and (match := _NUMBERED.fullmatch(field)):
            groups.setdefault(match[1], {})[int(match[2])] = field
    return {
        stem: [names[at] for at in sorted(names)]
        for stem, names in groups.items()
        if min(names) < 2 <= len(names) == max(names) - min(names) + 1
    }


def has_column(name: str, header: Collection[str]) -> bool:
    """Return whether a header has the column, a cell that may hold it, or its numbered columns."""
    cell, _, place = name.rpartition(".")
    if matching(name, header) or name in numbered_columns(header):
        return True
    return (is_position(place) or place in GEOMETRY_AXES) and bool(matching(cell, header))


def unknown_column(name: str, present: Collection[Any], named: bool = True) -> SettingsError:
    if named:
        problem = f"there is no column {shown(name)}. There are: {listed(present)}."
        for other in map(str, present):
            if "," in other and matching(name, other.split(",")):
                example = shown(join_names([other]))
                return SettingsError(f"{problem} Put a name with a comma in quotes: {example}.")
        return SettingsError(problem)
    return SettingsError(
        f"there is no column {shown(name)}. "
        f"The columns have no names, so give their positions: {listed(present)}."
    )


def _is_text(name: str) -> bool:
    return name.isascii() or name.encode(errors="replace").decode() == name


def _find_form(name: str, values: list[Any]) -> CellForm | None:
    """Return the form of a column in which at least half of the values are whole points."""
    if set(map(type, values)) <= {float, int}:
        return None
    present = [value for value in values if not is_missing(value)]
    probed = present[:: len(present) // PROBED_VALUES + 1]
    if any(map(parse_geometry, probed)):
        is_usual = 2 * sum(parse_geometry(value) is not None for value in present) >= len(present)
        return CellForm(True, 2) if is_usual else None
    texts = [value for value in probed if isinstance(value, str) and not is_numeric(value)]
    notation = notation_of(
        name.rpartition(".")[2], texts and [one for one in present[:100] if isinstance(one, str)]
    )
    if notation and NOTATIONS[notation].read:
        return CellForm(True, 2, notation=notation)
    if not any(map(holds_point, texts)):
        return None
    widths = Counter(len(parse_vector(text) or ()) for text in texts)
    width, count = widths.most_common(1)[0]
    return CellForm(False, width) if width and 2 * count >= len(probed) else None


def _vector_width(values: list[Any]) -> int:
    if set(map(type, values)) <= {str, float, int}:
        return 0
    widths = Counter(len(v) for v in values if is_array(v) and len(v) and is_numeric(v[0]))
    return widths.most_common(1)[0][0] if widths else 0
