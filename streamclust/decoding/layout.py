"""Which fields of a record make the point, as the user asked and as the run settled it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Request:
    """The user's flags. Columns and a metric that are left out are chosen from the data."""

    columns: tuple[str, ...] | None = None
    weight: str | None = None
    time: str | None = None
    key: str | None = None
    id: str | None = None
    metric: str | None = None


@dataclass(frozen=True)
class Layout:
    """What the first data settled. It holds for every source, and is stored with the state."""

    columns: tuple[str, ...] | None  # None where records have no names, as in an array
    width: int
    metric: str


def request_from(stored: dict[str, Any]) -> Request:
    return Request(**_with_tuple(stored))


def layout_from(stored: dict[str, Any] | None) -> Layout | None:
    return None if stored is None else Layout(**_with_tuple(stored))


def _with_tuple(stored: dict[str, Any]) -> dict[str, Any]:
    return stored | {"columns": stored["columns"] and tuple(stored["columns"])}
