"""Nested fields, named by dotted paths such as `pickup.lat` and `embedding.0`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

ABSENT: Any = object()
MAX_DEPTH = 6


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
