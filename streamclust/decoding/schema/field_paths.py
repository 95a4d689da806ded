"""Nested fields, named by dotted paths such as `pickup.lat` and `embedding.0`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamclust.core.places.names import latitude_and_longitude

ABSENT: Any = object()
MAX_DEPTH = 6

_AXES = {"lat", "latitude", "lon", "lng", "long", "longitude"}
# Unlike `pickup` or `home`, these steps of a path don't say which of several places is meant.
_PLAIN_PATH = re.compile(
    r"(?:(?:cent(?:er|re|roid)|loc(?:ation)?|pos(?:ition)?|geo(?:metry)?|coord(?:inate)?s?|point"
    r"|place|gps|fix|data|payload|properties)\.)*[^.]+",
    re.IGNORECASE,
)


def is_array(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def is_position(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 10


def found_at(value: Any, path: Any) -> Any:
    """Return a record's field, or `ABSENT`. A key that contains dots wins over a nested path."""
    while not (isinstance(value, dict | Mapping) and path in value):
        step, dot, rest = str(path).partition(".")
        if is_array(value) and is_position(step) and int(step) < len(value):
            value = value[int(step)]
        elif dot and isinstance(value, dict | Mapping) and step in value:
            value = value[step]
        else:
            return ABSENT
        if not dot:
            return value
        path = rest
    return value[path]


def inner_fields(name: str, value: Any, depth: int = 1) -> Iterator[tuple[str, Any]]:
    """Yield the path and the value of every nested field, except the elements of arrays."""
    if isinstance(value, dict | Mapping) and depth < MAX_DEPTH:
        for key, inner in value.items():
            if isinstance(key, str) and key.isprintable():
                yield f"{name}.{key}", inner
                yield from inner_fields(f"{name}.{key}", inner, depth + 1)


def is_plain_path(path: object) -> bool:
    return isinstance(path, str) and bool(_PLAIN_PATH.fullmatch(path))


def find_moved_place(record: Mapping[Any, Any], usual: object) -> list[Any]:
    """Return the latitude and longitude under a path such as `center`, if there are any."""
    fields = dict(record)
    for name, value in record.items():
        fields.update(inner_fields(str(name), value))
    names = [name for name in fields if is_plain_path(name) and "." in f"{name}{usual}"]
    pair = latitude_and_longitude(
        name for name in names if name.rpartition(".")[2].lower() in _AXES
    )
    return [fields[name] for name in pair] if pair else []
