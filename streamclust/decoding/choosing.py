"""Choosing a point's fields and its metric, from the user's request and a sample of records."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from streamclust.decoding.layout import Layout, Request
from streamclust.decoding.selection import Cells, Field, Record, Selection, has_names
from streamclust.decoding.values import is_missing, listed, number, shown
from streamclust.errors import InputError, SettingsError
from streamclust.names import is_bookkeeping, latitude_and_longitude
from streamclust.points import MAX_DIMENSIONS


class Choice(NamedTuple):
    selection: Selection
    layout: Layout
    left_out: list[Field]  # numeric columns that play no part
    doubtful: bool  # Other records might have given more coordinates.

    def described(self) -> str:
        columns = self.layout.columns or self.selection.coordinates
        text = (
            f"Clustering on column{'s' * (len(columns) > 1)} {listed(columns)} "
            f"with the {self.layout.metric} metric."
        )
        if self.left_out:
            text += f" Numeric columns left out: {listed(self.left_out)}."
        return text


def choose(sample: Sequence[Record], request: Request, layout: Layout | None) -> Choice:
    """Choose for records that all have names, or all have none. `layout` binds, if there is one.

    An error's message reads on from the name of the source.
    """
    named = has_names(sample[0])
    length = None if named else Counter(map(len, sample)).most_common(1)[0][0]
    table = _table(sample, length)
    roles = [None if name is None else _field(name, table, named) for name in _roles(request)]
    free = [field for field in table if field not in roles]
    numeric = _numeric({field: table[field] for field in free}, len(sample))
    asked = (layout and layout.columns) or request.columns
    metric = layout.metric if layout else request.metric
    doubtful = False
    if asked and (named or all(map(_is_position, asked))):
        fields = [_field(name, table, named) for name in asked]
    elif not named:
        fields = free
        if isinstance(sample[0], Cells) and len(free) != (layout.width if layout else 0):
            fields, doubtful = numeric, _is_doubtful(numeric, free, table)
        if asked and not layout and len(fields) != len(asked):
            raise unknown_column(asked[0], table, named)
    elif (pair := _pair(free)) and (not layout or layout.width == 2):
        fields = list(pair)
    else:
        plain = [field for field in free if not is_bookkeeping(str(field))]
        fields = [field for field in numeric if not is_bookkeeping(str(field))]
        doubtful = _is_doubtful(fields, plain, table)
        if len(sample) == len(fields) == 1:
            fields = [field for field in plain if field in fields or is_missing(table[field][0])]
    names = list(map(str, fields)) if named else asked
    # A stored layout's order is final.
    if names and len(names) == 2 and not (layout and layout.columns) and (pair := _pair(names)):
        metric = metric or "haversine"
        if metric == "haversine" and pair[0] != names[0]:
            fields, names = fields[::-1], pair
    _check_width(fields, table, metric, layout)
    weight, time, key, id_ = roles
    chosen = set(fields)
    return Choice(
        Selection(tuple(fields), weight, time, key, id_, length),
        Layout(tuple(names) if names else None, len(fields), metric or "euclidean"),
        [] if asked else [field for field in numeric if field not in chosen],
        doubtful and not layout,
    )


def required_names(request: Request, layout: Layout | None) -> list[str]:
    """Return the names that a header must have."""
    columns = (layout and layout.columns) or request.columns or ()
    return [*columns, *(name for name in _roles(request) if name is not None)]


def unknown_column(name: str, present: Collection[Any], named: bool = True) -> SettingsError:
    if named:
        return SettingsError(f"there is no column {shown(name)}. There are: {listed(present)}.")
    return SettingsError(
        f"there is no column {shown(name)}. "
        f"The columns have no names, so give their positions: {listed(present)}."
    )


def _roles(request: Request) -> tuple[str | None, ...]:
    return request.weight, request.time, request.key, request.id


def _table(sample: Sequence[Any], length: int | None) -> dict[Field, list[Any]]:
    """Return the values that the sample has for each field."""
    if length is not None:
        regular = [record for record in sample if len(record) == length]
        return {place: [record[place] for record in regular] for place in range(length)}
    table: dict[Field, list[Any]] = {}
    for record in sample:
        for name, value in record.items():
            if type(name) is int or (isinstance(name, str) and _is_text(name)):
                table.setdefault(name, []).append(value)
    return table


def _is_text(name: str) -> bool:
    return name.isascii() or name.encode(errors="replace").decode() == name


def _is_position(name: str) -> bool:
    return name.isascii() and name.isdigit()


def _field(name: str, table: dict[Field, list[Any]], named: bool) -> Field:
    if name in table:
        return name
    if _is_position(name) and int(name) in table:
        return int(name)
    raise unknown_column(name, table, named)


def _pair(fields: Sequence[Field]) -> tuple[str, str] | None:
    return latitude_and_longitude(field for field in fields if isinstance(field, str))


def _numeric(table: dict[Field, list[Any]], records: int) -> list[Field]:
    """Return the fields that mostly hold numbers. Text counts only where none has true ones."""
    typed: list[Field] = []
    spelled: list[Field] = []
    for field, values in table.items():
        present = [value for value in values if not is_missing(value)]
        numbers = [value for value in present if number(value) is not None]
        if numbers and 2 * len(numbers) >= len(present) and 2 * len(values) >= records:
            is_text = all(isinstance(value, str) for value in numbers)
            (spelled if is_text else typed).append(field)
    return typed or spelled


def _is_doubtful(fields: list[Field], offered: list[Field], table: dict[Field, list[Any]]) -> bool:
    unused = set(offered).difference(fields)
    return any(len(fields) < 2 or all(map(is_missing, table[field])) for field in unused)


def _check_width(
    fields: list[Field], present: Collection[Field], metric: str | None, layout: Layout | None
) -> None:
    width = len(fields)
    if not width:
        raise InputError(
            f"no column holds coordinates. There are: {listed(present)}. Name them with --columns."
        )
    if layout and width != layout.width:
        raise InputError(
            f"the point has {width:,} coordinate{'s' * (width > 1)} ({listed(fields)}), "
            f"and earlier ones had {layout.width:,}."
        )
    if metric == "haversine" and width != 2:
        raise SettingsError(
            f"haversine takes latitude and longitude, not the columns {listed(fields)}. "
            "Name the two with --columns."
        )
    if width > MAX_DIMENSIONS:
        raise InputError(f"a point has at most {MAX_DIMENSIONS:,} coordinates, not {width:,}.")
