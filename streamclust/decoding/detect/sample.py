"""A sample of records arranged by field, in which the user's column names are looked up."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from streamclust.core.column_names import join_names, matching
from streamclust.decoding.schema.field_paths import inner_fields, is_array, is_position
from streamclust.decoding.schema.roles import Field, has_names
from streamclust.decoding.values.scalars import is_missing, is_numeric, listed, shown
from streamclust.errors import SettingsError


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

    def field(self, name: str) -> Field:
        """Return the field that a name means. A GeoJSON property needs no path."""
        if name in self.table:
            return name
        if is_position(name) and int(name) in self.table:
            return int(name)
        array, _, place = name.rpartition(".")
        if is_position(place) and int(place) < self.vectors.get(array, 0):
            return name
        names = [field for field in self.table if isinstance(field, str)]
        if found := matching(name, names) or matching(f"properties.{name}", names):
            return found
        raise unknown_column(name, self.table, self.named)

    def elements(self, field: Field) -> list[Field]:
        """Return an array's elements as fields, or else the field itself."""
        return [f"{field}.{at}" for at in range(self.vectors.get(str(field), 0))] or [field]

    def values(self, field: Field) -> list[Any]:
        if field in self.table:
            return self.table[field]
        array, _, place = str(field).rpartition(".")
        at = int(place)
        return [each[at] for each in self.table[array] if is_array(each) and len(each) > at]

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


def _vector_width(values: list[Any]) -> int:
    if set(map(type, values)) <= {str, float, int}:
        return 0
    widths = Counter(len(v) for v in values if is_array(v) and len(v) and is_numeric(v[0]))
    return widths.most_common(1)[0][0] if widths else 0
