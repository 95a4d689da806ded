"""Which fields make a point: the user's `Request`, and the `Layout` that the run resolved."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from streamclust.decoding.values.dates import ORDERS
from streamclust.errors import SettingsError
from streamclust.metrics import Metric, metric_named

# The fields of a request that say how a file is written. All but `crs` may differ from run to run.
READING = (
    "encoding",
    "delimiter",
    "decimal",
    "date_order",
    "header",
    "sheet",
    "records",
    "layer",
    "crs",
)

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}

Scale = Literal["auto"] | tuple[tuple[str, float], ...] | None


@dataclass(frozen=True)
class Request:
    """The user's flags. Columns and a metric that are left out are chosen from the data."""

    columns: tuple[str, ...] | None = None
    weight: str | None = None
    time: str | None = None
    key: str | None = None
    id: str | None = None
    metric: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header: bool | None = None
    sheet: str | None = None
    shards: int | None = None
    records: str | None = None
    scale: Scale = None
    layer: str | None = None
    crs: str | None = None
    latest: str | None = None  # It is the `id` too.

    def __post_init__(self) -> None:
        if self.latest is not None:
            if self.id not in (None, self.latest):
                raise SettingsError("--latest names the points' ids, so it takes no other --id.")
            object.__setattr__(self, "id", self.latest)
        if self.delimiter is not None:
            mark = _DELIMITERS.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0.+-':
                raise SettingsError(f"--delimiter takes one mark, tab or space, not {mark!r}.")
            object.__setattr__(self, "delimiter", mark)
        if self.decimal not in (None, ".", ","):
            raise SettingsError(f"--decimal takes a point or a comma, not {self.decimal!r}.")
        if self.date_order not in (None, *ORDERS):
            raise SettingsError(
                f"--date-order takes {' or '.join(ORDERS)}, not {self.date_order!r}."
            )
        try:
            b"\xff\xfe\0\0".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise SettingsError(
                f"--encoding takes a name such as cp1252 or shift_jis, not {self.encoding!r}."
            ) from None


@dataclass(frozen=True)
class Layout:
    """The columns, width and metric fixed by the first data.

    It applies to every source, and is stored with the state.
    """

    columns: tuple[str, ...] | None  # None where records have no names, as in an array
    width: int
    metric: str
    scale: tuple[float, ...] | None = field(default=None, repr=False)  # each coordinate's divisor


def metric_of(layout: Layout) -> Metric:
    return metric_named(layout.metric).scaled(layout.scale)


def asked_columns(request: Request, layout: Layout | None) -> tuple[str, ...] | None:
    """Return the names of a source's coordinates. With `--crs`, the layout names the result."""
    return request.columns if request.crs else (layout and layout.columns) or request.columns


def with_kept_crs(request: Request, kept: Request) -> Request:
    """Fill in a state's projection, and the columns that it was given for."""
    if not kept.crs:
        return request
    return replace(request, crs=request.crs or kept.crs, columns=request.columns or kept.columns)


def reading_of(flags: object) -> dict[str, Any]:
    """Return the `READING` fields of a request, or of a command's flags."""
    return {name: getattr(flags, name) for name in READING}


def load_request(stored: dict[str, Any]) -> Request:
    return Request(**_lists_as_tuples(stored))


def load_layout(stored: dict[str, Any] | None) -> Layout | None:
    return None if stored is None else Layout(**_lists_as_tuples(stored))


def _lists_as_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    def convert(value: Any) -> Any:
        return tuple(map(convert, value)) if isinstance(value, list) else value

    return {name: convert(value) for name, value in stored.items()}
