"""Tables in JSON whose records have no names of their own, as pandas and Socrata write them."""

from typing import Any

from streamclust.core.places.names import latitude_and_longitude, x_and_y_pairs
from streamclust.decoding.schema.field_paths import found_at

HEADER_PATHS = ("columns", "fields", "meta.view.columns")
FEWEST_KEYED_ROWS = 5  # Fewer objects under names may be one record, with a pickup and a dropoff.


def header_of(wrapper: Any) -> list[str] | None:
    """Return the names that a wrapper gives to the fields of its arrays."""
    for path in HEADER_PATHS:
        if isinstance(columns := found_at(wrapper, path), list) and columns:
            names = [
                one.get("fieldName") or one.get("name") if isinstance(one, dict) else one
                for one in columns
            ]
            if all(isinstance(name, str) for name in names):
                return list(map(str, names))
    return None


def with_names(row: Any, header: list[str] | None) -> Any:
    """Socrata's own fields, such as `:sid`, are left out."""
    if not (header and isinstance(row, list) and len(row) == len(header)):
        return row
    return {name: cell for name, cell in zip(header, row, strict=True) if name[:1] != ":"}


def rows_of(value: Any) -> list[dict[Any, Any]] | None:
    """Return the records of an object that is a table by columns, or by the rows' labels."""
    if not isinstance(value, dict) or len(kinds := set(map(type, value.values()))) != 1:
        return None
    first = next(iter(value.values()))
    if kinds == {list} and _names_a_point(value) and len(set(map(len, value.values()))) == 1:
        return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    if kinds != {dict} or not first or any(one.keys() != first.keys() for one in value.values()):
        return None
    is_long = len(first) >= FEWEST_KEYED_ROWS
    has_rows = _are_labels(first) and (not _are_labels(value) or len(value) < len(first))
    if has_rows or (is_long and _names_a_point(value)):
        return [{name: column[label] for name, column in value.items()} for label in first]
    if _are_labels(value) or (len(value) >= FEWEST_KEYED_ROWS and _names_a_point(first)):
        return list(value.values())
    return None


def _names_a_point(fields: dict[Any, Any]) -> bool:
    names = [name for name, _ in zip(fields, range(200), strict=False) if isinstance(name, str)]
    return bool(latitude_and_longitude(names) or x_and_y_pairs(names))


def _are_labels(fields: dict[Any, Any]) -> bool:
    """pandas labels rows with their numbers, or with times."""
    return len(fields) > 1 and all(str(name)[:4].isdigit() for name in fields)
