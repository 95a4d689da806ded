"""Choosing a point's fields and its metric, from the user's request and a sample of records."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from streamclust.core.column_names import is_bookkeeping, is_point, latitude_and_longitude
from streamclust.core.points import MAX_DIMENSIONS
from streamclust.decoding.detect.locale import detect_locale
from streamclust.decoding.detect.sample import Sample, unknown_column
from streamclust.decoding.schema.field_paths import is_position
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.decoding.schema.roles import Cells, Field, Record, Roles
from streamclust.decoding.values.scalars import is_missing, listed, number
from streamclust.errors import InputError, SettingsError


class DetectedColumns(NamedTuple):
    """The result of column detection: one source's roles, and the layout that they imply."""

    roles: Roles
    layout: Layout
    left_out: list[Field]  # numeric columns that play no part
    doubtful: bool  # Other records might have given more coordinates.
    warnings: list[str]

    def described(self) -> str:
        columns = self.layout.columns or self.roles.coordinates
        text = (
            f"Clustering on column{'s' * (len(columns) > 1)} {listed(columns)} "
            f"with the {self.layout.metric} metric."
        )
        if self.left_out:
            text += f" Numeric columns left out: {listed(self.left_out)}."
        return text


def detect_columns(
    records: Sequence[Record], request: Request, layout: Layout | None, ids: Collection[str] = ()
) -> DetectedColumns:
    """Choose the columns of records that all have names, or all have none.

    The choice must fit `layout`, if there is one. The columns in `ids` are never guessed. Error
    messages are written to follow the name of the source.
    """
    sample = Sample(records)
    extras = [None if name is None else sample.field(name) for name in _role_names(request)]
    free = [field for field in sample.table if field not in extras and str(field) not in ids]
    numeric = sample.numeric([field for field in free if field not in sample.nested])
    asked = (layout and layout.columns) or request.columns
    metric, width = (layout.metric, layout.width) if layout else (request.metric, None)
    doubtful, names = False, None
    fields: list[Field]
    if geometry := _choose_geometry(sample, asked, width):
        fields, names = [f"{geometry}.1", f"{geometry}.0"], ("latitude", "longitude")
    elif asked and (sample.named or all(map(is_position, asked))):
        fields = [each for name in asked for each in sample.elements(sample.field(name))]
    elif not sample.named:
        fields = free
        if isinstance(records[0], Cells) and len(free) != (width or 0):
            fields, doubtful = numeric, _is_doubtful(numeric, free, sample)
        if asked and not layout and len(fields) != len(asked):
            raise unknown_column(asked[0], sample.table, named=False)
    elif (pair := _find_lat_lon(free)) and width in (None, 2):
        fields = list(pair)
    else:
        fields, doubtful = _guess_fields(sample, free, numeric)
    called = names or (list(map(str, fields)) if sample.named else asked)
    # A stored layout's order is final.
    if called and len(called) == 2 and not (layout and layout.columns):
        if pair := _find_lat_lon(called):
            metric = metric or "haversine"
            if metric == "haversine" and pair[0] != called[0]:
                fields, called = fields[::-1], pair
        elif (
            metric == "haversine"
            and _vector(sample, fields)
            and _is_longitude_first(sample, fields)
        ):
            fields, called = fields[::-1], called[::-1]
    _check_width(fields, sample.table, metric, layout)
    weight, time, key, id_ = extras
    roles = Roles(tuple(fields), weight, time, key, id_, sample.length, _vector(sample, fields))
    roles, warnings = detect_locale(roles, sample, request, metric == "haversine")
    chosen = set(fields)
    return DetectedColumns(
        roles,
        Layout(tuple(called) if called else None, len(fields), metric or "euclidean"),
        [] if asked else [field for field in numeric if field not in chosen],
        doubtful and not layout,
        warnings,
    )


def required_names(request: Request, layout: Layout | None) -> list[str]:
    """Return the names that a header must have."""
    columns = (layout and layout.columns) or request.columns or ()
    return [*columns, *(name for name in _role_names(request) if name is not None)]


def _role_names(request: Request) -> tuple[str | None, ...]:
    return request.weight, request.time, request.key, request.id


def _choose_geometry(sample: Sample, asked: Sequence[str] | None, width: int | None) -> str | None:
    """Return the GeoJSON position, unless other columns were asked for."""
    if not (geometry := sample.geometry()) or width not in (None, 2):
        return None
    if asked is None or list(asked) in ([geometry], [geometry.removesuffix(".coordinates")]):
        return geometry
    is_own = list(asked) == ["latitude", "longitude"] and asked[0] not in sample.table
    return geometry if is_own else None


def _guess_fields(
    sample: Sample, free: list[Field], numeric: list[Field]
) -> tuple[list[Field], bool]:
    """Return the coordinates among fields with names, and whether that choice is doubtful."""
    plain = [field for field in free if not is_bookkeeping(str(field))]
    fields = [field for field in numeric if not is_bookkeeping(str(field))]
    vectors = [name for name in sample.vectors if name in plain]
    if len(fields) > 1 or len(vectors) > 1:
        vectors = list(filter(is_point, vectors))
    if len(vectors) == 1:
        return sample.elements(vectors[0]), False
    if not fields:
        fields = sample.numeric([field for field in plain if field in sample.nested])
    doubtful = _is_doubtful(fields, [each for each in plain if each not in sample.nested], sample)
    if sample.size == len(fields) == 1:
        fields = [each for each in plain if each in fields or is_missing(sample.table[each][0])]
    return fields, doubtful


def _vector(sample: Sample, fields: list[Field]) -> str | None:
    array = str(fields[0]).rpartition(".")[0]
    return array if array in sample.vectors and sample.elements(array) == fields else None


def _is_longitude_first(sample: Sample, fields: list[Field]) -> bool:
    first, second = (any(abs(number(v) or 0) > 90 for v in sample.values(each)) for each in fields)
    return first and not second


def _find_lat_lon(fields: Sequence[Field]) -> tuple[str, str] | None:
    return latitude_and_longitude(field for field in fields if isinstance(field, str))


def _is_doubtful(fields: list[Field], offered: list[Field], sample: Sample) -> bool:
    unused = set(offered).difference(fields)
    return any(len(fields) < 2 or all(map(is_missing, sample.table[field])) for field in unused)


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
